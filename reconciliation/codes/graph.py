"""Growing a quasi-cyclic Tanner graph edge by edge.

Only integers and a generator written out here decide the result, so it is the same on every platform.
Any change to what this file produces, or to the order of splits, needs a new CONSTRUCTION number in description.py.
"""

from typing import Any, NamedTuple

import numpy as np

from ...common.simd.target import kernel, subroutine
from ...common.simd.tracing import traced

# Cycles of up to this many columns are searched for, shortest first, until the visits run out.
_MAX_CYCLE_COLUMNS = 16
_VISITS_PER_EDGE = 2500
# A cycle's ACE (Tian et al. 2004) is the sum of degree − 2 over its columns: the edges that can rescue it.
_MAX_ACE = 8
_FOUR_CYCLE_PENALTY = 1 << 40
_MOST_PATHS = 8 * _VISITS_PER_EDGE
_PATH_FIELDS = 4
_STATE_STEP = 0x9E3779B97F4A7C15


def _scrambled(state: Any) -> Any:
    """The output of the SplitMix64 generator, for a uint64 state in a traced helper or an array of them."""
    mixed = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9
    mixed = (mixed ^ (mixed >> 27)) * 0x94D049BB133111EB
    return mixed ^ (mixed >> 31)


@traced
def _next_word(state: np.ndarray) -> np.uint64:
    state[0] += _STATE_STEP
    return _scrambled(state[0])


@subroutine
def _draw(state: np.ndarray, bound: int) -> int:
    """The generator's next number below bound."""
    return np.int64(_next_word(state) % np.uint64(bound))  # type: ignore[return-value]


@kernel
def _deal(
    state: np.ndarray,
    owners: np.ndarray,
    in_core: np.ndarray,
    core_rows: int,
    fill: np.ndarray,
    last_column: np.ndarray,
    edge_rows: np.ndarray,
) -> None:
    """Give each edge the emptiest row of its type that its column does not meet yet."""
    for edge in range(len(owners)):
        low = 0 if in_core[edge] else core_rows
        high = core_rows if in_core[edge] else len(fill)
        best = -1
        row = low + _draw(state, high - low)
        for _ in range(high - low):
            if last_column[row] != owners[edge] and (best < 0 or fill[row] < fill[best]):
                best = row
            row = row + 1 if row + 1 < high else low
        edge_rows[edge] = best
        fill[best] += 1
        last_column[best] = owners[edge]


