"""The commands that carry out the protocol: run, distill, alice, bob, channel, and scenarios."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from ..common.errors import ExitStatus, InputError
from ..common.settings.flag_table import (
    ALICE_FLAGS,
    BOB_FLAGS,
    CHANNEL_FLAGS,
    DISTILLATION_FLAGS,
    SIMULATION_FLAGS,
)
from ..recordings.layouts import DataLayout
from ..scenarios.flags import Overrides, overrides_from
from .carrying_out import carry_out_campaign, carry_out_prediction, carry_out_run
from .filling import Clock, Filling, OwnStore, Rounds, Stores, fill
from .options import Json, ScenarioName, Tune, option, with_flags

if TYPE_CHECKING:
    from ..launch.job import DataSource, RecordedFile, Role
    from ..launch.request import Request
    from ..launch.runs import Seat

DEFAULT_ADDRESS = "127.0.0.1:5570"
DEFAULT_CHANNEL_ADDRESS = "127.0.0.1:5572"


Out = Annotated[Path | None, option("Folder for the keys and the report. Default: a new one under runs/.", "DIR")]
SaveData = Annotated[
    bool,
    typer.Option(
        "--save-data", help="Also write the quadratures as alice.npy and bob.npy, and any vacuum.npy and dark.npy."
    ),
]
AliceAddress = Annotated[str, option("Where Alice listens.", "HOST:PORT", "Network")]
QuantumAddress = Annotated[
    str | None, option("Where Alice listens for the channel. Default: her next port.", "HOST:PORT", "Network")
]
SecretFile = Annotated[
    Path | None, option("The pre-shared secret; or set CVQKD_SECRET. Made for you on loopback.", "FILE", "Network")
]
Data = Annotated[
    list[Path] | None,
    option("Recorded quadratures, in place of steps 1 and 2. Give it twice for q and p.", "FILE", "Recorded data"),
]
Layout = Annotated[
    str, option(f"How the file holds its quadratures: {', '.join(get_args(DataLayout))}.", "KIND", "Recorded data")
]
Variable = Annotated[
    str | None, option("The array or columns to read, in a file that has several.", "NAME", "Recorded data")
]
Vacuum = Annotated[
    list[Path] | None,
    option("Bob's recording with the signal blocked, which calibrates his receiver.", "FILE", "Calibration"),
]
Dark = Annotated[
    list[Path] | None, option("Bob's recording with no light at all, which gives v_el.", "FILE", "Calibration")
]
CalibrationVariable = Annotated[
    str | None, option("The array or columns to read, in a file that has several.", "NAME", "Calibration")
]
ShotNoise = Annotated[str, option("Variance of the vacuum in the units of Bob's file.", "V", "Recorded data")]


@with_flags(SIMULATION_FLAGS)
def run(
    flags: dict[str, Any],
    scenario: ScenarioName = "demo",
    out: Out = None,
    as_json: Json = False,
    save_data: SaveData = False,
    tune: Tune = False,
    predict: Annotated[bool, typer.Option("--predict", help="Give the analytic answer, and simulate nothing.")] = False,
    store: Stores = None,
    rounds: Rounds = None,
    clock: Clock = None,
    passes: Annotated[str | None, option("Run a campaign of this many passes.", "N", "Pass")] = None,
    days: Annotated[
        str | None, option("Run a campaign of every pass over the station within this many days.", "D", "Pass")
    ] = None,
    night: Annotated[
        bool, typer.Option("--night", help="Keep only a campaign's passes at night.", rich_help_panel="Pass")
    ] = False,
    cloud: Annotated[
        str | None, option("A campaign's chance of cloud: one from 0 to 1, or twelve from January on.", "P", "Pass")
    ] = None,
) -> None:
    """Run Alice, Bob and the channel as three processes, and write both keys."""
    from ..launch.request import simulation_request
    from ..launch.runs import run_all

    given = {"passes": passes, "days": days, "night_only": night or None, "cloud_chance": cloud}
    campaign = {f"campaign.{key}": value for key, value in given.items() if value is not None}
    request = simulation_request(scenario, overrides_from(flags) | campaign, tune)
    if (filling := Filling(store, rounds, clock)).is_wanted(predict=predict, save_data=save_data):
        fill(filling, request, out, as_json)
    elif request.scenario.campaign:
        carry_out_campaign(request, scenario, out, as_json, predict, save_data)
    elif predict:
        carry_out_prediction(request, scenario, out, as_json)
    else:
        carry_out_run(run_all, request, scenario, out, as_json, save_data)


@with_flags(DISTILLATION_FLAGS, hidden=["signals"])
def distill(
    flags: dict[str, Any],
    alice: Annotated[list[Path], option("Alice's quadratures. Give it twice for a file of q and a file of p.", "FILE")],
    bob: Annotated[list[Path], option("Bob's quadratures. Give it twice for a file of q and a file of p.", "FILE")],
    scenario: ScenarioName = "demo",
    out: Out = None,
    as_json: Json = False,
    tune: Tune = False,
    layout: Layout = "auto",
    alice_variable: Variable = None,
    bob_variable: Variable = None,
    shot_noise_variance: ShotNoise = "1",
    vacuum: Vacuum = None,
    dark: Dark = None,
    vacuum_variable: CalibrationVariable = None,
    dark_variable: CalibrationVariable = None,
    store: Stores = None,
) -> None:
    """Make a key from recorded quadratures: steps 3 to 6, in two processes. For raw units give --va too."""
    from ..launch.request import data_source, recorded_file, recording_request
    from ..launch.runs import run_all

    overrides = overrides_from(flags)
    data: dict[Role, DataSource] = {
        "alice": data_source(recorded_file(alice, alice_variable), layout, overrides),
        "bob": data_source(
            recorded_file(bob, bob_variable),
            layout,
            overrides,
            shot_noise_variance,
            _file(vacuum, vacuum_variable),
            _file(dark, dark_variable),
        ),
    }
    request = recording_request(scenario, overrides, data, tune)
    if store:
        fill(Filling(store), request, out, as_json)
    else:
        carry_out_run(run_all, request, "distill", out, as_json)


def _file(paths: list[Path] | None, variable: str | None) -> "RecordedFile | None":
    from ..launch.request import recorded_file

    return recorded_file(paths, variable) if paths else None


def _party_request(role: "Role", name: str, overrides: Overrides, tune: bool, data: "DataSource | None") -> "Request":
    from ..launch.request import recording_request, simulation_request

    if data:
        return recording_request(name, overrides, {role: data}, tune)
    request = simulation_request(name, overrides, tune)
    if request.scenario.campaign:
        raise InputError("a campaign needs cvqkd run")
    return request


def _seat(
    role: "Role", address: str, quantum_address: str | None, channel: str | None, secret_file: Path | None
) -> "Seat":
    from ..common.wire.address import Address
    from ..launch.runs import Seat
    from ..launch.secret import find_secret
    from ..reports.console import messages

    alices = Address.parse(address)
    quantum = Address.parse(quantum_address) if quantum_address else alices.next_port
    channels = Address.parse(channel) if channel else None
    secret = find_secret(secret_file, [alices, quantum, channels or alices])
    if role == "bob":
        messages.print(f"Calling Alice at {alices}")
    return Seat(role, secret, alices, quantum, channels)


def _take_seat(
    seat: "Seat", request: "Request", filling: Filling, out: Path | None, as_json: bool, save_data: bool
) -> None:
    from ..launch.runs import run_party

    if filling.is_wanted(save_data=save_data):
        fill(filling, request, out, as_json, seat)
    else:
        carry_out_run(lambda one: run_party(one, seat), request, seat.role, out, as_json, save_data, seat.role)


@with_flags(ALICE_FLAGS)
def alice(
    flags: dict[str, Any],
    scenario: ScenarioName = "demo",
    out: Out = None,
    as_json: Json = False,
    save_data: SaveData = False,
    tune: Tune = False,
    address: AliceAddress = DEFAULT_ADDRESS,
    quantum_address: QuantumAddress = None,
    secret_file: SecretFile = None,
    data: Data = None,
    layout: Layout = "auto",
    alice_variable: Variable = None,
    store: OwnStore = None,
    rounds: Rounds = None,
) -> None:
    """Be Alice: send the signals, and decode. Start Bob in another terminal, before or after."""
    from ..launch.request import data_source

    overrides = overrides_from(flags)
    file = _file(data, alice_variable)
    request = _party_request("alice", scenario, overrides, tune, data_source(file, layout, overrides) if file else None)
    seat = _seat("alice", address, quantum_address, None, secret_file)
    _take_seat(seat, request, Filling(store, rounds), out, as_json, save_data)


@with_flags(BOB_FLAGS, hidden=["backend", "scheduler"])
def bob(
    flags: dict[str, Any],
    scenario: ScenarioName = "demo",
    out: Out = None,
    as_json: Json = False,
    save_data: SaveData = False,
    tune: Tune = False,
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
    vacuum: Vacuum = None,
    dark: Dark = None,
    vacuum_variable: CalibrationVariable = None,
    dark_variable: CalibrationVariable = None,
    store: OwnStore = None,
    rounds: Rounds = None,
) -> None:
    """Be Bob: detect the signals, and send syndromes."""
    from ..launch.request import data_source

    overrides = overrides_from(flags)
    source = None
    if file := _file(data, bob_variable):
        calibration = _file(vacuum, vacuum_variable), _file(dark, dark_variable)
        source = data_source(file, layout, overrides, shot_noise_variance, *calibration)
    elif vacuum or dark:
        raise InputError("--vacuum and --dark calibrate a recording, so they need --data")
    request = _party_request("bob", scenario, overrides, tune, source)
    seat = _seat("bob", address, quantum_address, channel, secret_file)
    _take_seat(seat, request, Filling(store, rounds), out, as_json, save_data)


@with_flags(CHANNEL_FLAGS)
def channel(
    flags: dict[str, Any],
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
    from ..launch.actors import run_actor
    from ..launch.request import Request
    from ..launch.runs import Run
    from ..launch.secret import find_secret
    from ..reports.progress import RunDisplay
    from ..scenarios.scenario import load_scenario

    own = Address.parse(listen)
    quantum = Address.parse(quantum_address) if quantum_address else Address.parse(address).next_port
    request = Request(load_scenario(scenario, overrides_from(flags)))
    job = Run(request, Path()).job("channel", find_secret(secret_file, [own, quantum]), str(own), str(quantum))
    with RunDisplay("channel", show_addresses=True) as display:
        record = run_actor(job, lambda event: display("channel", event))
    if record.exit_status == ExitStatus.INTERRUPTED:
        raise KeyboardInterrupt
    if record.exit_status:
        raise error_for_status(record.exit_status, record.reason, record.cause)


def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this one, as a starting point for your own.")] = None,
    as_json: Json = False,
) -> None:
    """List the built-in scenarios, or print one."""
    from ..common.files.text import read_text
    from ..reports.console import show_json, show_table
    from ..scenarios.scenario import builtin_names, load_scenario, scenario_path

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
