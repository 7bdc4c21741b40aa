"""One iteration of layered belief propagation on a quasi-cyclic code, in 16-bit fixed point.

A positive LLR favours bit 0. Lanes run along the circulant: check t of a block row meets bit (t + shift) mod lift.
gpu/decoder.cu repeats this arithmetic exactly; change both or neither.
"""

import math

import numpy as np
from numba import types

from ..simd.target import INT16_LANES as LANES
from ..simd.target import inlined, kernel
from ..simd.vectors import (
    Vector,
    add_signed,
    add_unsigned,
    bit_loader,
    loader,
    magnitude,
    max_unsigned,
    min_unsigned,
    multiply_high,
    splatter,
    store,
    subtract_signed,
    subtract_unsigned,
    where_equal,
)

# In this unit ln 2 is 256, and ln(1 + e^-x) ≈ ln 2·(1 − x/(8 ln 2))⁴ takes one shift and two high multiplies.
UNITS_PER_NAT = 256 / math.log(2)
CORRECTION_REACH = 2048
MESSAGE_LIMIT = 8191
# Below the message limit, so that a single check can overrule the channel.
CHANNEL_LIMIT = 7000
KNOWN_ZERO = 32767
# Spare lanes on both sides of each column let a vector that straddles the wrap be read and written whole.
MARGIN = 32
# Checks updated together, few enough for their running totals and messages to stay in the first-level cache.
TILE = 512
# Rows up to this degree get sum-product. Heavier rows get approximate min*, which is faster and loses little there.
EXACT_DEGREE = 16

_load = loader(types.int16, LANES)
_load_bits = bit_loader(types.int16, LANES)
_splat = splatter(types.int16, LANES)
_SIGN, _LEAST, _REST, _ALL, _PREFIXES = 0, TILE, 2 * TILE, 3 * TILE, 4 * TILE
SCRATCH_LENGTH = _PREFIXES + EXACT_DEGREE * TILE


@inlined
def _correction(distance: Vector) -> Vector:
    remainder = subtract_unsigned(_splat(CORRECTION_REACH), distance) << 3
    square = multiply_high(remainder, remainder)
    return multiply_high(square, square)


@inlined
def _box_plus(first: Vector, second: Vector) -> Vector:
    """The magnitude of the LLR of the sum of two bits. All ones is its neutral element."""
    low, high = min_unsigned(first, second), max_unsigned(first, second)
    return subtract_unsigned(low, _correction(high - low) - _correction(add_unsigned(low, high)))


@inlined
def _take_out(posteriors: np.ndarray, position: int, messages: np.ndarray, slot: int) -> Vector:
    """The bit's belief without this check. It waits in the old message's place until the new one is known."""
    belief = subtract_signed(_load(posteriors, position), _load(messages, slot))
    store(messages, slot, belief)
    return belief


@inlined
def _put_back(
    posteriors: np.ndarray, position: int, messages: np.ndarray, slot: int, belief: Vector, size: Vector, sign: Vector
) -> None:
    negative = (belief ^ sign) >> 15
    message = (size ^ negative) - negative
    store(messages, slot, message)
    store(posteriors, position, add_signed(belief, message))


@inlined
def _mirror_head(posteriors: np.ndarray, column: int, lift: int) -> None:
    store(posteriors, column + lift, _load(posteriors, column))


@inlined
def _fold_tail(posteriors: np.ndarray, column: int, lift: int, start: int, width: int) -> None:
    """Copy the lanes that were written past the column's end to its head."""
    if start + width > lift and start % LANES:
        straddle = column + lift - LANES + start % LANES
        store(posteriors, straddle - lift, _load(posteriors, straddle))


