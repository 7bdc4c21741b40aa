"""One block on its way through Alice's decoder, slice by slice. Nothing here depends on where the arithmetic runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..codes.code import Code
from ..hashing.polynomial import BLOCK_HASH_BYTES, block_hash
from ..slicing.quantiser import empty_planes
from .context import Context
from .parity import first_parity_sizes, helping


@dataclass(frozen=True)
class Attempt:
    """bits are the packed hard decisions, whether or not they meet the syndrome."""

    iterations: int
    unsatisfied: int
    bits: np.ndarray


@dataclass(frozen=True)
class Stalled:
    block: int
    slice_index: int


@dataclass(frozen=True)
class Decoded:
    block: int
    planes: np.ndarray
    iterations: list[int]


Outcome = Stalled | Decoded


class Block:
    def __init__(self, context: Context, index: int, samples: np.ndarray, parity: np.ndarray) -> None:
        self.index, self.samples = index, samples
        self.layout = context.plan.layout(index)
        self._codes, self._hash_point = context.codes[context.plan.layout_index(index)], context.hash_point
        self._parity = np.split(parity, np.cumsum(first_parity_sizes(self.layout))[:-1])
        self.planes = empty_planes(len(self.layout.slices), len(samples))
        for disclosed in self.layout.disclosed:
            self.planes[disclosed, : self.layout.slice_bytes] = self._parity[disclosed]
        self.iterations = [0] * len(self.layout.slices)
        # The device that holds this block's beliefs, and its handle on them.
        self.device: Device | None = None
        self.workspace: Any = None
        self.slice_index = -1
        self._next_slice()

    def _next_slice(self) -> None:
        self.slice_index = next((index for index in self.layout.coded if index > self.slice_index), len(self.planes))
        self.fresh, self.stalled, self._requests = True, False, 0
        if not self.done:
            self.row_starts = self.code.row_starts
            self.syndrome = self._parity[self.slice_index][:-BLOCK_HASH_BYTES].copy()

    @property
    def done(self) -> bool:
        return self.slice_index == len(self.planes)

    @property
    def code(self) -> Code:
        return self._codes[self.slice_index]

    @property
    def limits(self) -> tuple[int, int]:
        """Iterations without progress, and iterations in all, after which more parity is the better buy."""
        choice = self.layout.slices[self.slice_index]
        assert choice is not None
        return 6 + choice.expected_iterations // 4, 30 + 3 * choice.expected_iterations

    @property
    def outcome(self) -> Outcome | None:
        """None while there is decoding to do."""
        if self.done:
            return Decoded(self.index, self.planes, self.iterations)
        return Stalled(self.index, self.slice_index) if self.stalled else None

    def is_right(self, attempt: Attempt) -> bool:
        """A wrong codeword meets the syndrome too, so the hash has the last word."""
        expected = self._parity[self.slice_index][-BLOCK_HASH_BYTES:].tobytes()
        return (
            attempt.unsatisfied == 0
            and block_hash(attempt.bits[: self.layout.slice_bytes], self._hash_point) == expected
        )

    def record(self, attempt: Attempt) -> None:
        self.iterations[self.slice_index] += attempt.iterations
        if self.is_right(attempt):
            self.accept(attempt.bits[: self.layout.slice_bytes])
        else:
            self.fresh, self.stalled = False, True

    def add_parity(self, parity: np.ndarray) -> None:
        """The beliefs stay as they are, so decoding goes on from where it stalled."""
        extra = helping(self.layout, self.slice_index, self.code, self._requests)
        if extra.whole_slice:
            self.accept(parity)
            return
        self.row_starts, self.syndrome = self.code.apply_splits(
            self.row_starts, self.syndrome, extra.first_split, parity
        )
        self.stalled, self._requests = False, self._requests + 1

    def accept(self, bits: np.ndarray) -> None:
        self.planes[self.slice_index, : len(bits)] = bits
        self._next_slice()


class Device(Protocol):
    """Somewhere to run the decoder. Several threads may use one device, each with its own blocks."""

    @property
    def batch_blocks(self) -> int:
        """How many blocks one call of `attempt` should get."""

    def reserve(self) -> Any:
        """A workspace for one more block, or None if there is no room just now."""

    def release(self, workspace: Any) -> None: ...

    def attempt(self, blocks: Sequence[Block]) -> list[Attempt]:
        """Decode each block's present slice: from its LLRs if the block is fresh, or else from where it stopped."""


def decode_until_outcome(device: Device, block: Block) -> Outcome:
    """Drive a block that has a workspace on the device until it is decoded or needs parity."""
    while (outcome := block.outcome) is None:
        block.record(device.attempt([block])[0])
    return outcome
