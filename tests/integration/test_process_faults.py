"""Each process killed, frozen and interrupted at each step, and faults of the machine."""

import os
import signal
import socket
import time
from functools import partial

import patches
import psutil
import pytest
from commands import SMALL, Command, cvqkd, free_address
from lab import Lab

pytestmark = pytest.mark.slow

STEP_MESSAGES = ("Outcomes", "Detections", "Subset", "BitMatrix", "BlockParity", "KeyLength")
VICTIMS = ("alice", "bob", "channel")
# Each step meets each signal and each victim once, and over three steps each victim meets each signal.
STRIKES = [
    pytest.param(step, victim, number, id=f"{step}-{victim}-{number.name}", marks=[pytest.mark.slow] * (turn == 1))
    for step in range(1, 7)
    for turn, number in enumerate([signal.SIGKILL, signal.SIGSTOP, signal.SIGINT])
    for victim in [VICTIMS[(step + turn) % 3]]
]


@pytest.mark.parametrize(("step", "victim", "number"), STRIKES)
def test_a_process_is_struck(tmp_path, step, victim, number):
    def strike(_, packet):
        # Both sides send a KeyLength at once. If Alice's got through, Bob would finish and rightly be in doubt.
        bobs_length = packet.name == "KeyLength" and packet.from_caller
        if packet.name == STEP_MESSAGES[step - 1] and not bobs_length and not struck:
            struck.append(packet.name)
            os.kill(lab.actors[victim].pid, number)
            time.sleep(0.1)
            return []  # It is sent again if the sender lives.
        return [packet.frames]

    struck = []
    with Lab(tmp_path, "--memory", 0, tamper=strike, timeout=2) as lab:
        # After step 2 the channel has no part to play, and during it Alice may not have let go of it yet.
        statuses = (4,) if victim != "channel" or step == 1 else (0, 4) if step == 2 else (0,)
        for role in {"alice", "bob"} - {victim}:
            actor = lab.actors[role].finish(*statuses)
            assert actor.status == 0 or victim in actor.json["reason"].lower()
        if victim != "channel":
            lab.channel.finish(4)
        if number == signal.SIGSTOP:
            os.kill(lab.actors[victim].pid, signal.SIGCONT)
        lab.actors[victim].finish(*{signal.SIGKILL: [-9], signal.SIGINT: [130], signal.SIGSTOP: [0, 4]}[number])
        assert bool(lab.check_safety()) == (lab.alice.status == 0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [
        ("parent", signal.SIGINT, 130),
        ("parent", signal.SIGTERM, 130),
        ("parent", signal.SIGKILL, -9),
        ("alice", signal.SIGKILL, 4),
        ("bob", signal.SIGSTOP, 4),
    ],
)
def test_no_child_outlives_a_run(tmp_path, victim, number, status):
    run = Command(tmp_path, "run", "--signals", "4e7", "--timeout", 2, "--out", "out")
    run.await_text("2/6")
    children = {child.name().removeprefix("cvqkd-"): child for child in psutil.Process(run.pid).children()}
    assert set(children) == {"alice", "bob", "channel"}
    os.kill(children[victim].pid if victim in children else run.pid, number)
    run.finish(status, says=victim.title() * (victim in children))
    deadline = time.monotonic() + 30 * (status == -9)
    while (alive := [child for child in children.values() if is_alive(child)]) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert alive == []
    assert {path.name for path in (tmp_path / "out").iterdir()} <= {"report.json", "report.html"}


@pytest.mark.long
@pytest.mark.parametrize(("frozen", "status"), [(False, 0), (True, 4)])
def test_a_side_that_is_slow_to_tidy_up_is_waited_for_unless_it_is_frozen(tmp_path, frozen, status):
    patch = partial(patches.slow_tidying, frozen)
    report = cvqkd(tmp_path, "run", *SMALL, "--timeout", 2, "--json", patch=patch, status=status).json
    assert (report["key_bits"] > 0) != frozen


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("role", "memory", "cause"), [("bob", 0, "cannot spool"), ("bob", 1, "cannot write"), ("alice", 1, "cannot write")]
)
def test_a_full_disk(tmp_path, role, memory, cause):
    flags = "--signals", "5e6", "--memory", memory
    with Lab(tmp_path, *flags, patches={role: partial(patches.full_disk, 60_000)}) as lab:
        lab.alice.finish(4, says=cause)
        lab.bob.finish(4, says=cause)
        lab.expect_no_key()


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        cvqkd(
            tmp_path,
            "alice",
            "--address",
            address,
            status=4,
            says=f"cannot listen on {address}: Address already in use",
        )


def test_a_peer_that_never_appears(tmp_path):
    cvqkd(tmp_path, "alice", "--address", free_address(), "--connect-timeout", 1, status=4, says="Bob did not appear")


def test_settings_that_disagree_are_named(tmp_path):
    flags = *SMALL, "--address", free_address()
    alice = Command(tmp_path, "alice", *flags)
    cvqkd(tmp_path, "bob", *flags, "--va", 4, status=2, says="va_snu is 4.0 here and 5.0 for Alice")
    alice.finish(2, says="va_snu is")