@inlined
def _update_approximate(
    posteriors: np.ndarray,
    messages: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    first: int,
    end: int,
    lift: int,
    tile: int,
    scratch: np.ndarray,
) -> None:
    """Approximate min*: the weakest edge gets the box-plus of the others, and the rest that of all."""
    width, wrap = min(lift, TILE), lift - 1
    for edge in range(first, end):
        column, start, slot = columns[edge] * (lift + 2 * MARGIN) + MARGIN, shifts[edge] + tile, edge * lift + tile
        _mirror_head(posteriors, column, lift)
        for lane in range(0, width, LANES):
            belief = _take_out(posteriors, column + ((start + lane) & wrap), messages, slot + lane)
            store(scratch, _SIGN + lane, _load(scratch, _SIGN + lane) ^ belief)
            size = magnitude(belief)
            if edge == first:
                least, rest = size, _splat(-1)
            else:
                least = _load(scratch, _LEAST + lane)
                least, rest = min_unsigned(least, size), max_unsigned(least, size)
                if edge > first + 1:
                    rest = _box_plus(rest, _load(scratch, _REST + lane))
            store(scratch, _LEAST + lane, least)
            store(scratch, _REST + lane, rest)
    for lane in range(0, width, LANES):
        rest = _load(scratch, _REST + lane)
        store(scratch, _ALL + lane, min_unsigned(_box_plus(rest, _load(scratch, _LEAST + lane)), MESSAGE_LIMIT))
        store(scratch, _REST + lane, min_unsigned(rest, MESSAGE_LIMIT))
    for edge in range(first, end):
        column, start, slot = columns[edge] * (lift + 2 * MARGIN) + MARGIN, shifts[edge] + tile, edge * lift + tile
        for lane in range(0, width, LANES):
            belief = _load(messages, slot + lane)
            least, rest = _load(scratch, _LEAST + lane), _load(scratch, _REST + lane)
            size = where_equal(magnitude(belief), least, rest, _load(scratch, _ALL + lane))
            position = column + ((start + lane) & wrap)
            _put_back(posteriors, position, messages, slot + lane, belief, size, _load(scratch, _SIGN + lane))
        _fold_tail(posteriors, column, lift, start & wrap, width)


@inlined
def _update_exact(
    posteriors: np.ndarray,
    messages: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    first: int,
    end: int,
    lift: int,
    tile: int,
    scratch: np.ndarray,
) -> None:
    """Sum-product: each edge gets the box-plus of the edges before it and of those after it."""
    width, wrap = min(lift, TILE), lift - 1
    for edge in range(first, end):
        column, start, slot = columns[edge] * (lift + 2 * MARGIN) + MARGIN, shifts[edge] + tile, edge * lift + tile
        prefix = _PREFIXES + (edge - first) * width
        _mirror_head(posteriors, column, lift)
        for lane in range(0, width, LANES):
            belief = _take_out(posteriors, column + ((start + lane) & wrap), messages, slot + lane)
            store(scratch, _SIGN + lane, _load(scratch, _SIGN + lane) ^ belief)
            size = magnitude(belief)
            if first < edge < end - 1:
                size = _box_plus(size, _load(scratch, prefix - width + lane))
            store(scratch, prefix + lane, size)
    for edge in range(end - 1, first - 1, -1):
        column, start, slot = columns[edge] * (lift + 2 * MARGIN) + MARGIN, shifts[edge] + tile, edge * lift + tile
        prefix = _PREFIXES + (edge - first - 1) * width
        for lane in range(0, width, LANES):
            belief = _load(messages, slot + lane)
            if edge == end - 1:
                size = _load(scratch, prefix + lane) if edge > first else _splat(-1)
                store(scratch, _REST + lane, magnitude(belief))
            elif edge == first:
                size = _load(scratch, _REST + lane)
            else:
                suffix = _load(scratch, _REST + lane)
                size = _box_plus(suffix, _load(scratch, prefix + lane))
                store(scratch, _REST + lane, _box_plus(suffix, magnitude(belief)))
            position, size = column + ((start + lane) & wrap), min_unsigned(size, MESSAGE_LIMIT)
            _put_back(posteriors, position, messages, slot + lane, belief, size, _load(scratch, _SIGN + lane))
        _fold_tail(posteriors, column, lift, start & wrap, width)


@kernel
def iterate(
    posteriors: np.ndarray,
    messages: np.ndarray,
    row_starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    lift: int,
    syndrome: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Update every block row once, in order.

    posteriors: int16, lift + 2·MARGIN for each block column. messages: int16, lift for each block edge.
    syndrome: packed bits, lift for each block row. lift is a power of two, 32 or more.
    """
    for row in range(len(row_starts) - 1):
        first, end = row_starts[row], row_starts[row + 1]
        for tile in range(0, lift, TILE):
            for lane in range(0, min(lift, TILE), LANES):
                store(scratch, _SIGN + lane, _load_bits(syndrome, (row * lift + tile + lane) >> 3))
            if end - first <= EXACT_DEGREE:
                _update_exact(posteriors, messages, columns, shifts, first, end, lift, tile, scratch)
            else:
                _update_approximate(posteriors, messages, columns, shifts, first, end, lift, tile, scratch)
