"""The ways to reconcile one slice, each with the leak and the time that it is expected to cost."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import logit, ndtr

from ..decoding.extension import MAX_ROW_DEGREE
from ..decoding.kernels import RESTING_ITERATIONS
from ..decoding.schedule import RESTING_DEGREE
from ..design.ensemble import Ensemble
from ..design.evolution import iterations_to_decode
from ..design.shipped import LOWEST_USUAL_PRICE, Entry, shipped_entries
from ..ledger import BLOCK_OVERHEAD_BITS
from .plan import SliceCode

# Layered iterations for each flooding iteration of density evolution: of an irregular code, and of a multi-edge one.
_LAYERED_SPEEDUP = 0.46
_MULTI_EDGE_SPEEDUP = 0.42
# Iterations fall as this power of the rate's distance from the threshold, and these multiples of that are tried.
_GAP_POWER = 0.6
_GAP_FACTORS = (1, 1.3, 1.7)
# Work is counted in 16-bit updates of a heavy row's edge. This is a coded slice's outside the decoder's iterations
# (LLRs, syndromes, hashing), for each bit.
_OVERHEAD_WORK = 10.0
# An edge's work in 8 bits: in the heavy rows of an irregular code, and in the light ones of a multi-edge code.
_NARROW_COST = 0.45
_NARROW_LIGHT_COST = 0.65
# An edge's work in an extension, and in the core beside it, which is updated more than once an iteration.
_EXTENSION_COST = 0.55
_CORE_COST = 1.2
# Columns that may rest do so for about this share of the iterations in which they may.
_RESTING_SHARE = 0.42
# Coarse 8-bit messages lower the threshold by this many bits, up to a capacity of a half, and below that capacity
# stall any ensemble that needs more flooding iterations than these.
_NARROW_LOSS_BITS = 0.0025
_MOST_NARROW_ITERATIONS = 130
# In either format, the approximation on heavy rows lowers an irregular ensemble's threshold by up to this.
_HEAVY_ROW_LOSS_BITS = 0.0013
# The parity that a block needs is about Gaussian. Its mean lies this many of its deviations above the threshold.
_SHORTFALL = 2.0
_LOWEST_CAPACITY = 0.008
_FEWEST_LONG_QUADRATURES = 4_000_000


@dataclass(frozen=True)
class Option:
    """leak (bits) and work (edge updates) are expectations for each quadrature. No ensemble means disclosure.

    iterations are those expected of the real decoder, in 8-bit lanes if narrow, and flooding those of an ideal one.
    """

    leak: float
    work: float
    ensemble: Ensemble | None = None
    rate: float = 0.0
    iterations: float = 0.0
    request_share: float = 0.0
    narrow: bool = False
    flooding: float = 0.0
    checked: bool = True

    def slice_code(self, quadratures: int) -> SliceCode | None:
        """Return this option's code for a block of this length, or None if the slice is better disclosed."""
        if self.ensemble is None:
            return None
        code = self.ensemble.describe(quadratures, self.rate)
        if code.rows * code.lift + BLOCK_OVERHEAD_BITS >= quadratures:
            return None
        splits = max(1, round(self.request_share * code.columns))
        return SliceCode(code=code, splits_per_request=splits, expected_iterations=math.ceil(self.iterations))


DISCLOSE = Option(leak=1.0, work=0.0)


@cache
def _table() -> tuple[np.ndarray, list[list[Entry]]]:
    capacities = sorted({entry.capacity for entry in shipped_entries()})
    groups = [[entry for entry in shipped_entries() if entry.capacity == capacity] for capacity in capacities]
    return logit(capacities), groups


def nearest_entries(capacity: float, is_long: bool = False) -> list[Entry]:
    """The ensembles designed for the nearest capacity, from the fastest to the tightest. Long blocks have one more."""
    logits, groups = _table()
    group = groups[int(np.argmin(np.abs(logits - logit(min(max(capacity, 1e-9), 1 - 1e-9)))))]
    return [entry for entry in group if is_long or entry.price >= LOWEST_USUAL_PRICE]


@cache
def _iteration_work(ensemble: Ensemble) -> tuple[float, float, float]:
    """An iteration's work for each bit, in 16-bit and in 8-bit lanes, and the share of it that may rest."""
    edges = ensemble.edges_per_bit
    core_edges = ensemble.core_share * ensemble.mean_core_degree
    if not ensemble.multi_edge:
        pairs = zip(ensemble.degrees, ensemble.shares, strict=True)
        heavy_edges = sum(degree * share for degree, share in pairs if degree >= RESTING_DEGREE)
        return edges, _NARROW_COST * edges, heavy_edges / edges
    as_extension = _CORE_COST * core_edges + _EXTENSION_COST * (1 - ensemble.core_share) * ensemble.extension_row_degree
    return as_extension if ensemble.extension_row_degree < MAX_ROW_DEGREE else edges, _NARROW_LIGHT_COST * edges, 0


