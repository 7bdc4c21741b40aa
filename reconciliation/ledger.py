"""What both sides keep of one reconciliation: the string that will be hashed, and every bit that it has cost."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from ..common.hashing.polynomial import BLOCK_HASH_BYTES
from ..common.samples.randomness import Stream
from ..common.security.leak import REPLY_BITS, Leak

# What each coded word leaks beside its parity: its hash, and one reply.
BLOCK_OVERHEAD_BITS = 8 * BLOCK_HASH_BYTES + REPLY_BITS


class BlockPlan(Protocol):
    """What any method's plan says about its blocks."""

    @property
    def quadratures(self) -> int:
        """The quadratures in all blocks together."""

    @property
    def block_count(self) -> int:
        """The number of blocks, which are numbered from 0 in the order of sending."""

    def block_quadratures(self, block: int) -> int:
        """Return the length of one block. The first is the longest."""


class EncodedBlock(NamedTuple):
    """What Bob makes of one block, as uint8: his bits in a packed row for each slice, and what he sends of them."""

    planes: np.ndarray
    parity: np.ndarray
    rotation: np.ndarray | None = None


class Ledger(ABC):
    """One side's string and count of the leak. Each side works out every size from the plan, and trusts no message."""

    # Whether Bob sends a rotation of his samples before each block's parity.
    rotates = False

    def __init__(self, plan: BlockPlan, string: np.ndarray) -> None:
        self.plan = plan
        self.string = string
        self.leak = Leak()
        self.requests = 0

    @property
    def block_sizes(self) -> list[int]:
        """The length of each block, in quadratures."""
        return [self.plan.block_quadratures(block) for block in range(self.plan.block_count)]

    @property
    @abstractmethod
    def digests(self) -> tuple[str, ...]:
        """The digests of the codes that this side built from the plan."""

    @property
    def slices(self) -> int:
        """The bits of Bob's string for each quadrature."""
        return 1

    @property
    def coded_slices(self) -> int:
        """How many of those are protected by a code."""
        return 1

    def slice_rates(self) -> list[float]:
        """Return each slice's rate after all extra parity, in bits per quadrature. A rotation has no slices."""
        return []

    @abstractmethod
    def encode_samples(
        self, block: int, samples: np.ndarray, deviation_steps: float, stream: Stream, hash_point: bytes
    ) -> EncodedBlock:
        """At Bob: turn a block's int16 samples into bits, store them, and return them with their first parity."""

    @abstractmethod
    def open_block(self, block: int) -> int:
        """Charge a block's first parity, and return its size in bytes."""

    @abstractmethod
    def grant(self, block: int, part: int) -> int | None:
        """Charge the answer to one more request, and return its size in bytes. None if there is none to give."""

    @abstractmethod
    def extra_parity(self, block: int, part: int) -> np.ndarray:
        """At Bob: the answer that was last granted."""

    def close_block(self, block: int) -> None:  # noqa: B027
        """At Bob: Alice has the block, and will ask no more about it."""

    @abstractmethod
    def store(self, block: int, planes: np.ndarray) -> None:
        """Put a block's bits in the string. They are one packed row for each slice, in the code's order."""

    @abstractmethod
    def entropy(self, quadratures_per_signal: int) -> float:
        """Ĥ, in bits per quadrature."""
