"""Every message type under every fault of the network, between real processes."""

import os
import socket
import time
from functools import partial

import cvqkd.alice.steps  # It brings in every type of message.
import msgpack
import patches
import pytest
import zmq
from commands import SMALL, Command, cvqkd, free_address, identical_keys
from cvqkd.common.wire.message import MESSAGE_TYPES
from lab import Lab
from proxy import Relay

pytestmark = pytest.mark.slow

# Blocks this short and tight need extra parity.
TIGHT = ("--efficiency", "0.92", "--block-length", "16384")
ROTATED = ("--reconciliation", "multidimensional", "--estimation", "after", "--bound", "tight", "--va", 0.6)
ROTATED += ("--detection", "homodyne", "--estimation-fraction", 0.05)
ROTATED_NAMES = {"Bases", "RotationCodePlan", "Rotation", "FinalEstimation"}
# These are for recordings, long runs and stores. They travel like any other message.
UNSENT_NAMES = {"Findings", "Disclosing", "StoreState", "RoundBegun", "Measured", "RoundAborted", "Staged", "Tag"}
UNSENT_NAMES |= {"Committed"}
EVERY_NAME = {*MESSAGE_TYPES, "HELLO", "WELCOME", "STATUS"} - ROTATED_NAMES - UNSENT_NAMES
SMALL_FRAMES = {"alice": patches.small_frames, "bob": patches.small_frames}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("clean"), *TIGHT, patches=SMALL_FRAMES, keep=True) as lab:
        lab.key = lab.expect_key()
    return lab


def test_the_leak_is_what_a_wire_tap_counts(clean):
    leaked, continuing = 0, False
    for packet in {
        packet.frames[0] + bytes(packet.from_caller): packet for packet in clean.proxies["classical"].packets
    }.values():
        if packet.name in ("BlockParity", "ExtraParity") or (packet.name == "Continuation" and continuing):
            leaked += 8 * len(packet.frames[2])
        elif packet.name == "Confirmation":
            leaked += 8 * len(msgpack.unpackb(packet.frames[1])[1]["tags"])
        elif packet.name in ("BlockDone", "ParityRequest", "Verdict", "KeyReady"):
            leaked += {"Verdict": 1, "KeyReady": 64}.get(packet.name, 16)
        elif packet.name == "KeyLength" and packet.from_caller:
            leaked += 64
        if packet.name in ("BlockParity", "HashSeed"):
            continuing = packet.name == "BlockParity"
    assert clean.alice.json["leak"]["extra_parity"] > 0
    assert leaked == clean.alice.json["leaked_bits"] == clean.bob.json["leaked_bits"]


class Fault:
    """Strikes the first packet of each name, in each direction of each link."""

    def __init__(self, kind, clean):
        self.kind, self.struck, self._held = kind, set(), {}
        self._old = {(link, *p[:2]): p.frames for link, proxy in clean.proxies.items() for p in proxy.packets[::-1]}

    def __call__(self, link, packet):
        frames, key = packet.frames, (link, *packet[:2])
        if key in self.struck:
            return [frames, *self._held.pop(key[:2], [])]
        self.struck.add(key)
        # The arrays of the quantum links are not authenticated: to change them is to add noise.
        place = 1 if link != "classical" else max(range(1, len(frames) - 1), key=lambda index: len(frames[index]))
        place = place if frames[place] else 0
        if self.kind == "delay":
            time.sleep(0.25)
        elif self.kind == "reorder":
            self._held.setdefault(key[:2], []).append(frames)
        damage = {"truncate": frames[place][:-1], "flip": frames[place][:-1] + bytes([frames[place][-1] ^ 4])}
        if self.kind in damage:
            return [[*frames[:place], damage[self.kind], *frames[place + 1 :]]]
        return {"delay": [frames], "duplicate": [frames, frames], "replay": [self._old[key]]}.get(self.kind, [])


@pytest.mark.long
@pytest.mark.parametrize("kind", ["drop", "delay", "duplicate", "reorder", "truncate", "flip", "replay"])
def test_a_passing_fault_changes_nothing(tmp_path, clean, kind):
    fault = Fault(kind, clean)
    with Lab(tmp_path, *TIGHT, tamper=fault, patches=SMALL_FRAMES) as lab:
        assert lab.expect_key() == clean.key
    assert {name for _, _, name in fault.struck} >= EVERY_NAME


@pytest.mark.long
def test_passing_faults_change_nothing_in_a_multidimensional_run(tmp_path):
    with Lab(tmp_path / "clean", *ROTATED, keep=True) as clean:
        clean.alice.finish(0)
        clean.bob.finish(0)
    for kind in ("drop", "flip", "replay"):
        with Lab(tmp_path / kind, *ROTATED, tamper=(fault := Fault(kind, clean))) as lab:
            assert lab.alice.finish(0).json["fingerprint"] == clean.alice.json["fingerprint"]
            assert identical_keys(lab.out, lab.bob.finish(0).json["key_bits"])
        assert {name for _, _, name in fault.struck} >= ROTATED_NAMES


