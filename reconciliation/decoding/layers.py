"""One iteration of layered belief propagation on a quasi-cyclic code, in either fixed-point format.

An LLR is ln P(0)/P(1). Each check c in turn, with syndrome bit s, updates the posterior L of each of its bits v and its
own message R to that bit (Hocevar 2004):

    Q(v) = L(v) − R(c, v)                                what the bit knows without this check
    R(c, v) = (−1)^s · 2·artanh Π tanh(Q(w)/2)           over the check's other bits w
    L(v) = Q(v) + R(c, v)

The middle rule is worked out as a sign and a box-plus (⊞) of magnitudes. A row of more than EXACT_DEGREE edges finds
only three sizes. With m₁ ≤ m₂ its two smallest |Q|, and h the box-plus of the rest:

    |R| = h ⊞ m₂ for the bit of m₁,    h ⊞ m₁ for the bit of m₂,    h ⊞ m₁ ⊞ m₂ for every other bit

Lanes run along the circulant: check t of a block row meets bit (t + shift) mod lift. A slab is one vector of a row's
checks. Their running totals stay in registers while the row's edges go by.
"""

from typing import NamedTuple

import numpy as np

from ...common.simd.special import prefetch, prefetch_far, with_sign_of
from ...common.simd.target import inlined, subroutine
from ...common.simd.tracing import each, traced
from ...common.simd.vectors import (
    Vector,
    add_signed,
    magnitude,
    max_unsigned,
    min_unsigned,
    store,
    subtract_signed,
    where_equal,
)
from ..codes.syndromes import Rows
from .arithmetic import (
    NARROW_LANES,
    WORD_LANES,
    box_plus,
    heap_size,
    heaped,
    lanes,
    limited,
    load,
    load_bits,
    load_word,
    size_of,
)

# Spare lanes on both sides of each column let a vector that straddles the wrap be read and written whole.
MARGIN = NARROW_LANES
# Rows up to this degree get sum-product. Heavier rows get an approximation, which is faster and loses little there;
# on the light rows of low-rate codes it would cost rate.
EXACT_DEGREE = 8
SCRATCH_LENGTH = EXACT_DEGREE * NARROW_LANES
# The fields of an edge: where its column's posteriors start, its shift, and where its messages lie within a slab's.
COLUMN, SHIFT, SLOT, EDGE_FIELDS = range(4)
_SLABS_AHEAD = 3


class Listing(NamedTuple):
    """The edges that an iteration updates, as int64: where each row's start, and their fields.

    syndrome is packed, and has in it the bits of the edges that are left out.
    """

    starts: np.ndarray
    edges: np.ndarray
    syndrome: np.ndarray


class Row(NamedTuple):
    """A block row: its listed edges are first to end. block_edges counts those of the whole code."""

    edges: np.ndarray
    first: int
    end: int
    lift: int
    block_edges: int
    syndrome: np.ndarray
    first_check: int


@traced
def column_start(column: int, lift: int) -> int:
    """Return the index in the posteriors of a block column's first bit."""
    return column * (lift + 2 * MARGIN) + MARGIN


def _width(lift: int, step_lanes: int) -> int:
    """min(lift, step_lanes), for powers of two."""
    return ((lift - 1) & (step_lanes - 1)) + 1


@traced
def mirror_head(posteriors: np.ndarray, column: int, lift: int, step_lanes: int) -> None:
    """Repeat the column's first lanes after its end, for a row that goes along it by so many lanes at a time."""
    for lane in each(0, _width(lift, step_lanes), WORD_LANES):
        store(posteriors, column + lift + lane, load_word(posteriors, column + lane))


@traced
def fold_tail(posteriors: np.ndarray, column: int, lift: int, shift: int, step_lanes: int) -> None:
    """Copy the lanes that were written past the column's end to its head."""
    width = _width(lift, step_lanes)
    straddle = column - width + (shift & (width - 1))
    for lane in each(0, width, WORD_LANES):
        store(posteriors, straddle + lane, load_word(posteriors, straddle + lift + lane))


@traced
def _field(row: Row, edge: int, field: int) -> int:
    return row.edges[EDGE_FIELDS * edge + field]


@traced
def _places(row: Row, edge: int, lane: int) -> tuple[int, int]:
    """Where the edge has its posteriors and its messages, for the checks from `lane` on."""
    position = _field(row, edge, COLUMN) + ((_field(row, edge, SHIFT) + lane) & (row.lift - 1))
    return position, lane * row.block_edges + _field(row, edge, SLOT)


@traced
def _belief(posteriors: np.ndarray, messages: np.ndarray, position: int, slot: int) -> Vector:
    """The bit's belief without this check."""
    return subtract_signed(load(posteriors, position), load(messages, slot))


