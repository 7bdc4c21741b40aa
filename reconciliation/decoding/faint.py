"""The *faint* rows of a code for a very low SNR: their own bits are so weak that artanh is as good as straight.

The rule of extension.py then needs a quarter less arithmetic, and no message is large:

    F = (−1)^s · (0.47·λ + 1.14·tanh(λ/2))               in nats, and at most 2.06
    R(c, v) = F · Π tanh(Q(w)/2)

The two factors of F are fitted for the fewest iterations. What is left waits for the memory, so a message is kept in
8 bits, and a row's messages lie together. gpu/wide.cuh repeats this arithmetic exactly.
"""

import numpy as np
from numba import types

from ...common.simd.floats import narrow_to_int8, widen_to_int16
from ...common.simd.special import multiply_fractions, prefetch
from ...common.simd.target import inlined
from ...common.simd.vectors import Vector, load_as, max_signed, min_signed, store
from .arithmetic import WIDE, WIDE_LANES

# One step of a message, in units of the 16-bit format. Weights and products are in 256ths of a step.
MESSAGE_STEP = 6
_PARTS_PER_UNIT = round(256 / MESSAGE_STEP)
_LARGEST_WEIGHT_UNITS = 127 * 256 // _PARTS_PER_UNIT
_LLR_FACTOR = 0.466
_TANH_FACTOR = 1.135
_SLOTS_AHEAD = 2048
# Heavy rows say little while the core's beliefs are weak, and light rows little that is new once they are strong.
# From each mean size of a belief on, in nats: one in how many iterations updates a row of degree 1, 2, … 6.
_PERIODS = {
    0.0: (1, 1, 1, 1, 4, 4),
    1.2: (1, 1, 1, 1, 2, 2),
    1.8: (1, 1, 1, 1, 1, 1),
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
    """In a traced helper: return F for s = 0, from λ and from tanh_scale·2¹⁵·tanh(λ/2)."""
    straight = multiply_fractions(llr, round(_LLR_FACTOR * 2**15))
    bent = multiply_fractions(tanh, round(_TANH_FACTOR * WIDE.units_per_nat / tanh_scale))
    return max_signed(min_signed(straight + bent, _LARGEST_WEIGHT_UNITS), -_LARGEST_WEIGHT_UNITS) * _PARTS_PER_UNIT


class FaintMessages:
    """In a traced helper: the messages of one block row. Two share each int16 of the array."""

    def __init__(self, messages: np.ndarray, first_edge: int, degree: int, lift: int) -> None:
        self._messages = messages
        self._start = first_edge * lift
        self._degree = degree

    def _slot(self, place: int, lane: int) -> int:
        return (self._start + lane * self._degree + place * WIDE_LANES) >> 1

    def last(self, place: int, lane: int) -> Vector:
        """Return what the row's edge in this place last sent, from this lane on."""
        return widen_to_int16(load_as(types.int8, WIDE_LANES, self._messages, self._slot(place, lane))) * MESSAGE_STEP

    def send(self, place: int, lane: int, product: Vector) -> Vector:
        """Keep and return the message for this product of the weight and the other edges' tanhs."""
        steps = multiply_fractions(product, 2**15 // 256)
        prefetch(self._messages, self._slot(place, lane) + _SLOTS_AHEAD)
        store(self._messages, self._slot(place, lane), narrow_to_int8(steps))
        return steps * MESSAGE_STEP
