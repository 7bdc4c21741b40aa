"""The additive FFT over GF(2⁶⁴) on a Cantor basis (Lin, Chung and Han), for exact products of binary polynomials.

A block of B 32-bit words is a polynomial of B field elements. Products of two such elements stay below degree 64, so
field arithmetic gives the binary product. It is evaluated at 2B points: four cosets of B/2, one in each vector lane.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numba import types

from ..simd.target import inlined, kernel
from ..simd.tracing import traced, when_equal
from ..simd.vectors import Vector, lane_of, loader, picked, store, vector_of, with_lane
from .field import load_elements, multiply, multiply_integers, splat_element

MIN_BLOCK_WORDS = 32
_TABLE_BITS = 13
_LEAF_VECTORS = 512  # 16 KiB, which stays in the first-level cache through all its levels.
_LEAF_WORDS = 4096
_NARROW_LEVELS = 4
_NARROW_WORDS = 1 << _NARROW_LEVELS
# The change of basis takes the levels between two of these together, so that the lower ones stay in the caches.
_STAGE_LEVELS = (32, 16, 8, _NARROW_LEVELS)
_load_narrow = loader(types.uint32, _NARROW_WORDS)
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


def _divisions(levels: int, lowest: int = 0) -> list[tuple[int, int]]:
    """The steps of a change of basis, on 2^levels coefficients that are 2^lowest words apart (Gao and Mateer 2010).

    Step (high, low) divides each run of 2^(high + 1) words by x^(2^high) + x^(2^low). A subspace polynomial has only
    two terms if its level is a power of two. Expanding in the largest such one leaves two smaller changes of basis.
    """
    if levels < 2:
        return []
    inner = 1 << ((levels - 1).bit_length() - 1)
    expansion = [(lowest + level, lowest + level - inner) for level in range(levels - 1, inner - 1, -1)]
    return expansion + _divisions(levels - inner, lowest + inner) + _divisions(inner, lowest)


@kernel
def _divide(words: np.ndarray, steps: np.ndarray, part_words: int, undo: bool) -> None:
    """Take all the steps on one part of the words after another, or undo them."""
    for part in range(0, len(words), part_words):
        for step in range(len(steps)):
            high = steps[step, 0]
            drop = (1 << high) - (1 << steps[step, 1])
            quarter = 1 << (high - 1)
            # No word falls within its own quarter of a run, so the top quarters move as a whole, and then the next.
            for turn in range(2):
                first = part + quarter * (2 + turn if undo else 3 - turn)
                for index in range(0, part_words // 4, 8):
                    source = first + index + 3 * (index & -quarter)
                    store(words, source - drop, _load_words(words, source - drop) ^ _load_words(words, source))


@traced
def _divide_within_vector(words: np.ndarray, start: int, undo: bool) -> None:
    """The same for the last steps, whose runs are so short that they move lanes."""
    lanes = np.arange(_NARROW_WORDS)
    moves = [(high, low, quarter) for high, low in _divisions(_NARROW_LEVELS) for quarter in (3, 2)]
    for is_undoing in (False, True):
        with when_equal(undo, is_undoing):
            vector = _load_narrow(words, start)
            for high, low, quarter in reversed(moves) if is_undoing else moves:
                sources = (lanes + (1 << high) - (1 << low)) % _NARROW_WORDS
                is_moved = sources >> (high - 1) & 3 == quarter
                vector ^= picked(vector, sources.tolist()) & vector_of(types.uint32, (-1 * is_moved).tolist())
            store(words, start, vector)


@kernel
def _divide_narrow(words: np.ndarray, undo: bool) -> None:
    for start in range(0, len(words), _NARROW_WORDS):
        _divide_within_vector(words, start, undo)


@cache
def _stages(words: int) -> list[tuple[np.ndarray, int]]:
    """The steps for _divide in groups, each with the length of the parts that it works on."""
    steps = np.array(_divisions(words.bit_length() - 1))
    stages = []
    for end, first in pairwise(_STAGE_LEVELS):
        part_words = min(max(1 << end, _LEAF_WORDS), words)
        stages.append((steps[(first <= steps[:, 0]) & (steps[:, 0] < end)], part_words))
    return stages


def _to_subspace_basis(words: np.ndarray) -> None:
    for steps, part_words in _stages(len(words)):
        _divide(words, steps, part_words, False)
    _divide_narrow(words, False)


def _to_powers_of_x(words: np.ndarray) -> None:
    _divide_narrow(words, True)
    for steps, part_words in reversed(_stages(len(words))):
        _divide(words, steps[::-1].copy(), part_words, True)


@inlined
def _log2(size: int) -> int:
    bits = 0
    while size >> (bits + 1):
        bits += 1
    return bits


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
    _to_subspace_basis(words)
    _evaluate(words, values, table)


def inverse(values: np.ndarray, words: np.ndarray, table: np.ndarray) -> None:
    """Interpolate 2B values, which are overwritten, into the 2B words of the binary product."""
    carries = np.empty(len(words), np.uint32)
    _interpolate(values, words, carries, table)
    _to_powers_of_x(words)
    _to_powers_of_x(carries)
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
