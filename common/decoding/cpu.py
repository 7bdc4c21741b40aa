"""The decoder on the CPU."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..codes.code import Code
from ..simd.memory import aligned_zeros
from .block import Attempt, Block
from .context import Context
from .kernels import decode, look_up_llrs
from .layers import MARGIN, SCRATCH_LENGTH


class Workspace:
    """Room for the beliefs of any one of the codes, in either format."""

    def __init__(self, codes: Iterable[Code]) -> None:
        sizes = [(code.block_columns * (code.lift + 2 * MARGIN), code.edge_count) for code in codes]
        lengths = [*np.max([(0, 0), *sizes], axis=0), SCRATCH_LENGTH]
        self.posteriors, self.messages, self.scratch = (aligned_zeros(int(length), np.int16) for length in lengths)

    def clear(self, code: Code, dtype: np.dtype) -> None:
        """Forget the messages, and take up the format of this element type."""
        self.posteriors, self.messages, self.scratch = (
            array.view(dtype) for array in (self.posteriors, self.messages, self.scratch)
        )
        self.messages[: code.edge_count].view(np.uint8)[:] = 0  # As bytes, NumPy uses memset.

    def start(self, code: Code, llrs: np.ndarray) -> None:
        """Begin from fixed-point LLRs, one for each bit of the code."""
        self.clear(code, llrs.dtype)
        self.beliefs(code)[:] = llrs.reshape(-1, code.lift)

    def beliefs(self, code: Code) -> np.ndarray:
        stride = code.lift + 2 * MARGIN
        return self.posteriors[: code.block_columns * stride].reshape(-1, stride)[:, MARGIN:-MARGIN]

    def decode(self, code: Code, row_starts: np.ndarray, syndrome: np.ndarray, limits: tuple[int, int]) -> Attempt:
        bits = np.empty(code.length_bits // 8, np.uint8)
        graph = row_starts, code.columns, code.shifts, code.lift
        iterations, unsatisfied = decode(self.posteriors, self.messages, *graph, syndrome, *limits, self.scratch, bits)
        return Attempt(iterations, unsatisfied, bits)


class CpuDevice:
    batch_blocks = 1

    def __init__(self, context: Context) -> None:
        self._context = context
        self._spare: list[Workspace] = []

    def reserve(self) -> Workspace:
        try:
            return self._spare.pop()
        except IndexError:
            return Workspace(self._context.all_codes)

    def release(self, workspace: Workspace) -> None:
        self._spare.append(workspace)

    def attempt(self, blocks: Sequence[Block]) -> list[Attempt]:
        return [self._attempt(block, block.workspace) for block in blocks]

    def _attempt(self, block: Block, workspace: Workspace) -> Attempt:
        code, index = block.code, block.slice_index
        if block.fresh:
            table = self._context.tables[index]
            workspace.clear(code, table.dtype)
            look_up_llrs(block.samples, block.planes, index, table, code.block_columns, code.lift, workspace.posteriors)
        return workspace.decode(code, block.row_starts, block.syndrome, block.limits)
