"""Syndromes of packed bits. Bit i of a string is bit i mod 8 of its byte i // 8, here and everywhere."""

from typing import NamedTuple

import numpy as np
from numba import types

from ...common.simd.target import kernel, subroutine
from ...common.simd.tracing import traced
from ...common.simd.vectors import Vector, loader, store

# A vector may reach this far past the end of a string.
SPARE_BYTES = 36
_VECTOR_BYTES = 32
_load = loader(types.uint32, 8)


class Rows(NamedTuple):
    """Block row r has the circulants firsts[r]:ends[r] of columns and shifts. The arrays are int32."""

    firsts: np.ndarray
    ends: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    lift: int


def with_spare(octets: np.ndarray) -> np.ndarray:
    """Return a copy of a uint8 string with SPARE_BYTES of zeros after it."""
    return np.concatenate([octets, np.zeros(SPARE_BYTES, np.uint8)])


@traced
def _rotated(doubled: np.ndarray, rows: Rows, edge: int, octet: int) -> Vector:
    shift = rows.shifts[edge]
    source = rows.columns[edge] * (rows.lift >> 2) + 4 * (shift >> 5) + octet
    return _load(doubled, source) >> (shift & 31) | _load(doubled, source + 4) << 1 << ((shift & 31) ^ 31)


@subroutine
def add_parities(doubled: np.ndarray, rows: Rows, given: np.ndarray, sums: np.ndarray) -> None:
    """Set sums = given + H·word. All are packed uint8, with SPARE_BYTES after their ends.

    doubled has each block column of the word twice over, so that a rotation is a plain read.
    """
    row_bytes = rows.lift >> 3
    for row in range(len(rows.firsts)):
        # A row that is narrower than a vector spills into the next, which is then written over.
        for octet in range(0, row_bytes, _VECTOR_BYTES):
            total = _load(given, row * row_bytes + octet)
            for edge in range(rows.firsts[row], rows.ends[row]):
                total = total ^ _rotated(doubled, rows, edge, octet)
            store(sums, row * row_bytes + octet, total)


@kernel
def _add_parities(doubled: np.ndarray, rows: Rows, given: np.ndarray, sums: np.ndarray) -> None:
    add_parities(doubled, rows, given, sums)


def row_parities(word: np.ndarray, rows: Rows) -> np.ndarray:
    """Return H·word. Both are packed uint8, and the word is whole block columns."""
    size_bytes = len(rows.firsts) * rows.lift // 8
    doubled = with_spare(np.tile(word.reshape(-1, rows.lift // 8), 2).reshape(-1))
    zeros, sums = np.zeros((2, size_bytes + SPARE_BYTES), np.uint8)
    _add_parities(doubled, rows, zeros, sums)
    return sums[:size_bytes]


def count_differences(first: np.ndarray, second: np.ndarray) -> int:
    """The Hamming distance of two packed strings of the same type and length."""
    return int(np.bitwise_count(first ^ second).sum())
