"""The additive FFT over GF(2⁶⁴) on a Cantor basis (Lin, Chung and Han), for exact products of binary polynomials.

A block of B 32-bit words is a polynomial of B field elements. Products of two such elements stay below degree 64, so
field arithmetic gives the binary product. It is evaluated at 2B points: four cosets of B/2, one in each vector lane.
"""

from functools import cache

import numpy as np
from numba import types

from ..simd.target import inlined, kernel
from ..simd.tracing import traced
from ..simd.vectors import Vector, lane_of, loader, store, with_lane
from .field import load_elements, multiply, multiply_integers, splat_element

MIN_BLOCK_WORDS = 32
_TABLE_BITS = 13
_LEAF_VECTORS = 512  # 16 KiB, which stays in the first-level cache through all its levels.
_load_words = loader(types.uint32, 8)


@cache
def point_table() -> np.ndarray:
    """Point ω_j is table[j mod 2¹³] ^ table[2¹³ + j // 2¹³], on the basis β₀ = 1, β_i² + β_i = β_(i−1)."""
    pivots: dict[int, tuple[int, int]] = {}

    def eliminate(image: int, source: int) -> tuple[int, int]:
        while image.bit_length() in pivots:
            pivot_image, pivot_source = pivots[image.bit_length()]
            image = image ^ pivot_image
            source = source ^ pivot_source
        return image, source

    for bit in range(1, 64):
        image, source = eliminate(multiply_integers(1 << bit, 1 << bit) ^ (1 << bit), 1 << bit)
        pivots[image.bit_length()] = image, source
    element = 1
    halves = []
    for _ in range(2):
        span = np.zeros(1, np.uint64)
        for _ in range(_TABLE_BITS):
            span = np.concatenate([span, span ^ np.uint64(element)])
            element = eliminate(element, 0)[1]
        halves.append(span)
    return np.concatenate(halves)


@traced
def _point(table: np.ndarray, index: int) -> np.uint64:
    size = 1 << _TABLE_BITS
    return table[index & (size - 1)] ^ table[size + (index >> _TABLE_BITS)]


@inlined
def _divide(words: np.ndarray, start: int, level: int, undo: bool) -> None:
    """Divide 2^(level+1) coefficients in place by Σ x^(2^t), over the t whose bits are among those of level."""
    half = 1 << level
    quarter = 1 << (level - 1)
    for part in range(2):  # No term reaches from a quarter into itself, so each quarter moves as a whole.
        source = start + half + quarter * (part if undo else 1 - part)
        term = level
        while term:
            term = (term - 1) & level
            target = source - half + (1 << term)
            for word in range(0, quarter, 8):
                store(words, target + word, _load_words(words, target + word) ^ _load_words(words, source + word))


def _narrow_steps() -> list[tuple[int, int]]:
    """Levels 3, 2 and 1 are too narrow for vectors. For sixteen words they are these XORs, as (target, source)."""
    steps = [(top - drop, top) for top in range(15, 7, -1) for drop in (4, 6, 7)]
    steps += [(base + top - 3, base + top) for top in range(7, 3, -1) for base in (0, 8)]
    return steps + [(base + top - 1, base + top) for base in range(0, 16, 4) for top in (3, 2)]


def _xor_sixteen(words: np.ndarray, start: int, steps: list[tuple[int, int]]) -> None:
    values = [words[start + index] for index in range(16)]
    for target, source in steps:
        values[target] ^= values[source]
    for index, value in enumerate(values):
        words[start + index] = value


_divide_sixteen = traced(lambda words, start: _xor_sixteen(words, start, _narrow_steps()))
_multiply_sixteen = traced(lambda words, start: _xor_sixteen(words, start, _narrow_steps()[::-1]))


@inlined
def _log2(size: int) -> int:
    bits = 0
    while size >> (bits + 1):
        bits += 1
    return bits


@kernel
def _change_basis(words: np.ndarray, undo: bool) -> None:
    """From powers of x to products of subspace polynomials, or back. Depth first, to stay in cache."""
    levels = _log2(len(words))
    leaf = min(len(words), 4096)
    for first in range(0, len(words), leaf):
        if undo:
            for start in range(first, first + leaf, 16):
                _multiply_sixteen(words, start)
        for step in range(4, levels):
            level = step if undo else levels + 3 - step
            size = 2 << level
            origin = first + leaf - max(size, leaf) if undo else first
            if origin >= 0 and origin % size == 0:
                for start in range(origin, origin + leaf, size):
                    _divide(words, start, level, undo)
        if not undo:
            for start in range(first, first + leaf, 16):
                _divide_sixteen(words, start)


