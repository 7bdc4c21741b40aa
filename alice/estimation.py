"""Step 3 at Alice: the fit to Bob's disclosed signals, and the decision whether to go on."""

import math
from dataclasses import replace

import numpy as np

from ..common.errors import InputError
from ..common.samples.selection import dot, select
from ..common.samples.store import PIECE_SIGNALS
from ..common.security.estimation import Estimate
from ..common.security.key_length import fewest_signals, key_budget
from ..common.session.party import Party
from ..common.session.share import Share
from ..common.slicing.block_length import best_block_length
from ..common.slicing.planner import Design, choose_design, paper_design
from ..common.wire.messages import Estimation, Subset
from .alignment import Alignment

_FEWEST_SIGNALS = 50


def _receive_subset(alice: Party, share: Share) -> tuple[float, float]:
    """The gain and the noise variance, in shot-noise units, from exact integer sums."""
    peer, settings = alice.peer, alice.settings
    sum_xx = sum_xy = sum_yy = 0.0
    alignment = Alignment() if alice.recorded else None
    for index, piece in enumerate(share.store.pieces()):
        message = peer.receive(Subset)
        disclosed = alice.check_mask(peer, message.chosen, len(piece))
        expected = (share.index, index * PIECE_SIGNALS, 4 * disclosed)
        peer.require(
            (message.bin, message.start, len(message.signals)) == expected, "its subset does not fit its indices"
        )
        share.estimation_signals += disclosed
        share.chosen.append(message.chosen.copy())
        if settings.protocol.cutoff_sqrt_snu:
            alice.check_mask(peer, message.kept_for_key, len(piece))
            peer.require(not np.any(message.kept_for_key & message.chosen), "it kept disclosed signals for the key")
            share.kept_for_key.append(message.kept_for_key.copy())
        x, y = select(piece, message.chosen, 1).view(np.int16), message.signals.view(np.int16)
        sum_xx, sum_xy, sum_yy = sum_xx + dot(x, x), sum_xy + dot(x, y), sum_yy + dot(y, y)
        if alignment:
            alignment.add(piece, message.chosen, x, y)
        alice.advance(len(piece))
    agreed = settings.protocol.estimation_signals(share.store.signals)
    peer.require(
        share.estimation_signals == agreed, f"it disclosed {share.estimation_signals} signals and not {agreed}"
    )
    if alignment and agreed >= _FEWEST_SIGNALS:
        sum_xx, sum_xy = alignment.solve(sum_xx, sum_yy)
        share.align = alignment.apply
        alice.facts["phase_rotation_deg"] = math.degrees(alignment.angle)
    slope = sum_xy / max(sum_xx, 1)
    residual = max(sum_yy - slope * sum_xy, 1) / max(2 * agreed, 1)
    return slope * settings.bob_unit / settings.alice_unit, residual * settings.bob_unit**2


def _expected_key_bits(alice: Party, share: Share, design: Design) -> float:
    assert share.estimate
    budget = key_budget(
        key_signals=share.key_signals,
        quadratures=share.key_quadratures,
        entropy=design.statistics.entropy,
        leaked_bits=design.leak * share.key_quadratures,
        holevo_bound=share.estimate.holevo_bound,
        slices=design.quantiser.slices,
        epsilons=alice.epsilons,
    )
    return float(budget.balance)


def _design(alice: Party, share: Share, decoders: int) -> tuple[Design, int]:
    protocol, model = alice.settings.protocol, share.model
    assert model

    def design_for(length: int) -> Design:
        if protocol.scheme == "paper":
            return paper_design(model, protocol.nominal_slices)
        size = min(length, share.key_quadratures)
        return choose_design(model, protocol.slice_count, protocol.labelling, size, protocol.efficiency)

    if protocol.block_length_quadratures == "auto":
        return best_block_length(
            design_for, lambda d: _expected_key_bits(alice, share, d), share.key_quadratures, decoders
        )
    length = protocol.block_length_quadratures // 2 * 2
    return design_for(length), length