@traced
def _send(posteriors: np.ndarray, messages: np.ndarray, position: int, slot: int, signed_size: Vector) -> None:
    """Replace the check's message. signed_size has the sign of the whole check, this bit's own included.

    Only the part of the change that fits in the posterior is kept, so a posterior is always exactly its channel LLR
    plus its messages. If saturation could wear the channel LLR away, a block that stalls would run off to a wrong
    word, and no further parity would bring it back.
    """
    before = load(posteriors, position)
    old = load(messages, slot)
    after = add_signed(before, subtract_signed(with_sign_of(signed_size, subtract_signed(before, old) | 1), old))
    store(posteriors, position, after)
    store(messages, slot, old + (after - before))


@traced
def _signed(size: Vector, signs: Vector) -> Vector:
    return with_sign_of(limited(size), signs | 1)


@traced
def _signs_of_slab(posteriors: np.ndarray, row: Row, lane: int) -> Vector:
    return load_bits(posteriors, row.syndrome, (row.first_check + lane) >> 3)


@inlined
def _update_approximate(posteriors: np.ndarray, messages: np.ndarray, row: Row, lane: int) -> None:
    """On one slab, each of the two weakest edges gets the box-plus of the others, and the rest that of all.

    With one weakest edge only, as in approximate min*, a tight code takes nearly twice the iterations.
    """
    signs = _signs_of_slab(posteriors, row, lane)
    least = signs | -1
    second = signs | -1
    heap = signs & 0
    for edge in range(row.first, row.end):
        position, slot = _places(row, edge, lane)
        prefetch(posteriors, position + _SLABS_AHEAD * lanes(posteriors))
        belief = _belief(posteriors, messages, position, slot)
        signs = signs ^ belief
        size = magnitude(belief)
        least, size = min_unsigned(least, size), max_unsigned(least, size)
        second, size = min_unsigned(second, size), max_unsigned(second, size)
        heap = heaped(heap, size)
    rest = heap_size(heap)
    but_least = box_plus(rest, second)
    to_least = _signed(but_least, signs)
    to_second = _signed(box_plus(rest, least), signs)
    to_rest = _signed(box_plus(but_least, least), signs)
    for edge in range(row.first, row.end):
        position, slot = _places(row, edge, lane)
        prefetch_far(messages, _places(row, edge + row.end - row.first, lane)[1])  # For the next row.
        own = magnitude(_belief(posteriors, messages, position, slot))
        signed_size = where_equal(own, least, to_least, where_equal(own, second, to_second, to_rest))
        _send(posteriors, messages, position, slot, signed_size)


@inlined
def _update_exact(posteriors: np.ndarray, messages: np.ndarray, row: Row, lane: int, prefixes: np.ndarray) -> None:
    """Sum-product on one slab: each edge gets the box-plus of the edges before it and of those after it."""
    signs = _signs_of_slab(posteriors, row, lane)
    width = lanes(posteriors)
    last = row.end - 1
    total = signs | -1
    for edge in range(row.first, row.end):
        position, slot = _places(row, edge, lane)
        prefetch(messages, _places(row, edge + row.end - row.first, lane)[1])
        belief = _belief(posteriors, messages, position, slot)
        store(prefixes, (edge - row.first) * width, total)
        signs = signs ^ belief
        if edge < last:
            total = box_plus(total, size_of(belief)) if edge > row.first else size_of(belief)
    for edge in range(last, row.first - 1, -1):
        position, slot = _places(row, edge, lane)
        size = total
        own = size_of(_belief(posteriors, messages, position, slot))
        if edge == last:
            total = own
        elif edge > row.first:
            size = box_plus(total, load(prefixes, (edge - row.first) * width))
            total = box_plus(total, own)
        _send(posteriors, messages, position, slot, _signed(size, signs))


@subroutine
def iterate(posteriors: np.ndarray, messages: np.ndarray, rows: Rows, listing: Listing, scratch: np.ndarray) -> None:
    """Update every block row once, in order, on the listed edges.

    posteriors: lift + 2·MARGIN for each block column. messages: for each slab, a vector for each block edge.
    The lift is a power of two, 32 or more.
    """
    starts, edges, syndrome = listing
    lift = rows.lift
    for index in range(len(rows.firsts)):
        row = Row(edges, starts[index], starts[index + 1], lift, len(rows.columns), syndrome, index * lift)
        for edge in range(row.first, row.end):
            mirror_head(posteriors, _field(row, edge, COLUMN), lift, lanes(posteriors))
        heavy = rows.ends[index] - rows.firsts[index] > EXACT_DEGREE
        for lane in range(0, lift, lanes(posteriors)):
            if heavy:
                _update_approximate(posteriors, messages, row, lane)
            else:
                _update_exact(posteriors, messages, row, lane, scratch)
        for edge in range(row.first, row.end):
            fold_tail(posteriors, _field(row, edge, COLUMN), lift, _field(row, edge, SHIFT), lanes(posteriors))