def slice_options(equivocation: float, dispersion: float, quadratures: int) -> list[Option]:
    """Disclosure, and then each way that leaks less than all faster ones.

    A way is an ensemble, a distance of its rate from its threshold, and a format. The arrays have one element for each.
    """
    capacity = 1 - equivocation
    equivocation = max(equivocation, 1e-12)
    if capacity < _LOWEST_CAPACITY:
        return [DISCLOSE]
    deviation = math.sqrt(dispersion / quadratures) + 1 / quadratures
    entries = nearest_entries(capacity, is_long=quadratures >= _FEWEST_LONG_QUADRATURES)
    which, factor, narrow = np.array([*itertools.product(range(len(entries)), _GAP_FACTORS, (1, 0))]).T
    table = [
        (e.threshold_rate, e.ensemble.rate, e.iterations, e.ensemble.multi_edge, *_iteration_work(e.ensemble))
        for e in entries
    ]
    columns = np.array(table)[which.astype(int)].T
    threshold_rate, designed_rate, flooding, multi_edge, wide_work, narrow_work, may_rest = columns

    ratio = capacity * equivocation / (entries[0].capacity * (1 - entries[0].capacity))
    # An ensemble does a little worse away from the slice that it was designed for.
    scale = ratio**0.75 * (1 + 0.5 * min(abs(math.log(ratio + 1e-30)), 0.5))
    threshold = equivocation + scale * (entries[0].capacity - threshold_rate)
    designed_gap = scale * np.maximum(threshold_rate - designed_rate, 1e-5)
    lost = np.maximum(
        narrow * _NARROW_LOSS_BITS * min(2 * equivocation, 1) ** 2,
        (1 - multi_edge) * _HEAVY_ROW_LOSS_BITS * min(4 * equivocation, 1),
    )
    # The very tightest ensembles have a gap smaller than that loss, so theirs is counted from it.
    is_tightest = np.array([entry.price < LOWEST_USUAL_PRICE for entry in entries])[which.astype(int)]
    gap = factor * designed_gap + is_tightest * lost
    needed = threshold + lost + _SHORTFALL * deviation
    first = np.maximum(threshold + gap, needed)
    too_tight = (lost > 0.7 * gap) | (narrow * (capacity < 0.5) * flooding > _MOST_NARROW_ITERATIONS)

    z = (needed - first) / deviation
    extra = deviation * ((z + 0.5) * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
    # A code has at least three block rows, however little parity it needs.
    leak = np.maximum(first + extra, 3 * max(32 / quadratures, 1 / 3500)) + BLOCK_OVERHEAD_BITS / quadratures
    left = np.maximum(gap - lost, 0.3 * gap)
    left -= np.minimum(0.5 * deviation, left / 3)
    speedup = np.where(multi_edge * (1 - narrow), _MULTI_EDGE_SPEEDUP, _LAYERED_SPEEDUP)
    iterations = 1 + speedup * flooding * (designed_gap / left) ** _GAP_POWER
    rested = _RESTING_SHARE * may_rest * np.maximum(iterations - RESTING_ITERATIONS, 0)
    work = _OVERHEAD_WORK + (iterations - rested) * np.where(narrow, narrow_work, wide_work) * (1 + 0.5 * ndtr(z))

    options = [DISCLOSE]
    ways = np.array([work, leak, which, 1 - first, iterations, narrow, flooding / factor**_GAP_POWER])
    for cost, bits, index, rate, expected, small, ideal in sorted(
        ways.T[~too_tight & (first <= 1 - capacity / 3)].tolist()
    ):
        if bits < options[-1].leak:
            ensemble = entries[int(index)].ensemble
            options.append(Option(bits, cost, ensemble, rate, expected, deviation, bool(small), ideal, checked=False))
    return options


def check_option(option: Option, density: np.ndarray, quadratures: int) -> Option:
    """Correct an option by density evolution on the slice's own density, and for the rate that a real code has.

    Gray labels, few slices or a cut-off give densities unlike those that the table was designed for.
    """
    assert option.ensemble is not None
    ensemble = option.ensemble
    budget = 1.15 * option.flooding + 3
    rate = option.rate
    step = max(2e-4, 0.002 * option.rate * (1 - option.rate))
    while iterations_to_decode(ensemble.at_rate(rate), density, budget) == math.inf:
        rate = rate - step
        step = 1.5 * step
        if rate < option.rate / 2:
            return DISCLOSE
    built_rate = ensemble.describe(quadratures, rate).rate
    leak = max(option.leak + option.rate - rate, 1 - built_rate + BLOCK_OVERHEAD_BITS / quadratures)
    return replace(option, leak=leak, rate=rate, checked=True)
