"""Choosing the code and the rate that reach a target efficiency in the least time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...common.arrays import Real
from ..design.densities import density_of
from ..ledger import BLOCK_OVERHEAD_BITS
from ..slicing.slice_options import check_option, slice_options
from .channel import WEIGHTS, capacity_and_dispersion, true_llrs
from .ensemble import LowRateEntry, Shape, entries_at
from .extended_code import MAX_ROTATED_QUADRATURES, ExtendedDescription
from .plan import MIN_ROTATED_QUADRATURES, RotationPlan
from .rotation import DIMENSIONS

# Above this SNR a code needs no extension.
_HIGHEST_EXTENDED_SNR = 0.62
# Planned above the target, for the cost of extra parity, and for the scatter that few blocks do not average out.
_EFFICIENCY_MARGIN = 0.003
_ONE_BLOCK_MARGIN = 0.005
# The highest rate at which a block decodes in good time is about Gaussian. As a share of the capacity, its mean lies
# below the threshold by this much, and by so many of its deviations.
_SHORTFALL = 0.005
_SHORTFALL_DEVIATIONS = 0.7
# No block starts further than this many deviations above that mean: it would only wait longer for its parity.
_MOST_DEVIATIONS_ABOVE = 0.8
# Above this β only the tightest ranked ensemble serves. The next one stalls there, whatever density evolution says.
_HIGHEST_LOOSE_EFFICIENCY = 0.969
_LAYERED_SPEEDUP = 0.42
# About this share of its rate is left to an ensemble of the slices, once it is checked on the rotated channel.
_UNCHECKED_SHARE = 0.98
# What a block costs outside the decoder's iterations, in edge updates a quadrature.
_OVERHEAD_WORK = 12.0
# A block should carry this many bits of information, so that its needs scatter little, and few blocks are slow.
_WANTED_INFORMATION_BITS = 180_000
_SHORTEST_AUTOMATIC_QUADRATURES = 1 << 20


@dataclass(frozen=True)
class RotationDesign:
    """A code for blocks of one length. Rates and work (edge updates) are for each quadrature.

    first_rate is the rate before any extra parity, and rate the one expected after it. deviation is its scatter.
    """

    snr: float
    block_quadratures: int
    shape: Shape | ExtendedDescription
    first_rate: float
    rate: float
    deviation: float
    iterations: float
    work: float

    @property
    def efficiency(self) -> float:
        """The expected β: the rate over ½·log₂(1 + SNR)."""
        return self.rate / (math.log2(1 + self.snr) / 2)


def _expected_excess(z: float) -> float:
    """E max(Z + z, 0) for a standard Gaussian Z."""
    return z * float(ndtr(z)) + math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _with_entry(entry: LowRateEntry, snr: float, length: int, wanted_rate: float) -> RotationDesign:
    capacity, dispersion = capacity_and_dispersion(snr)
    deviation = min(math.sqrt(dispersion / length), capacity / 4)
    # An ensemble does a little worse beyond the ends of the table.
    threshold = capacity * (entry.threshold - 0.04 * math.log(snr / entry.snr) ** 2 * min(1, 4 * snr))
    limit = threshold - _SHORTFALL * capacity - _SHORTFALL_DEVIATIONS * deviation
    for z in np.arange(min((wanted_rate - limit) / deviation, 0), _MOST_DEVIATIONS_ABOVE, 0.05).tolist():
        first_rate = limit + z * deviation
        rate = first_rate - deviation * _expected_excess(z) - BLOCK_OVERHEAD_BITS / length
        if rate >= wanted_rate:
            break
    gap = (threshold - rate) / capacity
    iterations = 2 + _LAYERED_SPEEDUP * entry.iterations * ((entry.threshold - entry.efficiency) / gap) ** 0.55
    work = _OVERHEAD_WORK + iterations * entry.shape.work_per_bit(first_rate)
    return RotationDesign(snr, length, entry.shape, first_rate, max(rate, 0), deviation, iterations, work)


def _without_extension(snr: float, length: int, wanted_rate: float, checked: bool) -> list[RotationDesign]:
    """The ensembles of the slices serve, since the rotated channel is much like a slice of its capacity."""
    capacity, dispersion = capacity_and_dispersion(snr)
    options = slice_options(1 - capacity, dispersion, length)[1:]
    designs = []
    # Checking is slow, so it is done for the fastest few that may be tight enough, or else for the tightest.
    enough = [option for option in options if (1 - option.leak) * _UNCHECKED_SHARE >= wanted_rate]
    for option in (enough or options[::-1])[: 3 if checked else 1]:
        option = check_option(option, density_of(true_llrs(snr), WEIGHTS), length) if checked else option
        if option.ensemble:
            core = option.ensemble.describe(length, option.rate)
            code = ExtendedDescription(core=core, rows_by_degree=(0, 0, 0, 0), weights=((core.columns, 1),))
            first_rate = 1 - core.rows * core.lift / length
            step = option.request_share / (1 - capacity + 0.02)
            rate = min(1 - option.leak, first_rate) * (1 if checked else _UNCHECKED_SHARE)
            figures = first_rate, rate, step, option.iterations, option.work
            designs.append(RotationDesign(snr, length, code, *figures))
    return designs


def usual_block_quadratures(snr: Real) -> Real:
    """Return the block length that carries enough information at this SNR. Low SNRs get longer ones."""
    wanted = _WANTED_INFORMATION_BITS / np.maximum(np.log2(1 + snr) / 2, 1e-9)
    return np.clip(wanted, _SHORTEST_AUTOMATIC_QUADRATURES, MAX_ROTATED_QUADRATURES)


def block_count(snr: float, quadratures: int, longest_block: int | None) -> int:
    """Return the number of blocks for so many quadratures: of the usual length, or none longer than is given."""
    if longest_block is None:
        count = round(quadratures / float(usual_block_quadratures(snr)))
    else:
        count = min(-(-quadratures // longest_block), 2 * quadratures // MIN_ROTATED_QUADRATURES)
    return max(count, -(-quadratures // MAX_ROTATED_QUADRATURES))


def _design_at(snr: float, length: int, efficiency: float, may_rank: bool, checked: bool) -> RotationDesign:
    """The fastest design for blocks of this length that is expected to reach the efficiency, or else the best one.

    Without `checked` the table is taken at its word, which is quick and good enough for a prediction.
    """
    wanted = efficiency + _EFFICIENCY_MARGIN
    wanted_rate = wanted * math.log2(1 + snr) / 2
    designs = _without_extension(snr, length, wanted_rate, checked) if snr > _HIGHEST_EXTENDED_SNR else []
    if not designs:
        served = min(snr, _HIGHEST_EXTENDED_SNR)
        entries = entries_at(served, may_rank)
        if may_rank and wanted > _HIGHEST_LOOSE_EFFICIENCY:
            entries = entries[-1:]
        designs = [_with_entry(entry, served, length, wanted_rate) for entry in entries]
    floor = min(wanted, max(design.efficiency for design in designs) - 5e-4)
    return min((design for design in designs if design.efficiency >= floor), key=lambda design: design.work)


def design_for(
    snr: float,
    quadratures: int,
    longest_block: int | None,
    efficiency: float,
    may_rank: bool = True,
    checked: bool = True,
) -> RotationDesign:
    """The design for this many quadratures in all, which are MIN_ROTATED_QUADRATURES or more.

    may_rank is false for a Bob whose release cannot rank the groups.
    """
    count = block_count(snr, quadratures, longest_block)
    fewest = -(-quadratures // MAX_ROTATED_QUADRATURES)
    while True:
        groups = -(-(quadratures // DIMENSIONS) // count)
        scatter = checked * _ONE_BLOCK_MARGIN / math.sqrt(count)
        design = _design_at(snr, DIMENSIONS * groups, efficiency + scatter, may_rank, checked)
        # Longer blocks decode more slowly, so they are taken only for a target that is otherwise out of reach.
        if longest_block or count <= fewest or design.efficiency >= efficiency + _EFFICIENCY_MARGIN / 2:
            return design
        count = max(count // 2, fewest)


def make_rotation_plan(design: RotationDesign, quadratures: int) -> RotationPlan:
    """The last few quadratures stay out, if they do not fill a group of eight."""
    length = design.block_quadratures
    quadratures = quadratures // DIMENSIONS * DIMENSIONS
    code = design.shape
    disclosed_bytes = 0
    if isinstance(code, Shape):
        code = code.describe(length, max(design.first_rate, 1 / length))
        disclosed_bytes = max(int(code.information_bits - design.first_rate * length) // 8, 0)
    return RotationPlan(
        quadratures=quadratures,
        block_count=-(-quadratures // length),
        code=code,
        disclosed_bytes=disclosed_bytes,
        step_bytes=max(1, round(0.4 * design.deviation * length / 8)),
        expected_iterations=min(math.ceil(design.iterations), 2000),
    )
