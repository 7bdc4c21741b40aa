"""The commands that carry out the protocol: run, distill, alice, bob, channel, and scenarios."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from ..common.errors import InputError
from ..common.files.layouts import DataLayout
from .options import ALL_GROUPS, Json, Overrides, ScenarioName, number, option, with_overrides

if TYPE_CHECKING:
    from ..scenarios.job import DataSource, Role
    from ..scenarios.launch import Run

DEFAULT_ADDRESS, DEFAULT_CHANNEL_ADDRESS = "127.0.0.1:5570", "127.0.0.1:5572"


Out = Annotated[Path | None, option("Folder for the keys and the report. Default: a new one under runs/.", "DIR")]
SaveData = Annotated[bool, typer.Option("--save-data", help="Also write the quadratures, as alice.npy and bob.npy.")]
AliceAddress = Annotated[str, option("Where Alice listens.", "HOST:PORT", "Network")]
QuantumAddress = Annotated[
    str | None, option("Where Alice listens for the channel. Default: her next port.", "HOST:PORT", "Network")
]
SecretFile = Annotated[
    Path | None, option("The pre-shared secret; or set CVQKD_SECRET. Made for you on loopback.", "FILE", "Network")
]
Data = Annotated[Path | None, option("Recorded quadratures, in place of steps 1 and 2.", "FILE", "Recorded data")]
Layout = Annotated[str, option(f"One of {', '.join(get_args(DataLayout))}.", "KIND", "Recorded data")]
Variable = Annotated[str | None, option("The array's name, in a file that has several.", "NAME", "Recorded data")]
ShotNoise = Annotated[str, option("Variance of the vacuum in the units of Bob's file.", "V", "Recorded data")]


@contextlib.contextmanager
def _output_folder(out: Path | None, name: str) -> Iterator[Path]:
    from ..scenarios.launch import new_output_folder

    folder = out or new_output_folder(name)
    try:
        yield folder
    finally:
        if out is None:
            with contextlib.suppress(OSError):
                folder.rmdir()  # Only if nothing was written.


def _carry_out(
    action: Callable[["Run"], tuple[int, dict[str, Any]]],
    name: str,
    out: Path | None,
    as_json: bool,
    role: str = "",
    **run: Any,
) -> None:
    from ..scenarios.launch import Run
    from .display import RunDisplay, show_report
    from .output import show_json

    with _output_folder(out, name) as folder:
        with RunDisplay(role or "alice", show_addresses=bool(role)) as display:
            exit_status, report = action(Run(out=folder, watcher=display, **run))
        if as_json:
            show_json(report)
        show_report(report, folder, quiet=as_json)
    raise typer.Exit(exit_status)


def _data_source(
    path: Path, layout: str, variable: str | None, shot_noise: str, scenario_name: str, overrides: Overrides
) -> "DataSource":
    from ..scenarios.job import DataSource
    from .output import warn

    if layout not in get_args(DataLayout):
        raise InputError(f"--layout should be one of {', '.join(get_args(DataLayout))} (got {layout})")
    if unused := [
        key
        for key, value in overrides.items()
        if value and (key == "protocol.signals" or key.startswith(("channel.", "loss_table.")))
    ]:
        raise InputError(f"{unused[0]} is decided by the recorded data, so its flag cannot be given")
    described = (
        scenario_name != "demo" or "detector.noise_snu" in overrides or overrides.get("detector.trusted") is False
    )
    if not described:
        warn(
            "assuming a trusted detector with 0.0133 SNU of noise. If yours has less, "
            "the key will be too long: give --detector-noise."
        )
    va_snu = overrides.get("protocol.va_snu")
    return DataSource.model_validate(
        {
            "path": str(path),
            "layout": layout,
            "variable": variable,
            "va_snu": va_snu and number(va_snu, "--va", 1e-3, 1e4),
            "shot_noise_variance": number(shot_noise, "--shot-noise-variance", 1e-100, 1e100),
        }
    )


@with_overrides(*ALL_GROUPS)
def run(
    overrides: Overrides,
    scenario: ScenarioName = "demo",
    out: Out = None,
    as_json: Json = False,
    save_data: SaveData = False,
    predict: Annotated[bool, typer.Option("--predict", help="Give the analytic answer, and simulate nothing.")] = False,
    passes: Annotated[str | None, option("A campaign of this many passes.", "N", "Pass")] = None,
    days: Annotated[str | None, option("A campaign of every pass of a TLE within this time.", "D", "Pass")] = None,
) -> None:
    """Run Alice, Bob and the channel as three processes, and write both keys."""
    from ..scenarios.launch import run_all
    from ..scenarios.scenario import load_scenario

    campaign = {f"campaign.{key}": value for key, value in (("passes", passes), ("days", days)) if value is not None}
    loaded = load_scenario(scenario, overrides | campaign)
    if loaded.campaign:
        _campaign(loaded, scenario, out, as_json, predict, save_data)
    elif predict:
        _predict(loaded, out, as_json)
    else:
        _carry_out(run_all, scenario, out, as_json, scenario=loaded, save_data=save_data)


def _predict(scenario: Any, out: Path | None, as_json: bool) -> None:
    from ..channel.profile import Profile
    from ..common.files.writing import write_output
    from ..scenarios.prediction import predict, shortfall_sentence
    from .display import show_prediction
    from .output import show_json

    if scenario.protocol.cutoff_sqrt_snu or scenario.protocol.scheme == "paper":
        raise InputError(
            "--predict models the multistage scheme with no cut-off; simulate the run to see the effect of either"
        )
    profile = Profile(scenario, scenario.protocol.signals)
    profile.check_events()
    predicted = predict(scenario, profile)
    result = {"format": 1, "status": "predicted", "settings": scenario.settings(), "predicted": predicted}
    if out:
        write_output(out / "prediction.json", json.dumps(result, indent=2) + "\n")
    if as_json:
        show_json(result)
    else:
        show_prediction(predicted, shortfall_sentence(predicted))


def _campaign(scenario: Any, name: str, out: Path | None, as_json: bool, predict: bool, save_data: bool) -> None:
    from ..scenarios.campaign import run_campaign
    from .display import RunDisplay, show_campaign
    from .output import show_json

    with (
        contextlib.nullcontext(out) if predict else _output_folder(out, name) as folder,
        RunDisplay("alice") as display,
    ):
        summary = run_campaign(scenario, folder, not predict, save_data, display)
    (show_json if as_json else show_campaign)(summary)
    statuses = {row.get("status") for row in summary["passes"]}
    raise typer.Exit(4 if "failed" in statuses else 3 if statuses == {"abort"} else 0)


@with_overrides("Protocol", "Reconciliation", "Decoders", "Run")
def distill(
    overrides: Overrides,
    alice: Annotated[Path, option("Alice's quadratures.", "FILE")],
    bob: Annotated[Path, option("Bob's quadratures.", "FILE")],
    scenario: ScenarioName = "demo",
    out: Out = None,
    as_json: Json = False,
    layout: Layout = "auto",
    alice_variable: Variable = None,
    bob_variable: Variable = None,
    shot_noise_variance: ShotNoise = "1",
) -> None:
    """Make a key from recorded quadratures: steps 3 to 6, in two processes. For raw units give --va too."""
    from ..scenarios.launch import run_all
    from ..scenarios.scenario import load_scenario

    files = {"alice": (alice, alice_variable), "bob": (bob, bob_variable)}
    data = {
        role: _data_source(path, layout, name, shot_noise_variance, scenario, overrides)
        for role, (path, name) in files.items()
    }
    _carry_out(run_all, "distill", out, as_json, scenario=load_scenario(scenario, overrides), data=data)


def _party(
    role: "Role",
    name: str,
    overrides: Overrides,
    addresses: tuple[str, str | None, str | None],
    secret_file: Path | None,
    **run: Any,
) -> None:
    from ..common.wire.address import Address
    from ..scenarios.launch import run_party
    from ..scenarios.scenario import load_scenario
    from ..scenarios.secret import find_secret
    from .output import messages

    scenario = load_scenario(name, overrides)
    if scenario.campaign:
        raise InputError("a campaign needs cvqkd run")
    address = Address.parse(addresses[0])
    quantum = Address.parse(addresses[1]) if addresses[1] else address.next_port
    channel = Address.parse(addresses[2]) if addresses[2] else None
    secret = find_secret(secret_file, [address, quantum, channel or address])
    if role == "bob":
        messages.print(f"Calling Alice at {address}")
    _carry_out(
        lambda one: run_party(one, role, secret, address, quantum, channel), role, role=role, scenario=scenario, **run
    )


@with_overrides(*ALL_GROUPS)
def alice(
    overrides: Overrides,
    scenario: ScenarioName = "demo",
    out: Out = None,
    as_json: Json = False,
    save_data: SaveData = False,
    address: AliceAddress = DEFAULT_ADDRESS,
    quantum_address: QuantumAddress = None,
    secret_file: SecretFile = None,
    data: Data = None,
    layout: Layout = "auto",
    alice_variable: Variable = None,
) -> None:
    """Be Alice: send the signals, and decode. Start Bob in another terminal, before or after."""
    sources = {"alice": _data_source(data, layout, alice_variable, "1", scenario, overrides)} if data else {}
    _party(
        "alice",
        scenario,
        overrides,
        (address, quantum_address, None),
        secret_file,
        out=out,
        as_json=as_json,
        data=sources,
        save_data=save_data,
    )


@with_overrides(*ALL_GROUPS)
def bob(
    overrides: Overrides,
    scenario: ScenarioName = "demo",
    out: Out = None,
    as_json: Json = False,
    save_data: SaveData = False,
    address: AliceAddress = DEFAULT_ADDRESS,
    quantum_address: QuantumAddress = None,
    channel: Annotated[
        str | None, option("A running cvqkd channel. Default: Bob starts one.", "HOST:PORT", "Network")
    ] = None,
    secret_file: SecretFile = None,
    data: Data = None,
    layout: Layout = "auto",
    bob_variable: Variable = None,
    shot_noise_variance: ShotNoise = "1",
) -> None:
    """Be Bob: detect the signals, and send syndromes."""
    sources = (
        {"bob": _data_source(data, layout, bob_variable, shot_noise_variance, scenario, overrides)} if data else {}
    )
    _party(
        "bob",
        scenario,
        overrides,
        (address, quantum_address, channel),
        secret_file,
        out=out,
        as_json=as_json,
        data=sources,
        save_data=save_data,
    )


@with_overrides("Channel", "Run")
def channel(
    overrides: Overrides,
    scenario: ScenarioName = "demo",
    listen: Annotated[
        str, option("Where the channel listens for Bob.", "HOST:PORT", "Network")
    ] = DEFAULT_CHANNEL_ADDRESS,
    address: AliceAddress = DEFAULT_ADDRESS,
    quantum_address: QuantumAddress = None,
    secret_file: SecretFile = None,
) -> None:
    """Be the channel, for one run. Bob reaches it with --channel."""
    from ..common.errors import error_for_status
    from ..common.wire.address import Address
    from ..scenarios.actors import run_actor
    from ..scenarios.job import INTERRUPTED
    from ..scenarios.launch import Run
    from ..scenarios.scenario import load_scenario
    from ..scenarios.secret import find_secret
    from .display import RunDisplay

    own, quantum = (
        Address.parse(listen),
        Address.parse(quantum_address) if quantum_address else Address.parse(address).next_port,
    )
    job = Run(load_scenario(scenario, overrides), Path()).job(
        "channel", find_secret(secret_file, [own, quantum]), str(own), str(quantum)
    )
    with RunDisplay("channel", show_addresses=True) as display:
        record = run_actor(job, lambda event: display("channel", event))
    if record.exit_status:
        raise (
            KeyboardInterrupt
            if record.exit_status == INTERRUPTED
            else error_for_status(record.exit_status, record.reason)
        )


def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this one, as a starting point for your own.")] = None,
    as_json: Json = False,
) -> None:
    """List the built-in scenarios, or print one."""
    from ..common.files.text import read_text
    from ..scenarios.scenario import builtin_names, load_scenario, scenario_path
    from .output import show_json, show_table

    if name and as_json:
        show_json(load_scenario(name).settings())
    elif name:
        sys.stdout.buffer.write(read_text(scenario_path(name)).encode())
    elif as_json:
        show_json([{"name": each, "description": load_scenario(each).description} for each in builtin_names()])
    else:
        show_table(
            ["Scenario", "What it shows"], ([each, load_scenario(each).description] for each in builtin_names()), left=2
        )
