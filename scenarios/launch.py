"""A whole run: checking what can be checked first, starting the actors, and writing the reports."""

import contextlib
import math
import queue
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.session.events import Event
from ..common.settings.protocol import PartySettings
from ..common.settings.world import World
from ..common.wire.address import Address
from .interrupts import uninterrupted
from .job import INTERRUPTED, DataSource, Job, Record, Role
from .processes import Child, Inbox, stop_children
from .scenario import Scenario
from .secret import new_secret

Watcher = Callable[[Role, Event], None]
ANY_PORT = "127.0.0.1:0"
_PARTIES: tuple[Role, Role] = ("alice", "bob")
# How long the others get to notice for themselves that one actor has failed.
_GRACE_S = 1.0


def new_output_folder(name: str) -> Path:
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


@dataclass
class Run:
    scenario: Scenario
    out: Path
    watcher: Watcher = lambda role, event: None
    data: dict[Role, DataSource] = field(default_factory=dict)
    save_data: bool = False
    predicted: dict[str, Any] | None = None
    started: float = field(default_factory=time.monotonic)

    def prepare(self, roles: tuple[Role, ...]) -> None:
        """Plan the pass and refuse what cannot work, before any link is opened."""
        from ..channel.profile import Profile
        from ..common.files.key_file import prepare_key_path
        from .prediction import plan_mission, predict
        from .resources import check_resources

        if self.data:
            if self.scenario.is_pass or self.scenario.protocol.bin_edges_transmissivity:
                raise InputError("recorded data has no beacon readings, so it cannot go with a pass or with bins")
        else:
            profile = Profile(self.scenario, self.scenario.protocol.signals)
            profile.check_events()
            self.predicted = predict(self.scenario, profile)
            self.scenario = plan_mission(self.scenario, profile)
            kept = (
                sum(row["signals"] for row in self.predicted["at_simulated_size"]["bins"])
                / self.scenario.protocol.signals
            )
            check_resources(self.scenario, roles, self.out, kept, self.save_data)
        for role in roles:
            prepare_key_path(self.out / f"{role}.key")
            if self.save_data and (
                earlier := sorted([*self.out.glob(f"{role}.npy"), *self.out.glob(f"{role}-bin*.npy")])
            ):
                raise InputError(f"{earlier[0]} already exists, and saved data is never overwritten")

    def job(self, role: Role, secret: bytes, address: str, quantum_address: str) -> Job:
        from ..common.wire.packets import quantum_link_secret

        if role == "channel":
            settings = self.scenario.part(World) | {"run": self.scenario.run.model_dump(mode="json")}
            secret = quantum_link_secret(secret)
        else:
            settings = self.scenario.part(PartySettings)
        places = {"address": address, "quantum_address": quantum_address, "out": str(self.out)}
        return Job(
            role=role,
            settings=settings,
            secret_hex=secret.hex(),
            data=self.data.get(role),
            save_data=self.save_data,
            **places,
        )

    def conclude(self, records: list[Record]) -> tuple[int, dict[str, Any]]:
        """The exit status and the report. The first record that failed is taken as the cause."""
        from .report import build_report, write_reports

        with uninterrupted():
            exit_status, report = build_report(self.scenario, records, self.predicted, time.monotonic() - self.started)
            if exit_status == InputError.exit_status:
                raise InputError(report["reason"])
            try:
                write_reports(self.out, report)
            except OSError as error:
                self.watcher(
                    records[0].role,
                    {"event": "warning", "text": f"cannot write the report in {self.out}: {error.strerror}"},
                )
        return exit_status, report


def _supervise(run: Run, children: dict[Role, Child], inbox: Inbox, records: list[Record]) -> None:
    """Hand out the jobs as the addresses become known, and wait for Alice and Bob. Records go in order of ending."""
    secret, deadline, channel_needed = new_secret(), math.inf, True
    addresses: dict[Role, str] = {}
    children["alice"].start(run.job("alice", secret, ANY_PORT, ANY_PORT))
    while not set(_PARTIES) <= {record.role for record in records} and time.monotonic() < deadline:
        try:
            role, event = inbox.get(timeout=0.1)
        except queue.Empty:
            if (
                "channel" in children
                and "channel" not in addresses
                and time.monotonic() > run.started + run.scenario.run.connect_timeout_s
            ):
                records.append(
                    Record(role="channel" if addresses else "alice", exit_status=4, reason="its process did not start")
                )
                return
            continue
        if event["event"] == "listening":
            addresses[role] = event["address"]
            if role == "alice" and "channel" in children:
                children["channel"].start(run.job("channel", secret, ANY_PORT, event["quantum_address"]))
            else:
                children["bob"].start(run.job("bob", secret, addresses["alice"], addresses.get("channel", "")))
        elif event["event"] == "ended":
            record = children[role].record
            assert record
            if role != "channel" or (channel_needed and record.exit_status):
                records.append(record)
                wait_s = _GRACE_S if record.exit_status not in (0, 3) else run.scenario.run.peer_timeout_s + _GRACE_S
                deadline = min(deadline, time.monotonic() + wait_s)
        else:
            channel_needed = event["step"] == 1 if (role, event["event"]) == ("bob", "step") else channel_needed
            run.watcher(role, event)


def run_all(run: Run) -> tuple[int, dict[str, Any]]:
    """Alice, Bob and, unless the data is recorded, the channel, each in a process of its own on loopback."""
    inbox: Inbox = queue.SimpleQueue()
    children: dict[Role, Child] = {}
    records: list[Record] = []
    try:
        for role in _PARTIES if run.data else (*_PARTIES, "channel"):
            children[role] = Child(role, inbox)
        run.prepare(_PARTIES)
        _supervise(run, children, inbox, records)
    except KeyboardInterrupt:
        records.insert(
            0, Record(role="alice", exit_status=INTERRUPTED, reason="interrupted", facts={"whole_run": True})
        )
    finally:
        stop_children(list(children.values()))
    for child in children.values():
        if child.record and child.record not in records:
            # The channel's end does not matter once its work is done, but its memory does.
            records.append(
                child.record
                if child.role != "channel"
                else Record(role="channel", peak_memory_bytes=child.record.peak_memory_bytes)
            )
    return run.conclude(records)


def run_party(
    run: Run, role: Role, secret: bytes, address: Address, quantum_address: Address, channel: Address | None
) -> tuple[int, dict[str, Any]]:
    """Alice or Bob in this process. Bob starts a channel of his own unless he is given one or has recorded data."""
    run.prepare((role,))
    inbox: Inbox = queue.SimpleQueue()
    children = [Child("channel", inbox)] if role == "bob" and channel is None and not run.data else []
    try:
        for child in children:
            child.start(run.job("channel", secret, ANY_PORT, str(quantum_address)))
        from .actors import run_actor

        event: Event = {"event": "", "address": str(channel or quantum_address)}
        with contextlib.suppress(queue.Empty):
            while children and event["event"] not in ("listening", "ended"):
                event = inbox.get(timeout=run.scenario.run.connect_timeout_s)[1]
        if children and event["event"] != "listening":
            record = children[0].record or Record(role="channel", exit_status=4, reason="its process did not start")
        else:
            record = run_actor(
                run.job(role, secret, str(address), event["address"]), lambda event: run.watcher(role, event)
            )
    finally:
        stop_children(children)
    peaks = [
        Record(role="channel", peak_memory_bytes=child.record.peak_memory_bytes) for child in children if child.record
    ]
    return run.conclude([record, *peaks])
