"""Showing a run in the terminal as its steps go."""

import time
from functools import cache

from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn

from ..common.events import (
    STEPS,
    Advanced,
    BinEstimate,
    Compiling,
    Estimates,
    Event,
    Listening,
    Remark,
    StepBegun,
    StepFinished,
)
from .console import messages, show_table, warn
from .wording import number, scaled

# Without a terminal there is no bar, so a long step writes a line this often.
_LOG_INTERVAL_S = 5.0


@cache
def announce_compiling() -> None:
    """Say, once in a process, that kernels are being compiled."""
    messages.print("Compiling kernels for this machine. That takes about ten seconds, once.", style="dim")


class RunDisplay:
    """Follows one actor's steps, and passes on everyone's warnings."""

    def __init__(self, followed_role: str, show_addresses: bool = False) -> None:
        self._role = followed_role
        self._show_addresses = show_addresses
        columns = (
            *(TextColumn("{task.description}", markup=False), BarColumn(bar_width=None), TaskProgressColumn()),
            *(TextColumn("{task.fields[pace]}", markup=False),),
        )
        self._bars = Progress(*columns, console=messages, transient=True, disable=not messages.is_terminal)
        self._task: TaskID | None = None
        self._compilers: set[str] = set()
        self._done = 0.0
        self._held: list[Estimates] = []
        self._title = ""
        self._unit = ""
        self._total = 0
        self._started = 0.0
        self._done_before = 0.0
        self._logged = 0.0

    def __enter__(self) -> "RunDisplay":
        return self

    def __exit__(self, *_: object) -> None:
        self._end_step()

    def __call__(self, role: str, event: Event) -> None:
        match event:
            case Compiling():
                self._note_compiling(role, event.is_finished)
            case Remark(event="warning"):
                warn(event.text)
            case _ if role != self._role:
                return
            case Remark():
                messages.print(event.text)
            case Listening() if self._show_addresses:
                messages.print(f"Waiting for Bob on {event.address}")
            case Estimates():
                self._held.append(event)  # Shown under the line that ends the step.
            case StepBegun():
                self._begin_step(event.step, event.total)
            case Advanced():
                self._advance(event.done)
            case StepFinished():
                rate = self._rate(self._total, event.seconds) if event.seconds >= 0.05 and self._total else ""
                messages.print(f"{self._title:<26}{event.seconds:7.2f} s  {rate}".rstrip())
                self._end_step()

    def _rate(self, done: float, seconds: float) -> str:
        return scaled(done / max(seconds, 1e-3), f" {self._unit}/s").replace("  ", " ")

    def _begin_step(self, step: int, total: int) -> None:
        self._end_step()
        _, title, self._unit = STEPS[step - 1]
        self._title = f"{step}/6 {title}"
        self._total = total
        self._done = 0.0
        self._time_from_now()
        self._task = self._bars.add_task(self._title, total=total, pace=self._pace())
        if messages.is_terminal:
            self._bars.start()

    def _time_from_now(self) -> None:
        self._started = self._logged = time.monotonic()
        self._done_before = self._done

    def _note_compiling(self, role: str, is_finished: bool) -> None:
        """Any actor that compiles holds up the step, so that time says nothing of its pace."""
        announce_compiling()
        (self._compilers.discard if is_finished else self._compilers.add)(role)
        self._time_from_now()
        self._advance(self._done)

    def _pace(self) -> str:
        if self._compilers:
            return "compiling kernels"
        timed = self._done - self._done_before
        seconds = time.monotonic() - self._started
        return (
            f"{self._rate(timed, seconds)}, {seconds * (self._total - self._done) / timed:.0f} s left" if timed else ""
        )

    def _advance(self, done: float) -> None:
        self._done = done
        if self._task is None:
            return
        self._bars.update(self._task, completed=done, pace=self._pace())
        if not messages.is_terminal and time.monotonic() - self._logged > _LOG_INTERVAL_S and done:
            self._logged = time.monotonic()
            messages.print(f"{self._title}: {done / self._total:.0%}, {self._pace()}")

    def _end_step(self) -> None:
        if self._task is not None:
            self._bars.remove_task(self._task)
            self._task = None
            if messages.is_terminal:
                self._bars.stop()
        while self._held:
            _show_estimates(self._held.pop().bins)


def _show_estimates(bins: list[BinEstimate]) -> None:
    names = {"transmissivity": "T", "excess_noise": "ξ", "snr": "SNR", "i_ab": "I_AB", "holevo": "χ_BE"}
    if len(bins) == 1:
        worst = {"transmissivity_low": "T ≥", "excess_noise_high": "ξ ≤", "holevo_bound": "χ_BE ≤"}
        messages.print(
            "    " + ", ".join(f"{title} = {number(bins[0].figures[name])}" for name, title in names.items())
        )
        messages.print(
            "    at worst " + ", ".join(f"{title} {number(bins[0].figures[name])}" for name, title in worst.items())
        )
        return
    names["holevo_bound"] = "at worst"
    rows = (
        [row.bin, row.signals, *(number(row.figures[name]) for name in names), "dropped" if row.reason else ""]
        for row in bins
    )
    show_table(["Bin", "Signals", *names.values(), ""], rows, messages)
