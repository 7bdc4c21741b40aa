"""Python's collector of cycles, which spends a fifth of the time of importing or compiling to find next to nothing."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collector() -> Iterator[None]:
    """Pause it, and afterwards hide from it all that was made so far. Only for a process that is cvqkd's own."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