def _why_no_key(alice: Party, share: Share, estimate: Estimate, efficiency: float, slices: int) -> str:
    protocol = alice.settings.protocol
    efficiency = max(efficiency, 0)  # Disclosing every slice costs more than the strings share.
    shared = efficiency * estimate.i_ab
    comparison = f"χ_BE = {estimate.holevo:.4g} against β·I_AB = {shared:.4g} bits a signal at β = {efficiency:.3f}"
    # The noise may be as far below its estimate as the bound is above it.
    kindest = replace(estimate, noise_variance=2 * estimate.noise_variance - estimate.noise_variance_high)
    hopeless = kindest.holevo >= shared and estimate.transmissivity_low > 0
    fewest = fewest_signals(estimate, protocol.estimation_fraction, efficiency, slices, alice.epsilons)
    if protocol.cutoff_sqrt_snu and fewest and fewest < share.store.signals:
        kept = share.key_quadratures / max(2 * share.key_signals, 1)
        return f"the cut-off keeps {kept:.1%} of the key signals, too few to outweigh what Eve knows of them all"
    if fewest:
        fewest = max(fewest, math.ceil(1.02 * share.store.signals))
        return (
            f"too few signals for a key: {share.store.signals:,} were received, "
            f"and about {fewest:,} would do at the estimated channel and β = {efficiency:.3f}"
        )
    if hopeless:
        return (
            f"too much noise or loss for a key: {comparison} "
            f"(T = {estimate.transmissivity:.4g}, ξ = {estimate.excess_noise:.4g} SNU)"
        )
    return (
        f"no key: {comparison}; the channel is too noisy or lossy, "
        f"or {share.store.signals:,} signals are too few to tell"
    )


def _decide(alice: Party, share: Share, estimate: Estimate, decoders: int) -> tuple[Design, int] | None:
    protocol = alice.settings.protocol
    slices = protocol.nominal_slices
    if min(share.estimation_signals, share.key_signals) < _FEWEST_SIGNALS:
        share.refusal = (
            f"too few signals to estimate the channel: {share.store.signals:,} were received, and a key takes millions"
        )
        return None
    if problem := estimate.impossibility():
        if alice.recorded:
            raise InputError(
                f"{problem}; check --shot-noise-variance, --va, --detector-noise and --detector-efficiency"
            )
        share.refusal = problem
        return None
    if (
        estimate.holevo >= estimate.i_ab
        or estimate.transmissivity_low == 0
        or share.key_quadratures < 2 * _FEWEST_SIGNALS
    ):
        share.refusal = _why_no_key(alice, share, estimate, protocol.efficiency, slices)
        return None
    design, length = _design(alice, share, decoders)
    share.planned_efficiency = max(design.efficiency, 0)
    if _expected_key_bits(alice, share, design) < 8:
        # Longer runs fill whole blocks, so their β is not held down by a short one.
        efficiency = (
            design.efficiency if share.key_quadratures >= length else max(design.efficiency, protocol.efficiency)
        )
        share.refusal = _why_no_key(alice, share, estimate, efficiency, design.quantiser.slices)
        return None
    if design.efficiency < protocol.efficiency and protocol.scheme != "paper":
        alice.progress.warn(
            f"β = {protocol.efficiency:g} is out of reach at SNR {estimate.snr:.3g} with {design.quantiser.slices} "
            f"{design.quantiser.labelling} slices and blocks of {length:,}; using the best codes, "
            f"for about {design.efficiency:.3f}"
        )
    share.quantiser = design.quantiser
    return design, length


def estimate_share(alice: Party, share: Share, decoders: int) -> tuple[Design, int] | None:
    """Estimate, and tell Bob. Returns the design and the block length, unless no key can come of this share."""
    gain, noise_variance = _receive_subset(alice, share)
    decision = _decide(alice, share, alice.set_estimate(share, gain, noise_variance), decoders)
    fields = {"gain": gain, "noise_variance": noise_variance, "quantiser": share.quantiser, "refusal": share.refusal}
    alice.peer.send(Estimation.model_validate({"bin": share.index, **fields}))
    return decision
