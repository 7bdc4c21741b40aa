"""A slice's multi-edge-type code as the decoder likes it: a core, and an extension whose own bits are only weights."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...common.simd.target import kernel
from ...common.simd.vectors import store
from ..codes.code import Code
from ..decoding.arithmetic import WIDE_LANES, load
from ..decoding.extension import MAX_ROW_DEGREE, to_weights
from ..decoding.interface import Graph, WeightedRows


@kernel
def _rotate_into(columns: np.ndarray, shifts: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    """Set rows[places[i], t] = columns[i, (t + shifts[i]) mod lift], for int16."""
    lift = columns.shape[1]
    for index in range(len(columns)):
        start = index * lift
        for lane in range(0, lift, WIDE_LANES):
            first = (lane + shifts[index]) & (lift - 1)
            if first + WIDE_LANES <= lift:
                store(rows, places[index] * lift + lane, load(columns, start + first))
            else:
                for step in range(WIDE_LANES):
                    rows[places[index], lane + step] = columns[index, (first + step) & (lift - 1)]


@dataclass(frozen=True, eq=False)
class MultiEdge:
    """own_edges has, for each row of the extension, the whole code's edge to that row's own column."""

    whole: Code
    core: Code
    extension: Code
    own_edges: np.ndarray

    @property
    def graph(self) -> Graph:
        """The core and the extension, as the decoder takes them."""
        return Graph(self.core, self.extension)

    def rows(
        self, row_starts: np.ndarray, syndrome: np.ndarray, llrs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, WeightedRows]:
        """From the whole code's rows after any splits, and its 16-bit LLRs: the core's rows and syndrome, and the rest.

        The half of a split row that has no own bit gets the weight of a certain one.
        """
        lift = self.core.lift
        core_edges = len(self.core.columns)
        core_rows = int(np.searchsorted(row_starts, core_edges))
        later = row_starts[core_rows:]
        cut = core_rows * lift // 8
        weights = np.empty((len(later) - 1, lift), np.int16)
        own_llrs = llrs[self.core.length_bits :].reshape(-1, lift)
        places = np.searchsorted(later, self.own_edges, "right") - 1
        if len(places) < len(weights):
            weights[:] = np.iinfo(np.int16).max
        _rotate_into(own_llrs, self.whole.shifts[self.own_edges], places, weights)
        to_weights(weights.reshape(-1), syndrome[cut:], is_faint=False)
        starts = (later - core_edges - np.searchsorted(self.own_edges, later)).astype(np.int32)
        return row_starts[: core_rows + 1], syndrome[:cut], WeightedRows(starts, weights.reshape(-1))

    def word(self, core_bits: np.ndarray, first_syndrome: np.ndarray) -> np.ndarray:
        """The whole packed word, from its core and its syndrome before any split."""
        lift = self.core.lift
        count = len(self.own_edges)
        rotated = self.extension.syndrome(core_bits) ^ first_syndrome[self.core.block_rows * lift // 8 :]
        each = np.arange(count + 1, dtype=np.int32)
        back = -self.whole.shifts[self.own_edges] % lift
        return np.concatenate([core_bits, Code(lift, count, each, each[:-1], back).syndrome(rotated)])


@lru_cache(maxsize=64)
def as_multi_edge(code: Code, extension_rows: int) -> MultiEdge | None:
    """None if the code has no extension, or one whose rows are too heavy to be updated as such."""
    core_rows = code.block_rows - extension_rows
    core_columns = code.block_columns - extension_rows
    core_edges = code.row_starts[core_rows]
    own = code.columns >= core_columns
    starts = (code.row_starts[core_rows:] - core_edges - np.arange(extension_rows + 1)).astype(np.int32)
    if extension_rows == 0 or np.diff(starts).max() > MAX_ROW_DEGREE:
        return None
    columns = code.columns[~own]
    shifts = code.shifts[~own]
    core = Code(code.lift, core_columns, code.row_starts[: core_rows + 1], columns[:core_edges], shifts[:core_edges])
    extension = Code(code.lift, core_columns, starts, columns[core_edges:], shifts[core_edges:])
    return MultiEdge(code, core, extension, np.flatnonzero(own))
