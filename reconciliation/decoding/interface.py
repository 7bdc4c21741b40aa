"""What a method of reconciliation asks of a decoder, and what every pool offers: threads, GPUs or a cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..codes.code import Code
from ..ledger import BlockPlan


class Graph(NamedTuple):
    """A code, and perhaps an extension: more rows over its columns, each with a further bit of its own."""

    code: Code
    extension: Code | None = None

    @property
    def block_edges(self) -> int:
        """The number of circulants that hold messages, in the code and its extension."""
        return len(self.code.columns) + (len(self.extension.columns) if self.extension else 0)


class Start(NamedTuple):
    """The beginning of a word's decoding.

    write_llrs(beliefs, stride) puts the LLRs of block column c at beliefs[c·stride:], in the format of dtype.
    """

    dtype: np.dtype
    write_llrs: Callable[[np.ndarray, int], None]


class WeightedRows(NamedTuple):
    """An extension after any row splits: where its rows start, and their checks' weights from extension.to_weights."""

    row_starts: np.ndarray
    weights: np.ndarray
    is_faint: bool = False


@dataclass(frozen=True)
class Task:
    """One attempt at a word. With no `start` it goes on from the beliefs where the last attempt stopped.

    row_starts and syndrome (packed) are those of the code after any row splits. limits is (iterations without
    progress, iterations in all). known is (positions, bits) of the bits that have just been disclosed.
    A graph with an extension needs extension_rows, and row_starts and syndrome are then its core's alone.
    """

    graph: Graph
    row_starts: np.ndarray
    syndrome: np.ndarray
    limits: tuple[int, int]
    start: Start | None = None
    known: tuple[np.ndarray, np.ndarray] | None = None
    extension_rows: WeightedRows | None = None


def iteration_limits(expected: int, extended: bool) -> tuple[int, int]:
    """Return a Task's limits for a word that should take so many iterations. Past them, Alice asks for parity."""
    return 2 + expected // 25 if extended else 6 + expected // 4, 30 + 3 * expected


@dataclass(frozen=True)
class Attempt:
    """bits are the packed hard decisions, whether or not they meet the syndrome."""

    iterations: int
    unsatisfied: int
    bits: np.ndarray


@dataclass(frozen=True)
class Stalled:
    """part names what the block needs more parity for: a slice, or a kind of parity."""

    block: int
    part: int


@dataclass(frozen=True)
class Decoded:
    """planes has a row of Bob's packed bits for each slice. sums is (Σx², Σxy, Σy²) if the method recovers y.

    If the code takes the bits in another order, `word` has them in that.
    """

    block: int
    planes: np.ndarray
    iterations: list[int]
    sums: tuple[int, int, int] = (0, 0, 0)
    word: np.ndarray | None = None


Outcome = Stalled | Decoded


class Block(Protocol):
    """One block on its way through Alice's decoder. Nothing in it depends on where the arithmetic runs."""

    @property
    def outcome(self) -> Outcome | None:
        """None while there is decoding to do."""

    def task(self) -> Task:
        """Return the next attempt to make. There is one for as long as the outcome is None."""

    def record(self, attempt: Attempt) -> None:
        """Take the result of that attempt, which may decode the block, stall it, or leave more to do."""

    def add_parity(self, parity: np.ndarray) -> None:
        """Take the answer to the last Stalled. Decoding then goes on from the beliefs that it had."""


class Context(Protocol):
    """What is the same for every block of a reconciliation. It is a dataclass, small enough to send to a worker."""

    @property
    def plan(self) -> BlockPlan:
        """The blocks that Alice and Bob have agreed on."""

    @property
    def block_quadratures(self) -> int:
        """The length of the longest block, by which a pool sizes its batches."""

    @property
    def hash_point(self) -> bytes:
        """The key of the hash that tells whether a block was decoded rightly."""

    @property
    def graphs(self) -> list[Graph]:
        """Every graph that a task may have, so that a device can make room for them beforehand."""

    def new_block(self, index: int, samples: np.ndarray, parity: np.ndarray) -> Block:
        """Start a block from Alice's int16 samples and Bob's first parity, as uint8."""


class Device(Protocol):
    """Somewhere to run the decoder. Several threads may use one device, each with its own workspaces."""

    @property
    def batch_blocks(self) -> int:
        """How many tasks one call of `attempt` should get."""

    def reserve(self) -> Any:
        """A workspace for one more block, or None if there is no room just now."""

    def release(self, workspace: Any) -> None:
        """Take back the workspace of a block that is decoded."""

    def attempt(self, work: Sequence[tuple[Task, Any]]) -> list[Attempt]:
        """Carry out each task in its workspace."""


class DecoderPool(Protocol):
    """Decodes blocks in any order. A block's outcomes depend on its own data alone, never on the pool."""

    blocks_in_flight: int

    def submit(self, block: int, samples: np.ndarray, parity: np.ndarray) -> None:
        """Start to decode a block, from Alice's int16 samples and Bob's first parity."""

    def add_parity(self, block: int, parity: np.ndarray) -> None:
        """Continue a block whose last outcome was Stalled."""

    def collect(self) -> list[Outcome]:
        """The outcomes since the last call, without waiting."""

    def close(self) -> None:
        """Stop decoding, and drop any blocks that are under way."""


class Backend(Protocol):
    """A kind of hardware, which opens a pool for each reconciliation. name is what the report calls it."""

    name: str
    # The number of decoders that --block-length auto plans for.
    planned_decoders: int

    def open_pool(self, context: Context, notify: Callable[[], None]) -> DecoderPool:
        """Start a pool for one reconciliation. It calls notify, from any thread, when it has an outcome."""

    def close(self) -> None:
        """Free what outlives a pool, such as a cluster."""


def decode_until_outcome(device: Device, block: Block, workspace: Any) -> Outcome:
    """Drive a block until it is decoded or needs parity."""
    while (outcome := block.outcome) is None:
        block.record(device.attempt([(block.task(), workspace)])[0])
    return outcome
