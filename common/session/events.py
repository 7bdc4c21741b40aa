"""What an actor tells its user as it goes. Events are plain JSON values and never hold key material."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Event = dict[str, Any]
Listener = Callable[[Event], None]

# The name of each step in a report's "seconds", its title, and what its progress counts.
STEPS = (
    ("transmission", "Transmit", "signals"),
    ("detection", "Detect", "signals"),
    ("estimation", "Estimate the channel", "signals"),
    ("bit_error_estimation", "Estimate bit errors", "signals"),
    ("reconciliation", "Reconcile", "quadratures"),
    ("privacy_amplification", "Amplify privacy", "bits"),
)
_UPDATE_S = 0.1


class Progress:
    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._done = self._told_at = 0.0
        self.seconds = {name: 0.0 for name, _, _ in STEPS}

    def tell(self, event: str, **fields: Any) -> None:
        self._listener({"event": event, **fields})

    def note(self, text: str) -> None:
        self.tell("note", text=text)

    def warn(self, text: str) -> None:
        self.tell("warning", text=text)

    @contextmanager
    def step(self, number: int, total: int) -> Iterator[None]:
        start, self._done = time.perf_counter(), 0.0
        self.tell("step", step=number, total=total)
        try:
            yield
        finally:
            self.seconds[STEPS[number - 1][0]] += time.perf_counter() - start
        self.tell("finished", step=number, seconds=time.perf_counter() - start)

    def advance(self, amount: float) -> None:
        self._done += amount
        if time.monotonic() - self._told_at > _UPDATE_S:
            self._told_at = time.monotonic()
            self.tell("progress", done=self._done)
