"""Alice and Bob as two threads of the test's own process, with no sockets and every message on record."""

import threading
import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from cvqkd.alice.steps import run_alice
from cvqkd.bob.steps import run_bob
from cvqkd.channel.profile import Profile
from cvqkd.channel.relay import transmit
from cvqkd.common.errors import CvqkdError, error_for_status
from cvqkd.common.events import Progress
from cvqkd.common.samples.randomness import Randomness
from cvqkd.common.settings.party import PartySettings
from cvqkd.common.wire.codec import encode
from cvqkd.common.wire.peer import Peer
from cvqkd.launch.job import DataSource, Record, RecordedFile
from cvqkd.launch.opening import as_decided, open_recording
from cvqkd.protocol.connection import shake_hands
from cvqkd.protocol.releases import EARLY_SUBSET, FEATURES
from cvqkd.reconciliation.decoding.pool import InlineBackend
from cvqkd.reports.fields import Journal
from cvqkd.scenarios.flags import overrides_from
from cvqkd.scenarios.scenario import load_scenario

# The least that gives a key with either bound.
SMALL = {"signals": 8e5, "epsilon": 1e-2, "efficiency": 0.9, "block_length": 65536, "seed": 1}
SMALL |= {"transmissivity": 0.95, "excess_noise": 0.005, "detector_efficiency": 0.95}
ROTATED = {"reconciliation": "multidimensional", "bound": "tight", "va": 1.0, "efficiency": 0.85}
RELEASE_0_1 = frozenset()
AFTER = ROTATED | {"estimation": "after", "estimation_fraction": 0.05}


class Line(Peer):
    """One end of a line in memory."""

    def __init__(self, name, party, deliver, features=frozenset()):
        self.name, self._party, self._deliver, self._features = name, party, deliver, features
        self.inbox = deque()

    @property
    def features(self):
        return self._features

    @property
    def has_failed(self):
        return bool(self._party.other.error) and not self.inbox

    def send(self, message):
        self._deliver(message)

    def put(self, message):
        self.inbox.append([bytes(frame) for frame in encode(message)])
        self.wake()

    def take(self):
        other = self._party.other
        if other.ended and not self.inbox:
            status = other.error.exit_status if isinstance(other.error, CvqkdError) else 4
            raise error_for_status(status, f"the peer stopped: {other.error}")
        return self.inbox.popleft() if self.inbox else None

    def wait(self, ready, what):
        deadline = time.monotonic() + 200
        while True:
            self._party.woken.clear()
            if result := ready():
                return result
            assert time.monotonic() < deadline, f"{self.name} has not {what}"
            self._party.woken.wait(0.02)

    def wake(self):
        self._party.woken.set()

    def check(self):
        """A failure is found on reading."""


@dataclass
class Party:
    """It is also its own sink for the key."""

    role: str
    journal: Journal = field(default_factory=Journal)
    progress: Progress = field(default_factory=Progress)
    woken: threading.Event = field(default_factory=threading.Event)
    key: bytes | None = None
    error: Exception | None = None
    ended: bool = False

    def stage(self, parts):
        self._staged = b"".join(part.tobytes() for part in parts)
        return self

    def commit(self, confirmed=True):
        self.key = self._staged

    def close(self):
        """Nothing was opened."""


def changed(model, path, value):
    """A copy with one field changed, however deep and with no validation. value may be a function of the old one."""
    if not path:
        return value(model) if callable(value) else value
    head, _, rest = path.partition(".")
    if isinstance(model, tuple):
        return tuple(changed(item, rest, value) if at == int(head) else item for at, item in enumerate(model))
    return model.model_copy(update={head: changed(getattr(model, head), rest, value)})


def lie(role, name, path, value):
    return lambda sender, sent: changed(sent, path, value) if (sender, type(sent).__name__) == (role, name) else sent


