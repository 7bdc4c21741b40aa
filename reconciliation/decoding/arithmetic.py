"""The decoder's two fixed-point formats. The element type of an array or a vector selects between them.

8-bit lanes are twice as fast. 16-bit lanes resolve the weak messages of low-rate codes and of codes near threshold.
The CUDA source in gpu/ repeats this arithmetic exactly; change both or neither.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.simd.floats import bits_of_float, narrow_to_int16, to_float, widen_to_int32
from ...common.simd.special import TABLE_ENTRIES, look_up, multiply_high
from ...common.simd.tracing import traced
from ...common.simd.vectors import (
    Vector,
    add_unsigned,
    load_as,
    load_bits_as,
    magnitude,
    max_signed,
    max_unsigned,
    min_unsigned,
    subtract_signed,
    subtract_unsigned,
)


@dataclass(frozen=True)
class Format:
    """A fixed-point format of LLRs. channel_limit is below message_limit, so one check can overrule the channel."""

    dtype: type[np.signedinteger]
    units_per_nat: float
    message_limit: int
    channel_limit: int

    def fixed_point(self, llrs: np.ndarray) -> np.ndarray:
        """Round LLRs in nats to this format, and clip them at its channel_limit."""
        return np.clip(np.rint(llrs * self.units_per_nat), -self.channel_limit, self.channel_limit).astype(self.dtype)


# In this unit ln 2 is 256, and ln(1 + e^-x) ≈ ln 2·(1 − x/(8 ln 2))⁴ takes one shift and two high multiplies.
WIDE = Format(np.int16, 256 / math.log(2), 8191, 7000)
# It is one short of 8 ln 2, so that the correction fits in a byte.
WIDE_CORRECTION_REACH = 2047
# A finer unit would leave beliefs too little range, and they would saturate before the block is decoded.
NARROW = Format(np.int8, 6.0, 100, 90)
# ln(1 + e^-x), rounded, falls by one unit at each of these distances.
NARROW_CORRECTION_STEPS = (2, 4, 8, 15)
_NARROW_CORRECTIONS = tuple(
    sum(distance < step for step in NARROW_CORRECTION_STEPS) for distance in range(TABLE_ENTRIES)
)
# The doubt of a belief, −ln tanh(|L|/2), adds up along a check, and the same function turns a sum back into a size.
# In units of 0.01, this is the doubt of an 8-bit size, by size // 4.
NARROW_DOUBTS = (222, 87, 42, 21, 11, 6, 3, 1, 1, 0, 0, 0, 0, 0, 0, 0)
# The size for a sum of doubts is the largest of three entries: at the sum, at sum // 4 and at sum // 16.
NARROW_SIZES = (
    (127, 30, 27, 25, 23, 22, 21, 20, 19, 18, 18, 17, 17, 16, 16, 0),
    (0, 0, 0, 16, 15, 13, 12, 11, 11, 10, 9, 9, 8, 8, 8, 0),
    (0, 0, 0, 7, 6, 5, 4, 4, 3, 3, 2, 2, 2, 1, 1, 1),
)
# In 16 bits the doubt is 1.45·(1 − |L|/20.3)¹⁶, to within a sixth from 1 to 7 nats, and 2¹⁶ stands for 6.1.
# Sizes count in steps of 8 units there, which keeps the GPU's table short.
WIDE_DOUBT_REACH = 7495
# The size for a sum s of doubts is ln(2/s) once that is well above 0. This is 256·log₂ of 2, in the units of s.
WIDE_DOUBT_OFFSET = 3684
# A belief of this many nats is as good as final.
SETTLED_NATS = 8


def certain_llrs(bits: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The beliefs of bits that are known."""
    return (np.iinfo(dtype).max * (1 - 2 * bits.astype(int))).astype(dtype)


# The checks that are updated together fill one cache line.
WIDE_LANES = 32
NARROW_LANES = 64
# Every lift is a multiple of this.
WORD_LANES = 32
WIDE_SETTLED, NARROW_SETTLED = (round(SETTLED_NATS * form.units_per_nat) for form in (WIDE, NARROW))


