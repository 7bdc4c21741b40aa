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
    """Room for the beliefs of any one of the codes."""

    def __init__(self, codes: Iterable[Code]) -> None:
        sizes = np.array([(0, 0), *((c.block_columns * (c.lift + 2 * MARGIN), c.edge_count) for c in codes)]).max(
            axis=0
        )
        self.posteriors, self.messages = (aligned_zeros(int(size), np.int16) for size in sizes)
        self.scratch = aligned_zeros(SCRATCH_LENGTH, np.int16)

    def start(self, code: Code, llrs: np.ndarray) -> None:
        """Begin from int16 LLRs, one for each bit of the code."""
        self.beliefs(code)[:] = llrs.reshape(-1, code.lift)
        self.forget_messages(code)

    def forget_messages(self, code: Code) -> None:
        self.messages[: code.edge_count].view(np.uint8)[:] = 0  # As bytes, NumPy uses memset.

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
            look_up_llrs(block.samples, block.planes, index, table, code.block_columns, code.lift, workspace.posteriors)
            workspace.forget_messages(code)
        return workspace.decode(code, block.row_starts, block.syndrome, block.limits)