class Desk:
    """One run, on construction. tamper(sender, message) and eve(Alice's int16 samples, Bob's) return what arrives.

    recordings is (folder, Alice's array, Bob's array, and perhaps his vacuum and his dark), in place of the channel.
    """

    def __init__(self, *, tamper=None, eve=None, changes=None, recordings=None, features=FEATURES, **flags):
        self.scenario = load_scenario("demo", overrides_from(SMALL | flags) | (changes or {}))
        self.settings = PartySettings.model_validate(self.scenario.part(PartySettings))
        self._tamper, self._eve, self._recordings = tamper or (lambda _, message: message), eve, recordings
        self.alice, self.bob = parties = Party("alice"), Party("bob")
        self.alice.other, self.bob.other = self.bob, self.alice
        self.tap, self.rounds, self._lock = [], [], threading.Lock()
        self._errors = []
        self._receiver_known = threading.Event()
        for party in parties:
            party.line = Line(party.other.role.title(), party, lambda sent, by=party: self._pass(by, sent), features)
        self.alice.source = Line("the channel", self.alice, self._carry)
        self.bob.source = Line("the channel", self.bob, self._set_up)
        threads = [threading.Thread(target=self._act, args=(party,), daemon=True) for party in parties]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        # The first fault is the cause. The other side may only have tripped over what that left undone.
        for error in self._errors:
            if not isinstance(error, CvqkdError):
                raise error

    def _pass(self, sender, message):
        message = self._tamper(sender.role, message)
        with self._lock:
            self.tap.append(message)
        sender.other.line.put(message)

    def _set_up(self, receiver):
        self._receiver, self.bob_unit = receiver, receiver.unit
        self._receiver_known.set()

    def _carry(self, pulses):
        assert self._receiver_known.wait(100)
        if pulses.start == 0:
            self.rounds.append((len(self.tap), []))
        stream = Randomness(7, "channel").stream(len(self.rounds), pulses.start)
        pulses = pulses.model_copy(update={"signals": pulses.signals.view(np.uint8)})
        outcomes = transmit(pulses, self._receiver, Profile(self.scenario, pulses.total), stream)
        if self._eve:
            samples = self._eve(pulses.signals.view(np.int16), outcomes.signals.view(np.int16))
            outcomes = changed(outcomes, "signals", np.rint(samples).clip(-32767, 32767).astype(np.int16))
        self.alice_unit = pulses.unit
        self.carried.append((pulses.signals.view(np.uint8).copy(), outcomes.signals.view(np.uint8)))
        self.bob.source.put(outcomes)

    def _open(self, party):
        folder, *arrays = self._recordings
        np.save(path := folder / f"{party.role}.npy", arrays[party is self.bob])
        record = Record(role=party.role)
        files = {}
        for kind, values in zip(("vacuum", "dark"), arrays[2:] if party is self.bob else (), strict=False):
            np.save(folder / f"{kind}.npy", values)
            files[kind] = RecordedFile(path=str(folder / f"{kind}.npy"))
        with self._lock:  # NumPy parses a header with ast, which Python 3.11 cannot do in two threads at once.
            source = open_recording(DataSource(path=str(path), **files), self.settings, party.progress, record)
        party.journal.receiver = record.journal.receiver
        return source, source.recording, as_decided(self.scenario.part(PartySettings), record)

    def _act(self, party):
        try:
            source, recording, settings = self._open(party) if self._recordings else (party.source, None, self.settings)
            connection = shake_hands(party.role, party.line, settings, recording)
            connection.offers_early_subset = EARLY_SUBSET in party.line.features
            if party is self.alice:
                run_alice(connection, source, InlineBackend(), party.stage, party.progress, party.journal)
            else:
                run_bob(connection, source, party.stage, party.progress, party.journal)
        except Exception as error:
            party.error = error
            self._errors.append(error)
        party.ended = True
        party.other.woken.set()

    @property
    def carried(self):
        """The pieces of (Alice's, Bob's) signals in the last round."""
        return self.rounds[-1][1]

    @property
    def last_round(self):
        return self.tap[self.rounds[-1][0] if self.rounds else 0 :]

    def sent(self, name):
        return [message for message in self.last_round if type(message).__name__ == name]

    @property
    def row(self):
        return self.alice.journal.bins[0]

    @property
    def key(self):
        assert (self.alice.error, self.bob.error) == (None, None), (self.alice.error, self.bob.error)
        assert self.alice.key == self.bob.key != b""
        assert self.alice.journal.fingerprint == self.bob.journal.fingerprint
        return self.alice.key

    def refusal(self, role):
        """Why that side stopped. Neither may have a key."""
        assert (self.alice.key, self.bob.key) == (None, None)
        return getattr(self, role).error