@traced
def _lane_offset(table: np.ndarray, blocks: int) -> Vector:
    """What each lane's coset adds to the twiddles of a level that has this many blocks."""
    offsets = splat_element(0)
    for lane in range(4):
        offsets = with_lane(offsets, lane, _point(table, 2 * lane * blocks))
    return offsets


@traced
def _butterfly(low: Vector, high: Vector, twiddle: Vector) -> tuple[Vector, Vector]:
    low = low ^ multiply(high, twiddle)
    return low, high ^ low


def forward(words: np.ndarray, values: np.ndarray, table: np.ndarray) -> None:
    """Evaluate B words, which are overwritten, into 2B values. B is a power of two."""
    _change_basis(words, False)
    _evaluate(words, values, table)


def inverse(values: np.ndarray, words: np.ndarray, table: np.ndarray) -> None:
    """Interpolate 2B values, which are overwritten, into the 2B words of the binary product."""
    carries = np.empty(len(words), np.uint32)
    _interpolate(values, words, carries, table)
    _change_basis(words, True)
    _change_basis(carries, True)
    words[1:] ^= carries[:-1]


@kernel
def _evaluate(words: np.ndarray, values: np.ndarray, table: np.ndarray) -> None:
    vectors = len(words) // 2
    cosets = load_elements(table, 0)
    for index in range(vectors):
        high = multiply(splat_element(words[vectors + index]), cosets)
        store(values, 4 * index, splat_element(words[index]) ^ high)
    levels = _log2(vectors)
    leaf = min(vectors, _LEAF_VECTORS)
    if levels % 2:
        twiddle = _lane_offset(table, 1)
        for index in range(0, 2 * vectors, 4):
            low, high = _butterfly(load_elements(values, index), load_elements(values, index + 2 * vectors), twiddle)
            store(values, index, low)
            store(values, index + 2 * vectors, high)
    for first in range(0, vectors, leaf):
        for level in range(levels - levels % 2, 0, -2):  # Two levels in each pass over the data.
            size = 1 << level
            if first % size:
                continue
            outer_offset = _lane_offset(table, vectors >> level)
            inner_offset = _lane_offset(table, 2 * vectors >> level)
            for block in range(first >> level, ((first + leaf - 1) >> level) + 1):
                outer = outer_offset ^ splat_element(_point(table, 2 * block))
                left = inner_offset ^ splat_element(_point(table, 4 * block))
                right = left ^ splat_element(table[2])
                for index in range(4 * block * size, 4 * block * size + size, 4):
                    a, c = _butterfly(load_elements(values, index), load_elements(values, index + 2 * size), outer)
                    b, d = _butterfly(
                        load_elements(values, index + size), load_elements(values, index + 3 * size), outer
                    )
                    a, b = _butterfly(a, b, left)
                    c, d = _butterfly(c, d, right)
                    store(values, index, a)
                    store(values, index + size, b)
                    store(values, index + 2 * size, c)
                    store(values, index + 3 * size, d)


@traced
def _join_lanes(
    lanes: Vector, words: np.ndarray, carries: np.ndarray, table: np.ndarray, index: int, quarter: int
) -> None:
    """The last two levels, which give one coefficient in each quarter of the result."""
    a, b, c, d = (lane_of(lanes, lane) for lane in range(4))
    twisted = lane_of(multiply(splat_element(c ^ d), splat_element(table[2])), 0)
    for part, element in enumerate((a, a ^ b, a ^ c ^ twisted, a ^ b ^ c ^ d)):
        words[part * quarter + index] = element
        carries[part * quarter + index] = element >> 32


@kernel
def _interpolate(values: np.ndarray, words: np.ndarray, carries: np.ndarray, table: np.ndarray) -> None:
    """Write the low half of each coefficient to `words`, and its high half to `carries`."""
    vectors = len(values) // 4
    leaf = min(vectors, _LEAF_VECTORS)
    for first in range(0, vectors, leaf):
        for level in range(1, _log2(vectors) + 1):
            size = 1 << level
            if (first + leaf) % size:
                break
            offset = _lane_offset(table, vectors >> level)
            for block in range(first >> level, (first + leaf) >> level):
                twiddle = offset ^ splat_element(_point(table, 2 * block))
                for index in range(4 * block * size, 4 * block * size + 2 * size, 4):
                    low = load_elements(values, index)
                    high = load_elements(values, index + 2 * size) ^ low
                    store(values, index, low ^ multiply(high, twiddle))
                    store(values, index + 2 * size, high)
    for index in range(vectors):
        _join_lanes(load_elements(values, 4 * index), words, carries, table, index, vectors)
