"""Belief propagation on the extension of a low-rate code: rows of a few core bits and one bit of their own.

That own bit, with LLR λ, tells its row the same thing for ever, so it needs no message. With the row's syndrome bit s
it makes the row's weight, and the rule of layers.py becomes:

    W = (−1)^s · tanh(λ/2)
    R(c, v) = 2·artanh(W · Π tanh(Q(w)/2))               over the check's other core bits w

Messages here are weak, so the product is worked out as it stands, which takes far less work than box-plus. faint.py has
a shorter rule for the lowest SNRs. gpu/wide.cuh repeats this arithmetic exactly.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numba import types

from ...common.simd.floats import widen_to_int32
from ...common.simd.special import held, multiply_fractions, multiply_high, prefetch, sealed, with_sign_of
from ...common.simd.target import kernel, subroutine
from ...common.simd.tracing import each, traced, when_equal
from ...common.simd.vectors import (
    Vector,
    add_signed,
    magnitude,
    min_unsigned,
    splatter,
    store,
    subtract_signed,
    subtract_unsigned,
    sum_of_lanes,
)
from .arithmetic import WIDE, WIDE_LANES, load, load_bits
from .faint import FAINT_LANES, FaintRow, faint_weight, paired
from .layers import column_start, fold_tail, mirror_head

MAX_ROW_DEGREE = 6
# In units of the 16-bit format: where tanh(L/2) is taken as 1, and where an LLR counts as fully confident.
TANH_REACH = 2047
CONFIDENT = 4096
# Weights, and so products, are this share of 2¹⁵·tanh. Its fifth power is the bend of _llr_of, which saves a multiply.
WEIGHT_SCALE = 0.459
LLR_SLOPE = round(2 * 1.07 * WIDE.units_per_nat / WEIGHT_SCALE)
_WEIGHT_REACH = 3449
# Long blocks keep their messages and weights beyond the caches.
_LANES_AHEAD = 4096
# The hardware's own prefetch starts too late for a column as short as a circulant.
_BELIEFS_AHEAD = 128
_WEIGHT_FACTOR = round(WEIGHT_SCALE * 2**15)
_splat = splatter(types.int16, WIDE_LANES)
_splat_sums = splatter(types.int32, WIDE_LANES)


def _half_tanh(llr: Vector) -> Vector:
    """2¹⁵·tanh(L/2) ≈ 1 − (1 − |L|/5.54)³, to within 0.025."""
    left = subtract_unsigned(_splat(TANH_REACH), magnitude(llr)) << 4
    # The ones' complement is a step short of the negative, and far quicker.
    return multiply_fractions(multiply_fractions(left, left), left) ^ held(32767, llr) ^ (llr >> 15)


def _weight(llr: Vector) -> Vector:
    """Weak messages are in proportion to this, so it is closer: tanh(L/2) ≈ 1 − (1 − |L|/9.34)⁸·(1 + 0.36·|L|)."""
    left = subtract_unsigned(_splat(_WEIGHT_REACH), magnitude(llr))
    power = left * 19
    for _ in range(3):
        power = multiply_high(power, power)
    rest = multiply_high(power, _splat(8192 + 8 * _WEIGHT_REACH) - (left << 3))
    return with_sign_of(multiply_fractions(subtract_unsigned(_splat(8186), rest) << 2, _WEIGHT_FACTOR), llr)


def _signed_by_syndrome(weight: Vector, syndrome: np.ndarray, index: int) -> Vector:
    flip = load_bits(weight, syndrome, index >> 3)
    return (weight ^ flip) - flip


@traced
def _plain_weights(llrs: np.ndarray, syndrome: np.ndarray, index: int) -> Vector:
    return _signed_by_syndrome(_weight(load(llrs, index)), syndrome, index)


@traced
def _faint_weights(llrs: np.ndarray, syndrome: np.ndarray, index: int) -> Vector:
    halves = []
    for start in (index, index + WIDE_LANES):
        llr = load(llrs, start)
        halves.append(_signed_by_syndrome(faint_weight(llr, _weight(llr), WEIGHT_SCALE), syndrome, start))
    return paired(*halves)


def _llr_of(product: Vector) -> Vector:
    """2·artanh p ≈ 2p·(1.07 + 0.9·p⁴), which stops at 4. It is fitted to decode as fast as exact sum-product.

    Messages that are 3% too weak in the middle of the range cost a tight code a third more iterations.
    """
    square = multiply_fractions(product, product)
    return multiply_fractions(product, multiply_fractions(square, square) + LLR_SLOPE)


class Extension(NamedTuple):
    """Block row r has the int32 columns and shifts from row_starts[r] to row_starts[r + 1].

    weights is from to_weights, with the same is_faint. messages has room for lift for each circulant.
    """

    row_starts: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    weights: np.ndarray
    messages: np.ndarray
    is_faint: bool


def _all_but_each(weight: Vector, tanhs: list[Vector]) -> list[Vector]:
    """For each tanh, the weight times all the others. Two tanhs never meet alone, since (−1)² would overflow."""
    if len(tanhs) == 1:
        return [weight]
    first = tanhs[: len(tanhs) // 2]
    second = tanhs[len(tanhs) // 2 :]
    for_first = _all_but_each(reduce(multiply_fractions, second, weight), first)
    return for_first + _all_but_each(reduce(multiply_fractions, first, weight), second)


class _PlainRow:
    """As FaintRow, in 16 bits and with no second half. Each edge has its own place, so that a row can be split."""

    lanes = WIDE_LANES

    def __init__(self, weights: np.ndarray, messages: np.ndarray, row: int, edges: list[int], lift: int) -> None:
        self._weights = weights
        self._messages = messages
        self._first_check = row * lift
        self._starts = [edge * lift for edge in edges]

    def weight(self, lane: int, _half: int) -> Vector:
        prefetch(self._weights, self._first_check + lane + _LANES_AHEAD)
        return load(self._weights, self._first_check + lane)

    def last(self, place: int, lane: int, _half: int) -> Vector:
        return load(self._messages, self._starts[place] + lane)

    def send(self, place: int, lane: int, _half: int, product: Vector) -> Vector:
        message = _llr_of(product)
        prefetch(self._messages, self._starts[place] + lane + _LANES_AHEAD)
        store(self._messages, self._starts[place] + lane, message)
        return message


def _update_checks(
    posteriors: np.ndarray, positions: list[int], kept: FaintRow | _PlainRow, lane: int, half: int
) -> None:
    beliefs = [
        sealed(subtract_signed(load(posteriors, position), kept.last(place, lane, half)))
        for place, position in enumerate(positions)
    ]
    products = _all_but_each(kept.weight(lane, half), [_half_tanh(belief) for belief in beliefs])
    for place, position in enumerate(positions):
        prefetch(posteriors, position + _BELIEFS_AHEAD)
        store(posteriors, position, add_signed(beliefs[place], kept.send(place, lane, half, products[place])))


def _update_row(posteriors: np.ndarray, rows: Extension, lift: int, row: int, degree: int, is_faint: bool) -> None:
    edges = [rows.row_starts[row] + place for place in range(degree)]
    starts = [column_start(rows.columns[edge], lift) for edge in edges]
    shifts = [rows.shifts[edge] for edge in edges]
    kept = (FaintRow if is_faint else _PlainRow)(rows.weights, rows.messages, row, edges, lift)
    for start in starts:
        mirror_head(posteriors, start, lift, kept.lanes)
    for lane in each(0, lift, kept.lanes):
        positions = [start + ((shift + lane) & (lift - 1)) for start, shift in zip(starts, shifts, strict=True)]
        for half in range(kept.lanes // WIDE_LANES):
            _update_checks(posteriors, [position + half * WIDE_LANES for position in positions], kept, lane, half)
    for start, shift in zip(starts, shifts, strict=True):
        fold_tail(posteriors, start, lift, shift, kept.lanes)


@traced
def update_row(posteriors: np.ndarray, rows: Extension, lift: int, row: int) -> None:
    """Update one block row. posteriors is laid out as for layers.iterate."""
    # Each kind and degree has code of its own, so that a whole row stays in registers.
    for is_faint in (False, True):
        with when_equal(rows.is_faint, is_faint):
            for degree in range(1, MAX_ROW_DEGREE + 1):
                with when_equal(rows.row_starts[row + 1] - rows.row_starts[row], degree):
                    _update_row(posteriors, rows, lift, row, degree, is_faint)


@kernel
def to_weights(llrs: np.ndarray, syndrome: np.ndarray, is_faint: bool) -> None:
    """Turn the 16-bit LLRs of the rows' own bits into the rows' weights, in place. Faint ones fill the first half."""
    if is_faint:
        for index in range(0, len(llrs), FAINT_LANES):
            store(llrs, index >> 1, _faint_weights(llrs, syndrome, index))
    else:
        for index in range(0, len(llrs), WIDE_LANES):
            store(llrs, index, _plain_weights(llrs, syndrome, index))


@subroutine
def confidence(posteriors: np.ndarray, block_columns: int, lift: int) -> int:
    """Σ min(|L|, CONFIDENT) over the core, which rises for as long as decoding gets anywhere."""
    total = 0
    for column in range(block_columns):
        sums = _splat_sums(0)
        start = column_start(column, lift)
        for lane in range(0, lift, WIDE_LANES):
            sums = sums + widen_to_int32(min_unsigned(magnitude(load(posteriors, start + lane)), CONFIDENT))
        total += sum_of_lanes(sums)
    return total
