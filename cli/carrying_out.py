"""Carrying out a request in the terminal, as a run, a prediction or a campaign. name is that of its new folder."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from ..common.errors import InputError

if TYPE_CHECKING:
    from ..launch.request import Request
    from ..launch.runs import Ending, Run


@contextlib.contextmanager
def _output_folder(out: Path | None, name: str) -> Iterator[Path]:
    from ..launch.runs import new_output_folder

    folder = out or new_output_folder(name)
    try:
        yield folder
    finally:
        if out is None:
            with contextlib.suppress(OSError):
                folder.rmdir()  # Only if nothing was written.


@contextlib.contextmanager
def _prediction_folder(out: Path | None, name: str) -> Iterator[Path | None]:
    """A prediction is still worth showing where no folder can be made for its page."""
    with contextlib.ExitStack() as cleanup:
        folder = None
        with contextlib.suppress(InputError):
            folder = cleanup.enter_context(_output_folder(out, name))
        yield folder


def _name_the_page(folder: Path | None, name: str) -> None:
    from ..reports.console import results

    if folder:
        results.print(f"\nReport  {folder / name}")


def carry_out_run(
    action: Callable[["Run"], "Ending"],
    request: "Request",
    name: str,
    out: Path | None,
    as_json: bool,
    save_data: bool = False,
    role: str = "",
) -> None:
    """Show a run's steps and its report, and exit with its status. With a role, that side is alone in this terminal."""
    from ..launch.runs import Run
    from ..reports.console import show_json
    from ..reports.progress import RunDisplay
    from ..reports.terminal import show_report

    with _output_folder(out, name) as folder:
        with RunDisplay(role or "alice", show_addresses=bool(role)) as display:
            ending = action(Run(request, folder, display, save_data))
        if as_json:
            show_json(ending.report.model_dump(mode="json"))
        show_report(ending.report, folder, quiet=as_json)
    raise typer.Exit(ending.exit_status)


def carry_out_prediction(request: "Request", name: str, out: Path | None, as_json: bool) -> None:
    """Predict a run, and show the result."""
    from ..analysis.advice import shortfall_sentence
    from ..launch.predicting import predict_run
    from ..reports.console import messages, show_json, warn
    from ..reports.terminal import show_prediction
    from ..reports.wording import choices_sentence

    with _prediction_folder(out, name) as folder:
        report = predict_run(request, folder)
    if request.tune:
        messages.print(choices_sentence("Tuned", request.choices))
    for warning in report.predicted.warnings:
        warn(warning)
    if as_json:
        show_json(report.model_dump(mode="json"))
    else:
        show_prediction(report.predicted, shortfall_sentence(report.predicted, request.tuned, request.profile))
        _name_the_page(folder, "prediction.html")


def carry_out_campaign(
    request: "Request", name: str, out: Path | None, as_json: bool, predict: bool, save_data: bool
) -> None:
    """Run or predict each pass, show the totals, and exit with the campaign's status."""
    from ..launch.campaign import run_campaign
    from ..reports.console import show_json
    from ..reports.progress import RunDisplay
    from ..reports.terminal import show_campaign

    with (
        (_prediction_folder if predict else _output_folder)(out, name) as folder,
        RunDisplay("alice") as display,
    ):
        summary = run_campaign(request, folder, not predict, save_data, display)
    if as_json:
        show_json(summary.content())
    else:
        show_campaign(summary)
        _name_the_page(folder, "campaign.html")
    raise typer.Exit(summary.exit_status)
