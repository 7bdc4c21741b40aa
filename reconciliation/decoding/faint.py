"""The *faint* rows of a code for a very low SNR: their own bits are so weak that artanh is as good as straight.

The rule of extension.py then needs a quarter less arithmetic, and no message is large:

    F = (−1)^s · (0.47·λ + 1.14·tanh(λ/2))               in nats, and at most 2.06
    R(c, v) = F · Π tanh(Q(w)/2)

The two factors of F are fitted for the fewest iterations. Weights and messages are whole steps, and are kept in 8 bits:
of 64 checks, numbers k and k + 32 have the low and the high byte of one int16. gpu/wide.cuh repeats this arithmetic
exactly.
"""

import numpy as np

from ...common.simd.special import byte_times, held, multiply_fractions, prefetch
from ...common.simd.target import inlined
from ...common.simd.vectors import Vector, max_signed, min_signed, store
from .arithmetic import WIDE, WIDE_LANES, load

# One step of a message, in units of the 16-bit format.
MESSAGE_STEP = 6
# The checks whose bytes fill one vector. No faint code has a narrower circulant.
FAINT_LANES = 2 * WIDE_LANES
_MOST_STEPS = 127
_LLR_FACTOR = 0.466
_TANH_FACTOR = 1.135
_SLOTS_AHEAD = 2048
# Heavy rows say little while the core's beliefs are weak, and light rows little that is new once they are strong.
# From each mean size of a belief on, in nats: one in how many iterations updates a row of degree 1, 2, … 6.
_PERIODS = {
    0.0: (1, 1, 1, 2, 4, 4),
    1.4: (1, 1, 1, 1, 2, 2),
    2.1: (1, 1, 1, 1, 1, 1),
    3.2: (4, 2, 1, 1, 1, 1),
    5.0: (4, 4, 2, 1, 1, 1),
}
STAGE_STARTS = tuple(round(nats * WIDE.units_per_nat) for nats in _PERIODS)
# Each stage's periods less one, in two bits for each degree.
STAGE_RESTS = tuple(
    sum((period - 1) << 2 * degree for degree, period in enumerate(periods, start=1)) for periods in _PERIODS.values()
)


@inlined
def rests_at(mean_confidence: int) -> int:
    """Return the entry of STAGE_RESTS for beliefs of this mean size, in units of the 16-bit format."""
    rests = 0
    for stage in range(len(STAGE_STARTS)):
        if mean_confidence >= STAGE_STARTS[stage]:
            rests = STAGE_RESTS[stage]
    return rests


def faint_weight(llr: Vector, tanh: Vector, tanh_scale: float) -> Vector:
    """In a traced helper: return F for s = 0, in steps, from λ and from tanh_scale·2¹⁵·tanh(λ/2)."""
    straight = multiply_fractions(llr, round(_LLR_FACTOR * 2**15))
    bent = multiply_fractions(tanh, round(_TANH_FACTOR * WIDE.units_per_nat / tanh_scale))
    steps = multiply_fractions(straight + bent, round(2**15 / MESSAGE_STEP))
    return max_signed(min_signed(steps, _MOST_STEPS), -_MOST_STEPS)


def paired(low: Vector, high: Vector) -> Vector:
    """In a traced helper: return two vectors of steps as the bytes of one."""
    return low & held(255, low) | high << 8


class FaintRow:
    """In a traced helper: the weights and the messages of one block row.

    The row goes by `lanes` checks at a time, in two halves. Its edges' messages take turns in the array.
    """

    lanes = FAINT_LANES

    def __init__(self, weights: np.ndarray, messages: np.ndarray, row: int, edges: list[int], lift: int) -> None:
        self._weights = weights
        self._messages = messages
        self._first_weight = row * (lift >> 1)
        self._first_message = edges[0] * (lift >> 1)
        self._degree = len(edges)
        self._first_halves: dict[int, Vector] = {}

    def _slot(self, place: int, lane: int) -> int:
        return self._first_message + (lane >> 1) * self._degree + place * WIDE_LANES

    def weight(self, lane: int, half: int) -> Vector:
        """Return the weights of one half of the checks from this lane on."""
        slot = self._first_weight + (lane >> 1)
        if half == 0:
            prefetch(self._weights, slot + _SLOTS_AHEAD)
        return byte_times(load(self._weights, slot), half == 1, 1)

    def last(self, place: int, lane: int, half: int) -> Vector:
        """Return what the row's edge in this place last sent."""
        return byte_times(load(self._messages, self._slot(place, lane)), half == 1, MESSAGE_STEP)

    def send(self, place: int, lane: int, half: int, product: Vector) -> Vector:
        """Keep and return the message for this product of the weight and the other edges' tanhs."""
        if half == 0:
            self._first_halves[place] = product
        else:
            prefetch(self._messages, self._slot(place, lane) + _SLOTS_AHEAD)
            store(self._messages, self._slot(place, lane), paired(self._first_halves[place], product))
        return product * held(MESSAGE_STEP, product)