# The rest are traced helpers.
def _is_narrow(like: Any) -> bool:
    return like.element.bitwidth == 8


@traced
def lanes(like: Any) -> int:
    """Return the number of checks that are updated together, in the format of this array or vector."""
    return NARROW_LANES if _is_narrow(like) else WIDE_LANES


@traced
def settled_size(like: Any) -> int:
    """Return SETTLED_NATS in this format."""
    return NARROW_SETTLED if _is_narrow(like) else WIDE_SETTLED


@traced
def load(array: Any, index: int) -> Vector:
    """Read one lane for each of those checks, from array[index] on."""
    return load_as(array.element, lanes(array), array, index)


@traced
def load_word(array: Any, index: int) -> Vector:
    """Read WORD_LANES lanes, from array[index] on."""
    return load_as(array.element, WORD_LANES, array, index)


@traced
def load_bits(like: Any, octets: np.ndarray, index: int) -> Vector:
    """Read packed bits as a vector of this format, whose lanes are −1 where a bit is set and else 0."""
    return load_bits_as(like.element, lanes(like), octets, index)


def limited(size: Vector) -> Vector:
    """Clip a size at the format's message_limit."""
    return min_unsigned(size, (NARROW if _is_narrow(size) else WIDE).message_limit)


@traced
def size_of(belief: Vector) -> Vector:
    """Return |belief|. An 8-bit size stops at 127, which leaves the GPU's packed arithmetic a spare bit."""
    return min_unsigned(magnitude(belief), 127) if _is_narrow(belief) else magnitude(belief)


def _correction(distance: Vector) -> Vector:
    """ln(1 + e^−distance)."""
    if _is_narrow(distance):
        return look_up(_NARROW_CORRECTIONS, distance)
    remainder = subtract_unsigned((distance & 0) | WIDE_CORRECTION_REACH, distance) << 3
    square = multiply_high(remainder, remainder)
    return multiply_high(square, square)


@traced
def box_plus(first: Vector, second: Vector) -> Vector:
    """Return |a ⊞ b| = min(a, b) − ln(1 + e^−|a − b|) + ln(1 + e^−(a + b)), for magnitudes a and b.

    That is the size of the LLR of the sum of two bits (Hagenauer et al. 1996). All ones is its neutral element.
    """
    low = min_unsigned(first, second)
    high = max_unsigned(first, second)
    return subtract_unsigned(low, _correction(high - low) - _correction(add_unsigned(low, high)))


@traced
def heaped(heap: Vector, size: Vector) -> Vector:
    """Return the heap with one more size. A heap is a sum of doubts, and stands for the box-plus of their sizes."""
    if _is_narrow(heap):
        return add_unsigned(heap, look_up(NARROW_DOUBTS, (size >> 2) & 63))
    power = subtract_unsigned((size & 0) | WIDE_DOUBT_REACH, size | 7) << 3
    for _ in range(4):
        power = multiply_high(power, power)
    return add_unsigned(heap, power)


def _wide_heap_size(heap: Vector) -> Vector:
    """−ln tanh(s/2) ≈ max(y, 0) + ⅜·ln(1 + e^(−3|y|)), with y = ln(2/s). An empty heap gives the largest size."""
    # The bits of a float are its logarithm, with straight lines between the powers of two.
    logarithm = narrow_to_int16((bits_of_float(to_float(widen_to_int32(heap) & 0xFFFF)) >> 15) - 127 * 256)
    rough = subtract_signed((heap & 0) | WIDE_DOUBT_OFFSET, logarithm)
    bend = _correction(min_unsigned(magnitude(rough), WIDE_CORRECTION_REACH) * 3)
    return max_signed(rough, 0) + (bend * 3 >> 3)


@traced
def heap_size(heap: Vector) -> Vector:
    """Return the box-plus that a heap stands for."""
    if not _is_narrow(heap):
        return _wide_heap_size(heap)
    fine, middle, coarse = map(look_up, NARROW_SIZES, (heap, (heap >> 2) & 63, (heap >> 4) & 15))
    return max_unsigned(fine, max_unsigned(middle, coarse))
