"""A whole run: checking what can be checked first, starting the actors, and writing the reports."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from ..common.errors import ORDERLY_STATUSES, Cause, CvqkdError, ExitStatus, InputError, error_for_status
from ..common.events import Event, Listening, Remark, StepBegun
from ..common.settings.party import MOST_DRAWN_SIGNALS, PartySettings
from ..common.settings.world import World
from ..common.wire.address import Address
from ..reports.fields import Prediction
from ..reports.report import Report
from ..reports.wording import choices_sentence
from .interrupts import uninterrupted
from .job import Job, Record, Role
from .processes import Child, Inbox, started_children
from .request import Request
from .secret import new_secret

if TYPE_CHECKING:
    from ..common.wire.peer import Peer

Watcher = Callable[[Role, Event], None]
ANY_PORT = "127.0.0.1:0"
_PARTIES: tuple[Role, Role] = ("alice", "bob")
# How long the others get to notice for themselves that one actor has failed.
_GRACE_S = 1.0


def new_output_folder(name: str) -> Path:
    """Create and return a folder under runs/, named for the time and the scenario."""
    stem = Path("runs") / f"{datetime.now():%Y%m%d-%H%M%S}-{Path(name).stem}"
    for number in range(1, 10000):
        folder = stem.with_name(f"{stem.name}-{number}") if number > 1 else stem
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"cannot create {folder}: {error.strerror}; choose another place with --out") from error
        return folder
    raise InputError("cannot find a free folder under runs/; choose one with --out")


@dataclass(frozen=True)
class Ending:
    """How a run ended: the command's exit status, and the report that was written."""

    exit_status: int
    report: Report

    def error(self) -> CvqkdError:
        """What the library raises for a run that made no key."""
        error = error_for_status(self.exit_status, self.report.reason or "", self.report.cause)
        error.report = self.report
        return error


@dataclass
class Run:
    """One run of a request, from its planning to its reports. The watcher is told of each actor's events."""

    request: Request
    out: Path
    watcher: Watcher = lambda role, event: None
    save_data: bool = False
    started: float = field(default_factory=time.monotonic)
    # Each side's key store, in place of its key file, and the rounds to run into it.
    stores: Mapping[Role, Path] = field(default_factory=dict)
    rounds: int = 1
    _prediction: Future[Prediction] | None = None

    def _remark(self, role: Role, kind: Literal["note", "warning"], text: str) -> None:
        self.watcher(role, Remark(event=kind, text=text))

    def prepare(self, roles: tuple[Role, ...]) -> None:
        """Plan the run and refuse what cannot work, before any link is opened."""
        from ..common.files.key_file import prepare_key_path
        from .resources import check_resources

        request = self.request
        for warning in request.warnings:
            self._remark(roles[0], "warning", warning)
        if self.save_data and (request.scenario.calibration.signals or 0) > MOST_DRAWN_SIGNALS:
            raise InputError(f"--save-data can write a vacuum of at most {MOST_DRAWN_SIGNALS:,} signals")
        if not request.data:
            check_resources(request.planned, request.profile, roles, self.out, self.save_data)
        for role in () if self.stores else roles:
            prepare_key_path(self.out / f"{role}.key")
            earlier = sorted([*self.out.glob(f"{role}.npy"), *self.out.glob(f"{role}-bin*.npy")])
            if role == "bob" and request.scenario.calibration.signals:
                earlier += [*self.out.glob("vacuum.npy"), *self.out.glob("dark.npy")]
            if self.save_data and earlier:
                raise InputError(f"{earlier[0]} already exists, and saved data is never overwritten")

    def announce_tuning(self, role: Role) -> None:
        """Tell the user what --tune has chosen, if this side has chosen anything yet."""
        if self.request.tune and not (self.request.data or self.request.follows):
            self._remark(role, "note", choices_sentence("Tuned", self.request.choices))
        for warning in self.request.planning_warnings:
            self._remark(role, "warning", warning)

    def begin_prediction(self) -> None:
        """Start the prediction in a thread. Only the report needs it, so it is made beside the run."""
        if self._prediction or self.request.data or self.stores:
            return
        prediction: Future[Prediction] = Future()
        self._prediction = prediction

        def predict() -> None:
            try:
                prediction.set_result(self.request.predict())
            except Exception as error:
                prediction.set_exception(error)

        threading.Thread(target=predict, daemon=True).start()

    def job(self, role: Role, secret: bytes, address: str, quantum_address: str) -> Job:
        """Return what one actor is told. Only the channel gets the true link, and it gets a secret of its own."""
        from ..common.wire.packets import quantum_link_secret

        request = self.request
        job = Job(role=role, settings={}, secret_hex=secret.hex(), address=address, quantum_address=quantum_address)
        if role == "channel":
            job.settings = request.scenario.part(World) | {"run": request.scenario.run.model_dump(mode="json")}
            job.secret_hex = quantum_link_secret(secret).hex()
            return job
        job.settings = request.planned.part(PartySettings)
        job.open_keys = sorted(request.open_keys)
        job.out = str(self.out)
        job.data = request.data.get(role)
        job.save_data = self.save_data
        job.claim = request.claim
        job.store = str(self.stores[role]) if role in self.stores else None
        job.rounds = self.rounds
        return job

    def conclude(self, records: list[Record], ran_the_channel: bool) -> Ending:
        """Write the reports. The first record that failed is taken as the cause."""
        from .reporting import build_report, cause_of, write_reports

        seconds = time.monotonic() - self.started
        failure = cause_of(records)
        if failure.exit_status == InputError.exit_status:
            raise error_for_status(failure.exit_status, failure.reason, failure.cause)
        with uninterrupted():
            self.begin_prediction()
            predicted = self._prediction.result() if self._prediction else None
            report = build_report(self.request, records, predicted, ran_the_channel, seconds)
            try:
                report = write_reports(self.out, report)
            except OSError as error:
                self._remark(records[0].role, "warning", f"cannot write the report in {self.out}: {error.strerror}")
        return Ending(failure.exit_status, report)