def place_edges(
    core_degrees: np.ndarray, extension_degrees: np.ndarray, core_rows: int, extension_rows: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The block row of every edge, column by column, and where each column's edges start.

    Rows are filled evenly. Each extension row gets a last column of its own, of degree 1.
    """
    state = np.full(1, seed, np.uint64)
    rows = core_rows + extension_rows
    degrees = core_degrees + extension_degrees
    starts = np.cumsum(np.concatenate([[0], degrees, np.ones(extension_rows, np.int64)]))
    owners = np.repeat(np.arange(len(degrees)), degrees)
    in_core = np.arange(len(owners)) - starts[owners] < core_degrees[owners]
    edge_rows = np.append(np.zeros(len(owners), np.int64), np.arange(core_rows, rows))
    _deal(state, owners, in_core, core_rows, np.zeros(rows, np.int64), np.full(rows, -1), edge_rows)
    _mix(state, edge_rows, starts, owners, core_rows)
    return edge_rows, starts


@kernel
def _mix(state: np.ndarray, edge_rows: np.ndarray, starts: np.ndarray, owners: np.ndarray, core_rows: int) -> None:
    """Swap the rows of random pairs of edges of one type, so that the graph is a fair draw from its ensemble.

    Degree-2 columns dealt out evenly, or in a staircase, fall about 0.01 in rate short of density evolution.
    """
    edges = len(owners)
    for _ in range(8 * edges):
        one = _draw(state, edges)
        two = _draw(state, edges)
        allowed = (edge_rows[one] < core_rows) == (edge_rows[two] < core_rows)
        for mine, other in ((one, two), (two, one)):
            for edge in range(starts[owners[mine]], starts[owners[mine] + 1]):
                allowed = allowed and edge_rows[edge] != edge_rows[other]
        if allowed:
            edge_rows[one], edge_rows[two] = edge_rows[two], edge_rows[one]


class _Search(NamedTuple):
    """Room for the search for cycles. A path is its last edge, its sum of shifts, its ACE and its count of columns.

    closing has, for each column, its edge into the present row or −1. touched lists the shifts that have a penalty.
    """

    paths: np.ndarray
    penalties: np.ndarray
    closing: np.ndarray
    touched: np.ndarray


@traced
def _put_path(paths: np.ndarray, place: int, *fields: int) -> None:
    for field, value in enumerate(fields):
        paths[_PATH_FIELDS * place + field] = value


@traced
def _path(paths: np.ndarray, place: int) -> tuple[int, ...]:
    return tuple(paths[_PATH_FIELDS * place + field] for field in range(_PATH_FIELDS))


def choose_shifts(
    edge_rows: np.ndarray,
    starts: np.ndarray,
    row_edges: np.ndarray,
    row_starts: np.ndarray,
    edge_columns: np.ndarray,
    lift: int,
    seed: int,
) -> np.ndarray:
    """Give each edge in turn the shift that closes the least harmful cycles with the edges before it.

    A cycle of the base graph survives lifting when its alternating sum of shifts is 0 mod lift. Four-cycles weigh
    most; a longer cycle weighs more the shorter it is and the lower its ACE. row_edges lists each row's edges in order.
    """
    shifts = np.zeros(len(edge_rows), np.int64)
    search = _Search(
        paths=np.empty(_PATH_FIELDS * _MOST_PATHS, np.int64),
        penalties=np.zeros(lift, np.int64),
        closing=np.full(len(starts), -1),
        touched=np.empty(len(edge_rows) * 64 + _VISITS_PER_EDGE, np.int64),
    )
    _search(np.full(1, seed + 1, np.uint64), edge_rows, starts, row_edges, row_starts, edge_columns, search, shifts)
    return shifts


@kernel
def _search(
    state: np.ndarray,
    edge_rows: np.ndarray,
    starts: np.ndarray,
    row_edges: np.ndarray,
    row_starts: np.ndarray,
    edge_columns: np.ndarray,
    search: _Search,
    shifts: np.ndarray,
) -> None:
    paths, penalties, closing, touched = search
    lift = len(penalties)
    for edge in range(len(edge_rows)):
        column = edge_columns[edge]
        target = edge_rows[edge]
        for index in range(row_starts[target], row_starts[target + 1]):
            closing[edge_columns[row_edges[index]]] = row_edges[index]
        head = tail = visits = marks = 0
        for earlier in range(starts[column], edge):
            _put_path(paths, tail, earlier, shifts[earlier], starts[column + 1] - starts[column] - 2, 1)
            tail += 1
        while head < tail:
            arrival, shift_sum, path_ace, path_columns = _path(paths, head)
            if path_columns > 1 and visits >= _VISITS_PER_EDGE:
                break
            length = path_columns + 1
            for index in range(row_starts[edge_rows[arrival]], row_starts[edge_rows[arrival] + 1]):
                step = row_edges[index]
                if step >= starts[column]:
                    break
                visits += 1
                through = edge_columns[step]
                total = shift_sum - shifts[step]
                ace = path_ace + starts[through + 1] - starts[through] - 2
                if step == arrival or (length > 2 and ace > _MAX_ACE):
                    continue
                if closing[through] >= 0 and marks < len(touched):
                    touched[marks] = (total + shifts[closing[through]]) & (lift - 1)
                    weight = 1 << max(0, 34 - 2 * min(ace, _MAX_ACE) - length)
                    penalties[touched[marks]] += weight + (_FOUR_CYCLE_PENALTY if length == 2 else 0)
                    marks += 1
                if length < _MAX_CYCLE_COLUMNS and ace <= _MAX_ACE:
                    for onward in range(starts[through], starts[through + 1]):
                        if onward != step and edge_rows[onward] != target and tail < _MOST_PATHS:
                            _put_path(paths, tail, onward, total + shifts[onward], ace, length)
                            tail += 1
            head += 1
        best = origin = _draw(state, lift)
        for offset in range(1, lift):
            if penalties[best] == 0:
                break
            if penalties[(origin + offset) & (lift - 1)] < penalties[best]:
                best = (origin + offset) & (lift - 1)
        shifts[edge] = best
        for mark in range(marks):
            penalties[touched[mark]] = 0
        for index in range(row_starts[target], row_starts[target + 1]):
            closing[edge_columns[row_edges[index]]] = -1


def shuffle_keys(count: int, seed: int) -> np.ndarray:
    """Return so many pseudo-random int64 below 2³⁰, to sort by. They are the same on every platform."""
    states = np.arange(1, count + 1, dtype=np.uint64) * _STATE_STEP + (seed + 2)
    return (_scrambled(states) % (1 << 30)).astype(np.int64)
