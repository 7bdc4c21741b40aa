"""Options that several commands share, and the scenario keys that they override."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from ..common.errors import InputError

Overrides = dict[str, Any]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON, on standard output.")]
Csv = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write the table as CSV; - is standard output.")
]
ScenarioName = Annotated[str, typer.Argument(metavar="[SCENARIO]", help="A built-in name or a TOML file.")]
PlotFolder = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the plots and their tables.")]
Quick = Annotated[bool, typer.Option("--quick", help="Smaller and fewer measurements.")]


def option(help_text: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(help=help_text, metavar=metavar, rich_help_panel=panel)


class _Flag(NamedTuple):
    """Values stay text here, so that a flag and a scenario's key get the same checks and the same messages."""

    key: str
    metavar: str
    help: str
    kind: Any = str
    spelling: str = ""


_GROUPS = {
    "Protocol": {
        "signals": _Flag("protocol.signals", "N", "Signals sent, N_o; 1e7 is accepted. Thins a pass."),
        "va": _Flag("protocol.va_snu", "SNU", "Modulation variance of each quadrature."),
        "estimation_fraction": _Flag("protocol.estimation_fraction", "F", "Share of the signals spent on estimation."),
        "slices": _Flag("protocol.slices", "M", "Bits a quadrature: 1 to 8, or auto."),
        "efficiency": _Flag("protocol.efficiency", "BETA", "Target reconciliation efficiency."),
        "epsilon": _Flag("protocol.epsilon", "EPS", "Total security parameter."),
        "detector_efficiency": _Flag("detector.efficiency", "ETA", "Efficiency of Bob's detector."),
        "detector_noise": _Flag("detector.noise_snu", "SNU", "Electronic noise of Bob's detector."),
        "trusted": _Flag(
            "detector.trusted", "", "Whether the detector is out of Eve's reach.", bool, "--trusted/--untrusted"
        ),
    },
    "Reconciliation": {
        "block_length": _Flag("protocol.block_length_quadratures", "N_R", "Quadratures in an LDPC block, or auto."),
        "labelling": _Flag("protocol.labelling", "KIND", "natural or gray."),
        "scheme": _Flag("protocol.scheme", "KIND", "multistage, or paper for the recipe as published."),
        "cutoff": _Flag("protocol.cutoff_sqrt_snu", "AMPLITUDE", "Cut key signals measured below this, in √SNU."),
        "restarts": _Flag("protocol.restarts", "N", "New attempts after a failed confirmation."),
    },
    "Channel": {
        "transmissivity": _Flag("channel.transmissivity", "T", "Of a steady channel."),
        "loss_db": _Flag("channel.loss_db", "DB", "The same as a loss."),
        "excess_noise": _Flag("channel.excess_noise_snu", "SNU", "Referred to the channel's input."),
        "loss_table": _Flag("loss_table.file", "FILE", "Loss against time, or against range with --range-track.", Path),
        "range_track": _Flag("loss_table.range_track_file", "FILE", "Range against time.", Path),
        "loss_unit": _Flag("loss_table.unit", "UNIT", "db or linear, if the table does not say."),
    },
    "Pass": {
        "bins": _Flag("binning.max_bins", "N", "Most transmissivity bins."),
        "threshold": _Flag("binning.threshold_transmissivity", "T", "Drop signals below this beacon reading."),
    },
    "Decoders": {
        "backend": _Flag("run.backend", "KIND", "auto, cpu, gpu or dask."),
        "workers": _Flag("run.workers", "N", "Decoder threads, or local Dask workers."),
        "scheduler": _Flag("run.scheduler", "ADDRESS", "Of a Dask cluster."),
        "memory": _Flag("run.memory_gib", "GIB", "Signals that each side keeps in memory."),
        "spool": _Flag("run.spool_folder", "DIR", "Where the rest goes.", Path),
    },
    "Run": {
        "seed": _Flag("run.seed", "N", "Repeat bit for bit. A seeded key is no secret."),
        "timeout": _Flag("run.peer_timeout_s", "S", "Silence after which a peer counts as dead."),
        "connect_timeout": _Flag("run.connect_timeout_s", "S", "Wait for a peer to appear."),
    },
}
ALL_GROUPS = tuple(_GROUPS)
_STEADY = ("channel.transmissivity", "channel.loss_db")


def _with_displaced(given: Overrides) -> Overrides:
    """A flag that says where the loss comes from replaces the scenario's own source of it."""
    sources = [key for key in (*_STEADY, "loss_table.file") if key in given]
    if len(sources) > 1:
        raise InputError("give only one of --transmissivity, --loss-db and --loss-table")
    displaced = [*_STEADY] if sources else []
    if "loss_table.file" in given:
        displaced += ["orbit", "link", "loss_table"]
    if any(key.startswith("binning.") for key in given):
        displaced.append("protocol.bin_edges_transmissivity")
    return {key: None for key in displaced if key not in given} | given


def with_overrides(*groups: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the flags of these groups. It receives those that were used as its `overrides` argument."""
    flags = {name: (group, flag) for group in groups for name, flag in _GROUPS[group].items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            values = {flag.key: arguments.pop(name) for name, (_, flag) in flags.items()}
            given = {key: str(v.absolute()) if isinstance(v, Path) else v for key, v in values.items() if v is not None}
            command(overrides=_with_displaced(given), **arguments)

        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "overrides"]
        for name, (group, flag) in flags.items():
            spelling = flag.spelling or "--" + name.replace("_", "-")
            option = typer.Option(
                spelling, metavar=flag.metavar or None, help=flag.help, rich_help_panel=group, show_default=False
            )
            annotation = Annotated[flag.kind | None, option]  # type: ignore[name-defined]
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def number(text: str, flag: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number (got {text!r})") from None
    if not low <= value <= high:
        raise InputError(f"{flag} should be between {low:g} and {high:g} (got {text})")
    return value