def _not_started(role: Role) -> Record:
    return Record(role=role, exit_status=ExitStatus.FAILURE, cause=Cause.PROCESS, reason="its process did not start")


def _interrupted() -> Record:
    status = ExitStatus.INTERRUPTED
    return Record(role="alice", exit_status=status, cause=Cause.INTERRUPTED, reason="interrupted", whole_run=True)


def _is_tidying_up(children: dict[Role, Child], records: list[Record]) -> bool:
    """Whether one side has ended in good order and the other still runs. Freeing a large spool can take minutes."""
    in_order = all(record.exit_status in ORDERLY_STATUSES for record in records)
    return in_order and not any(children[role].is_frozen for role in _PARTIES)


def _supervise(run: Run, children: dict[Role, Child], inbox: Inbox, records: list[Record]) -> None:
    """Hand out the jobs as the addresses become known, and wait for Alice and Bob. Records go in order of ending."""
    secret = new_secret()
    deadline = math.inf
    channel_needed = True
    timeouts = run.request.scenario.run
    addresses: dict[Role, str] = {}
    children["alice"].start(run.job("alice", secret, ANY_PORT, ANY_PORT))
    starting_until = time.monotonic() + timeouts.connect_timeout_s
    while not set(_PARTIES) <= {record.role for record in records}:
        overdue_s = time.monotonic() - deadline
        if overdue_s > (timeouts.stall_timeout_s if overdue_s > 0 and _is_tidying_up(children, records) else 0):
            return
        try:
            role, event = inbox.get(timeout=0.1)
        except queue.Empty:
            if "channel" in children and "channel" not in addresses and time.monotonic() > starting_until:
                records.append(_not_started("channel" if addresses else "alice"))
                return
            continue
        if isinstance(event, Listening):
            addresses[role] = event.address
            if role == "alice" and "channel" in children:
                children["channel"].start(run.job("channel", secret, ANY_PORT, event.quantum_address))
            else:
                children["bob"].start(run.job("bob", secret, addresses["alice"], addresses.get("channel", "")))
        elif isinstance(event, Record):
            if role != "channel" or (channel_needed and event.exit_status):
                records.append(event)
                wait_s = _GRACE_S if event.exit_status not in ORDERLY_STATUSES else timeouts.peer_timeout_s + _GRACE_S
                deadline = min(deadline, time.monotonic() + wait_s)
        else:
            if role == "bob" and isinstance(event, StepBegun):
                channel_needed = event.step == 1
                if event.step > 1:  # From here on the sides often wait for each other, which leaves a core free.
                    run.begin_prediction()
            run.watcher(role, event)


