"""The decoder on the CPU."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...common.simd.allocation import aligned_zeros
from ..codes.code import Code
from ..codes.syndromes import SPARE_BYTES, Rows, with_spare
from .arithmetic import NARROW_LANES, certain_llrs
from .extension import Extension
from .interface import Attempt, Graph, Start, Task
from .kernels import Word, decode, decode_extended
from .layers import MARGIN, SCRATCH_LENGTH
from .schedule import RESTING_DEGREE, list_all_edges


def start_from(llrs: np.ndarray, lift: int) -> Start:
    """Begin from fixed-point LLRs, one for each bit of a code with no extension."""

    def write_llrs(beliefs: np.ndarray, stride: int) -> None:
        shape = (len(llrs) // lift, lift)
        strides = (stride * llrs.itemsize, llrs.itemsize)
        np.lib.stride_tricks.as_strided(beliefs, shape, strides)[:] = llrs.reshape(shape)

    return Start(llrs.dtype, write_llrs)


def _message_count(graph: Graph) -> int:
    return graph.block_edges * max(graph.code.lift, NARROW_LANES)


class Workspace:
    """Room for the beliefs of any one of the graphs, in either format."""

    def __init__(self, graphs: Iterable[Graph]) -> None:
        sizes = [(graph.code.block_columns * (graph.code.lift + 2 * MARGIN), _message_count(graph)) for graph in graphs]
        lengths = [*np.max([(0, 0), *sizes], axis=0), SCRATCH_LENGTH]
        self._posteriors, self._messages, self._scratch = (aligned_zeros(int(length), np.int16) for length in lengths)

    def beliefs(self, code: Code) -> np.ndarray:
        """A view of shape (block columns, lift)."""
        stride = code.lift + 2 * MARGIN
        return self._posteriors[: code.block_columns * stride].reshape(-1, stride)[:, MARGIN:-MARGIN]

    def _begin(self, graph: Graph, start: Start, is_faint: bool) -> None:
        self._posteriors = self._posteriors.view(start.dtype)
        self._messages = self._messages.view(start.dtype)
        self._scratch = self._scratch.view(start.dtype)
        # Faint rows fill only half their room.
        unused = graph.extension.edge_count // 2 if graph.extension and is_faint else 0
        self._messages[: _message_count(graph) - unused].view(np.uint8)[:] = 0  # As bytes, NumPy uses memset.
        start.write_llrs(self._posteriors[MARGIN:], graph.code.lift + 2 * MARGIN)

    def attempt(self, task: Task) -> Attempt:
        """Decode one word until it meets its syndrome or stalls. Its beliefs stay here for the next attempt."""
        code, extension = task.graph
        if task.start:
            self._begin(task.graph, task.start, bool(task.extension_rows and task.extension_rows.is_faint))
        if task.known:
            positions, values = task.known
            self.beliefs(code)[np.divmod(positions, code.lift)] = certain_llrs(values, self._posteriors.dtype)
        rows = Rows(task.row_starts[:-1], task.row_starts[1:], code.columns, code.shifts, code.lift)
        word = self._word(code, task.syndrome)
        listing = list_all_edges(rows, NARROW_LANES // self._posteriors.itemsize, task.syndrome)
        if extension and task.extension_rows:
            starts, weights, is_faint = task.extension_rows
            messages = self._messages[code.edge_count :]
            extended = Extension(starts, extension.columns, extension.shifts, weights, messages, is_faint)
            iterations, unsatisfied = decode_extended(word, rows, listing, *task.limits, extended)
        else:
            is_heavy = np.bincount(code.columns, minlength=code.block_columns) >= RESTING_DEGREE
            resting = Rows._make([*map(np.empty_like, rows[:-1]), code.lift])
            iterations, unsatisfied = decode(word, rows, listing, *task.limits, is_heavy, resting)
        twice_over = word.decisions[:-SPARE_BYTES].reshape(code.block_columns, 2, -1)
        return Attempt(iterations, unsatisfied, twice_over[:, 0].flatten())

    def _word(self, code: Code, syndrome: np.ndarray) -> Word:
        return Word(
            self._posteriors,
            self._messages,
            self._scratch,
            with_spare(syndrome),
            failures=np.empty(len(syndrome) + SPARE_BYTES, np.uint8),
            decisions=np.empty(code.length_bits // 4 + SPARE_BYTES, np.uint8),
            settled=np.empty(code.block_columns, bool),
        )


class CpuDevice:
    """A Device that decodes in the calling thread, and reuses its workspaces."""

    batch_blocks = 1

    def __init__(self, graphs: list[Graph]) -> None:
        self._graphs = graphs
        self._spare: list[Workspace] = []

    def reserve(self) -> Workspace:
        """Return a spare workspace, or a new one. The CPU always has room."""
        try:
            return self._spare.pop()
        except IndexError:
            return Workspace(self._graphs)

    def release(self, workspace: Workspace) -> None:
        """Keep a finished block's workspace for the next one."""
        self._spare.append(workspace)

    def attempt(self, work: Sequence[tuple[Task, Workspace]]) -> list[Attempt]:
        """Carry out the tasks one after another."""
        return [workspace.attempt(task) for task, workspace in work]
