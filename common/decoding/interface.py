"""What every decoder pool offers, whether it runs on threads, GPUs or a cluster."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .block import Outcome
from .context import Context


class DecoderPool(Protocol):
    """Decodes blocks in any order. A block's outcomes depend on its own data alone, never on the pool."""

    blocks_in_flight: int

    def submit(self, block: int, samples: np.ndarray, parity: np.ndarray) -> None: ...

    def add_parity(self, block: int, parity: np.ndarray) -> None:
        """Continue a block whose last outcome was Stalled."""

    def collect(self) -> list[Outcome]:
        """The outcomes since the last call, without waiting."""

    def close(self) -> None: ...


class Backend(Protocol):
    name: str
    # The number of decoders that --block-length auto plans for.
    planned_decoders: int

    def open_pool(self, context: Context, notify: Callable[[], None]) -> DecoderPool:
        """notify is called, from any thread, when there is something to collect."""

    def close(self) -> None: ...
