"""The table of methods, and choosing codes with it outside a run: for the API, benchmarks and predictions."""

import math
from functools import lru_cache

import numpy as np

from ...common.arrays import Real
from ...common.settings.flag_table import DEFAULT_BLOCK_QUADRATURES
from ...common.settings.party import ALICE_DEVIATION_STEPS, Reconciliation
from ..multidimensional.plan import MIN_ROTATED_QUADRATURES
from ..multidimensional.planner import design_for
from ..slicing.model import GaussianModel
from ..slicing.planner import choose_design
from .base import Method, Proposal
from .rotation import ROTATING, RotationProposal
from .slices import LONG_BLOCK_QUADRATURES, SLICES_OF_LITTLE_LOSS, SLICING, SliceProposal

# The planner is asked at SNRs this far apart, and at lengths a factor of two apart.
_SNRS_PER_OCTAVE = 2
_HIGHEST_USEFUL_ROTATION_SNR = 1.0
_LOWEST_SNR = 2.0**-10
_HIGHEST_SNR = 2.0**12

METHODS: dict[str, Method] = {method.name: method for method in (ROTATING, SLICING)}


def allowed_methods(name: Reconciliation) -> list[Method]:
    """Return the methods that a value of the setting protocol.reconciliation allows."""
    return list(METHODS.values()) if name == "auto" else [METHODS[name]]


def proposal_for(
    name: Reconciliation,
    snr: float,
    quadratures: int,
    efficiency: float,
    longest_block: int | None = None,
    may_rank: bool = True,
) -> Proposal:
    """Choose a method's codes with its usual settings, for samples that both sides scale to Alice's deviation."""
    if name == "multidimensional":
        return RotationProposal(
            design_for(snr, quadratures, longest_block, efficiency, may_rank), ALICE_DEVIATION_STEPS
        )
    # A wide range of Bob's values, beside his noise, takes more slices.
    slices = min(max(5, math.ceil(math.log2(1 + snr) / 2 + 3)), 8)
    return _sliced(snr, slices, min(longest_block or DEFAULT_BLOCK_QUADRATURES, quadratures), efficiency)


def _sliced(snr: float, slices: int, block_quadratures: int, efficiency: float) -> Proposal:
    model = GaussianModel(snr)
    length = block_quadratures // 2 * 2
    return SliceProposal(model, choose_design(model, slices, "natural", length, efficiency), length)


def best_proposal(
    name: Reconciliation,
    snr: float,
    quadratures: int,
    efficiency: float,
    longest_block: int | None = None,
    may_rank: bool = True,
) -> Proposal:
    """As proposal_for. "auto" takes the rotation where that reaches the target, being faster, or else the better."""
    if name != "auto":
        return proposal_for(name, snr, quadratures, efficiency, longest_block, may_rank)
    if snr > _HIGHEST_USEFUL_ROTATION_SNR or quadratures < MIN_ROTATED_QUADRATURES:
        return proposal_for("slices", snr, quadratures, efficiency, longest_block)
    rotation = proposal_for("multidimensional", snr, quadratures, efficiency, longest_block, may_rank)
    if rotation.efficiency >= efficiency:
        return rotation
    slices = proposal_for("slices", snr, quadratures, efficiency, longest_block)
    if slices.efficiency < efficiency and not longest_block:
        slices = _sliced(snr, SLICES_OF_LITTLE_LOSS, min(LONG_BLOCK_QUADRATURES, quadratures), efficiency)
    return max(rotation, slices, key=lambda proposal: proposal.efficiency)


@lru_cache(maxsize=4096)
def _planned(method: Method, slices: int, snr_step: int, length: int, target: float) -> tuple[float, float]:
    return method.expected_efficiency(2.0 ** (snr_step / _SNRS_PER_OCTAVE), length, slices, target)


def expected_efficiency(
    method: Method, slices: int, snr: Real, block_quadratures: Real, target: float
) -> tuple[Real, Real]:
    """Return the β that a method's planner expects for a target, and the slices that it would code.

    The arrays broadcast. Between the SNRs at which the planner is asked, β is interpolated.
    """
    steps = _SNRS_PER_OCTAVE * np.log2(np.clip(snr, _LOWEST_SNR, _HIGHEST_SNR))
    octaves = np.round(np.log2(np.clip(block_quadratures, 1 << 10, 1 << 26)))
    steps, octaves = np.broadcast_arrays(steps, octaves)
    # One number for each pair of a step and a length, so that the planner is asked once for each.
    cells, places = np.unique(64 * np.floor(steps) + octaves, return_inverse=True)
    pairs = [divmod(int(cell), 64) for cell in cells]
    answers = [[_planned(method, slices, step + up, 1 << octave, target) for up in (0, 1)] for step, octave in pairs]
    below, above = np.moveaxis(np.array(answers)[places.reshape(steps.shape)], (-2, -1), (0, 1))
    share = steps - np.floor(steps)
    return (below[0] + share * (above[0] - below[0]))[()], np.where(share < 0.5, below[1], above[1])[()]
