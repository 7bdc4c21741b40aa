"""What an actor tells its user as it goes. Events never hold key material."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, Field

_LOG = logging.getLogger("cvqkd")
_UPDATE_S = 0.1


class Step(NamedTuple):
    """name is its key in a report's "seconds", and unit is what its progress counts."""

    name: str
    title: str
    unit: str


STEPS = (
    Step("transmission", "Transmit", "signals"),
    Step("detection", "Detect", "signals"),
    Step("estimation", "Estimate the channel", "signals"),
    Step("bit_error_estimation", "Estimate bit errors", "signals"),
    Step("reconciliation", "Reconcile", "quadratures"),
    Step("privacy_amplification", "Amplify privacy", "bits"),
)


class Remark(BaseModel):
    """A sentence for the user. A warning also goes in the report."""

    event: Literal["note", "warning"]
    text: str


class Compiling(BaseModel):
    """The actor has begun to compile a kernel, or has finished one."""

    event: Literal["compiling"] = "compiling"
    is_finished: bool = False


class Listening(BaseModel):
    """The actor has its ports, and waits for its peers there."""

    event: Literal["listening"] = "listening"
    address: str
    quantum_address: str = ""


class StepBegun(BaseModel):
    """A step has started. step counts from 1, and total is in the step's unit."""

    event: Literal["step"] = "step"
    step: int
    total: int


class Advanced(BaseModel):
    """So much of the present step is done, in its unit."""

    event: Literal["progress"] = "progress"
    done: float


class StepFinished(BaseModel):
    """A step has ended without an error."""

    event: Literal["finished"] = "finished"
    step: int
    seconds: float


class BinEstimate(BaseModel):
    """One bin's estimate. figures is Estimate.summary(), and reason says why the bin is dropped, if it is."""

    bin: int
    signals: int
    reason: str | None
    figures: dict[str, float | None]


class Estimates(BaseModel):
    """The estimates of all bins, after step 3 or after reconciliation."""

    event: Literal["estimates"] = "estimates"
    bins: list[BinEstimate]


class RoundEnded(BaseModel):
    """A round of a link that fills a store. reason says why it gave no key, and store is the store's status."""

    event: Literal["round"] = "round"
    key_bits: int = 0
    reason: str | None = None
    seconds: float
    store: dict[str, Any]


Event = Annotated[
    Remark | Compiling | Listening | StepBegun | Advanced | StepFinished | Estimates | RoundEnded,
    Field(discriminator="event"),
]
Listener = Callable[[Event], None]


def log_event(role: str, event: Event) -> None:
    """Pass an event on to the `cvqkd` logger."""
    if isinstance(event, Remark):
        _LOG.log(logging.WARNING if event.event == "warning" else logging.INFO, "%s: %s", role, event.text)
    elif isinstance(event, StepFinished):
        _LOG.info("%s: step %d (%s) took %.2f s", role, event.step, STEPS[event.step - 1].title, event.seconds)


class Progress:
    """Tells a listener of each step, and keeps the steps' times and the warnings for the report.

    fixed_seconds is the part of those times that more signals would not add to: loading kernels and planning codes,
    which come before a step's first advance or after its last.
    """

    def __init__(self, listener: Listener = lambda event: None) -> None:
        self.tell = listener
        self._done = self._told_at = 0.0
        self.seconds = {step.name: 0.0 for step in STEPS}
        self.fixed_seconds = 0.0
        self._advances: list[tuple[float, float]] = []
        self.warnings: list[str] = []

    def note(self, text: str) -> None:
        """Tell the user something that the report need not keep."""
        self.tell(Remark(event="note", text=text))

    def warn(self, text: str) -> None:
        """Warn the user, and keep the warning for the report."""
        if text not in self.warnings:
            self.warnings.append(text)
        self.tell(Remark(event="warning", text=text))

    @contextmanager
    def step(self, number: int, total: int) -> Iterator[None]:
        """Time the step that runs within this, and tell of its start and its end. total is in the step's unit."""
        start = time.perf_counter()
        self._done = 0.0
        self._advances = []
        self.tell(StepBegun(step=number, total=total))
        try:
            yield
        finally:
            self.seconds[STEPS[number - 1].name] += time.perf_counter() - start
        seconds = time.perf_counter() - start
        if len(self._advances) > 2:
            # The first few may have been under way together, so the pace is taken from the later half.
            middle_at, middle = self._advances[len(self._advances) // 2 - 1]
            last_at, last = self._advances[-1]
            self.fixed_seconds += max(seconds - (last_at - middle_at) * last / max(last - middle, 1), 0)
        self.tell(StepFinished(step=number, seconds=seconds))

    def advance(self, amount: float) -> None:
        """Count so much more of the step as done. The listener is told at most ten times a second."""
        self._done += amount
        self._advances.append((time.perf_counter(), self._done))
        if time.monotonic() - self._told_at > _UPDATE_S:
            self._told_at = time.monotonic()
            self.tell(Advanced(done=self._done))
