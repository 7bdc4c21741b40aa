"""Which edges an iteration updates.

A tight code has heavy columns, and they settle long before its light ones. A block column whose bits have all settled
rests: heavy rows take its bits as known, into their syndrome, and leave its beliefs and messages as they are.
"""

import numpy as np

from ...common.simd.target import subroutine
from ...common.simd.tracing import traced
from ..codes.syndromes import Rows, with_spare
from .layers import COLUMN, EDGE_FIELDS, EXACT_DEGREE, SHIFT, SLOT, Listing, column_start

# A bit can settle wrongly, and then misleads its rows. So light columns never rest, and each other one wakes in turn.
RESTING_DEGREE = 4
WAKING_TURNS = 8


def list_all_edges(rows: Rows, lanes: int, syndrome: np.ndarray) -> Listing:
    """Return a listing with no column at rest."""
    count = len(rows.columns)
    # A row looks ahead by its own length, so there is room past the last.
    edges = np.zeros((2 * count, EDGE_FIELDS), np.int64)
    edges[:count, COLUMN] = column_start(rows.columns.astype(np.int64), rows.lift)
    edges[:count, SHIFT] = rows.shifts
    edges[:count, SLOT] = lanes * np.arange(count)
    return Listing(np.append(rows.firsts, count).astype(np.int64), edges, with_spare(syndrome))


@traced
def _list_edge(listing: Listing, place: int, rows: Rows, edge: int, lanes: int) -> None:
    listing.edges[EDGE_FIELDS * place + COLUMN] = column_start(rows.columns[edge], rows.lift)
    listing.edges[EDGE_FIELDS * place + SHIFT] = rows.shifts[edge]
    listing.edges[EDGE_FIELDS * place + SLOT] = edge * lanes


@traced
def _copy_edge(target: Rows, place: int, rows: Rows, edge: int) -> None:
    target.columns[place] = rows.columns[edge]
    target.shifts[place] = rows.shifts[edge]


@subroutine
def sort_edges(rows: Rows, lanes: int, may_rest: np.ndarray, turn: int, listing: Listing, resting: Rows) -> None:
    """Put each edge in the listing, or among the resting ones. may_rest has a bool for each block column."""
    listed = rested = 0
    for row in range(len(rows.firsts)):
        heavy = rows.ends[row] - rows.firsts[row] > EXACT_DEGREE
        resting.firsts[row] = rested
        for edge in range(rows.firsts[row], rows.ends[row]):
            column = rows.columns[edge]
            if heavy and may_rest[column] and (column + turn) % WAKING_TURNS:
                _copy_edge(resting, rested, rows, edge)
                rested += 1
            else:
                _list_edge(listing, listed, rows, edge, lanes)
                listed += 1
        listing.starts[row + 1] = listed
        resting.ends[row] = rested