def _peak_of_the_channel(children: list[Child]) -> list[Record]:
    """The channel's end does not matter once its work is done, but its memory does."""
    ended = (child.record for child in children if child.role == "channel")
    return [Record(role="channel", peak_memory_bytes=record.peak_memory_bytes) for record in ended if record]


def records_of_all(run: Run) -> list[Record]:
    """Run Alice, Bob and, unless the data is recorded, the channel, each in a process of its own on loopback."""
    inbox: Inbox = queue.SimpleQueue()
    roles: tuple[Role, ...] = _PARTIES if run.request.data else (*_PARTIES, "channel")
    records: list[Record] = []
    with started_children(roles, inbox, run.request.scenario.run) as children:
        run.prepare(_PARTIES)
        run.announce_tuning("alice")
        try:
            _supervise(run, children, inbox, records)
        except KeyboardInterrupt:
            records.insert(0, _interrupted())
    late = [child.record for child in children.values() if child.record and child.record not in records]
    records += [record for record in late if record.role != "channel"]
    if not any(record.role == "channel" for record in records):
        records += _peak_of_the_channel(list(children.values()))
    return records


def run_all(run: Run) -> Ending:
    """Run all the actors for one key, and write the reports."""
    return run.conclude(records_of_all(run), ran_the_channel=True)


def _start_channel(run: Run, child: Child, inbox: Inbox, secret: bytes, quantum_address: Address) -> str:
    """Give Bob's own channel its link, and return the address at which it listens for him."""
    child.start(run.job("channel", secret, ANY_PORT, str(quantum_address)))
    heard: Event | Record | None = None
    with contextlib.suppress(queue.Empty):
        while not isinstance(heard, Listening | Record):
            heard = inbox.get(timeout=run.request.scenario.run.connect_timeout_s)[1]
    if isinstance(heard, Listening):
        return heard.address
    failure = heard if isinstance(heard, Record) else _not_started("channel")
    raise error_for_status(failure.exit_status, f"the channel: {failure.reason}", failure.cause)


class Seat(NamedTuple):
    """One side in a terminal of its own. The addresses are where Alice listens, and any channel that runs apart."""

    role: Role
    secret: bytes
    address: Address
    quantum_address: Address
    channel: Address | None


def records_of_party(run: Run, seat: Seat) -> list[Record]:
    """Be Alice or Bob in this process. Bob starts a channel of his own unless he is given one or has recorded data."""
    role, secret, address, quantum_address, channel = seat
    run.prepare((role,))
    inbox: Inbox = queue.SimpleQueue()
    roles: list[Role] = ["channel"] if role == "bob" and channel is None and not run.request.data else []
    known_address = "" if roles else str(channel or quantum_address)

    def revise(peer: "Peer") -> Job:
        from .intents import agree_on_intents

        asked = run.request
        run.request = agree_on_intents(role, peer, run.request, runs_channel=bool(roles))
        if run.request is not asked:
            run.prepare((role,))
        run.announce_tuning(role)
        channel_address = known_address or _start_channel(run, children["channel"], inbox, secret, quantum_address)
        return run.job(role, secret, str(address), channel_address)

    with started_children(roles, inbox, run.request.scenario.run) as children:
        from .actors import run_actor

        job = run.job(role, secret, str(address), known_address)
        record = run_actor(job, lambda event: run.watcher(role, event), revise)
    return [record, *_peak_of_the_channel(list(children.values()))]


def run_party(run: Run, seat: Seat) -> Ending:
    """Be Alice or Bob for one key, and write the reports."""
    records = records_of_party(run, seat)
    has_own_channel = seat.role == "bob" and seat.channel is None and not run.request.data
    return run.conclude(records, ran_the_channel=has_own_channel or (run.request.follows and run.request.link_stated))