@pytest.mark.long
@pytest.mark.parametrize("name", ["Pulses", "Estimation", "BlockParity", "HashSeed", "KeyReady"])
def test_a_message_that_never_arrives_ends_the_run(tmp_path, name):
    with Lab(tmp_path, tamper=lambda _, packet: [packet.frames] * (packet.name != name), timeout=2) as lab:
        lab.alice.finish(4, says="has not received a message")
        lab.bob.finish(4)
        lab.channel.finish(0, 4)
        assert set(lab.check_safety()) <= {"bob.key.unconfirmed"}


def test_without_the_last_acknowledgement_bob_says_that_he_is_in_doubt(tmp_path):
    with Lab(tmp_path, tamper=lambda _, packet: [packet.frames] * (packet.name != "KeyStored"), timeout=2) as lab:
        fingerprint = lab.alice.finish(0).json["fingerprint"]
        assert lab.bob.finish(4, says=f"in doubt.*{fingerprint}").json["in_doubt"]
        assert set(lab.check_safety()) == {"alice.key", "bob.key.unconfirmed"}


@pytest.mark.long
def test_changed_samples_on_the_quantum_link_are_seen_as_noise(tmp_path):
    def scramble(_, packet):
        if packet.name == "Pulses":
            packet.frames[2] = packet.frames[2][:-200_000] + packet.frames[2][:200_000]
        return [packet.frames]

    with Lab(tmp_path, tamper=scramble) as lab:
        lab.alice.finish(3, says="too much noise")
        lab.bob.finish(3, says="too much noise")
        lab.expect_no_key()


def test_a_connection_that_drops_comes_back(tmp_path, clean):
    with Lab(tmp_path, *TIGHT, classical_proxy=partial(Relay, cut_every_bytes=2_400_000)) as lab:
        assert lab.expect_key() == clean.key
        assert lab.proxies["classical"].cuts >= 1


def test_strangers_in_mid_run_change_nothing(tmp_path, clean):
    def intrude(_, packet):
        if packet.name == "CodePlan" and not intruders:
            address = lab.addresses["classical"]
            with socket.create_connection(("127.0.0.1", int(address.split(":")[1]))) as raw:
                raw.sendall(b"GET / HTTP/1.1\r\n\r\n" + os.urandom(999))
            with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
                stranger.connect(f"tcp://{address}")
                for frames in ([b""], [b"x"] * 9, *(old.frames for old in clean.proxies["classical"].packets[:40])):
                    stranger.send_multipart(frames)
            intruders.append(Command(tmp_path, "bob", "--address", address, "--channel", free_address()))
            intruders[0]._process.join(8)
        return [packet.frames]

    intruders = []
    with Lab(tmp_path, *TIGHT, tamper=intrude) as lab:
        assert lab.expect_key() == clean.key
    intruders[0].finish(4, says="already in a session")


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "cause"),
    [({"secret": "not the same secret"}, "different secrets"), ({"patch": patches.next_version}, "protocol version")],
)
def test_a_wrong_secret_or_version_is_named_and_alice_waits_on(tmp_path, options, cause):
    flags = *SMALL, "--address", free_address(), "--out", tmp_path
    alice = Command(tmp_path, "alice", *flags)
    cvqkd(tmp_path, "bob", *flags, "--channel", free_address(), status=4, says=cause, **options)
    cvqkd(tmp_path, "bob", *flags)
    alice.finish(0, says=cause)


@pytest.mark.parametrize(
    ("liar", "name", "field", "value", "cause"),
    [
        ("alice", "KeyLength", "bits", 10**7, "key length is 10000000"),
        ("bob", "KeyReady", "fingerprint", bytes(8), "different fingerprints"),
    ],
)
def test_a_peer_that_lies_gets_no_key(tmp_path, liar, name, field, value, cause):
    with Lab(tmp_path, patches={liar: partial(patches.lie, name, field, value)}) as lab:
        lab.alice.finish(4, says=cause)
        lab.bob.finish(4, says=cause)
        lab.expect_no_key()


def test_a_failed_confirmation_restarts_from_step_one(tmp_path):
    with Lab(tmp_path, patches={"alice": partial(patches.corrupt_string, 2)}) as lab:
        lab.expect_key()
        assert lab.alice.json["attempts"] == lab.bob.err.count("1/6 Transmit  ") == 3


def test_restarts_run_out(tmp_path):
    with Lab(tmp_path, "--restarts", 1, patches={"alice": partial(patches.corrupt_string, 2)}) as lab:
        lab.alice.finish(3, says="in 2 attempts")
        lab.bob.finish(3, says="in 2 attempts")
        lab.expect_no_key()
