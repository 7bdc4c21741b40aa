"""Alice or Bob in this process: from a job to links, a source of signals and a place for the key."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..common.errors import Cause, InputError, LinkError
from ..common.events import Listening, Progress
from ..common.files.key_file import StagedFile
from ..common.settings.base import validate
from ..common.settings.party import PartySettings
from ..common.settings.world import ChannelSettings
from ..common.wire.address import Address
from ..common.wire.link import Link, Network
from ..common.wire.packets import quantum_link_secret
from ..common.wire.peer import Peer
from ..protocol.claims import Claim
from ..protocol.connection import Connection, Stance, shake_hands
from ..protocol.key_sink import KeySink
from ..protocol.releases import EARLY_SUBSET, FEATURES, KEY_STORE, STATED_LINK
from ..recordings.survey import Surveyed
from ..reports.wording import choices_sentence, receiver_sentence
from .job import Job, Record
from .opening import as_decided, open_recording

# How long a side whose own file is at fault waits for its peer, so as to tell it why.
_COURTESY_S = 8


def _tune_recording(keys: frozenset[str], settings: PartySettings, bob_variance_snu: float) -> dict[str, Any]:
    from ..analysis.protocol_tuning import transmissivity_from_variance, tune_steady
    from ..scenarios.scenario import Scenario

    va_snu = settings.protocol.va_snu
    detector = settings.detector
    transmissivity = transmissivity_from_variance(bob_variance_snu, va_snu, detector, settings.detection)
    # The noise is not known yet. The best choices depend little on it.
    usual_noise = ChannelSettings().excess_noise_snu
    return tune_steady(validate(Scenario, settings.model_dump()), transmissivity, usual_noise, keys)[2]


def _open_channel(job: Job, network: Network) -> Link:
    secret = quantum_link_secret(bytes.fromhex(job.secret_hex))
    return network.open("the channel", Address.parse(job.quantum_address), secret, job.role == "alice", quantum=True)


def _early_source(job: Job, peer: Link, network: Network, progress: Progress, record: Record) -> Link | Surveyed | None:
    """The source of the signals, unless it is a channel that Bob has yet to start."""
    if job.data is None:
        channel = _open_channel(job, network) if job.quantum_address else None
        if channel and job.role == "alice":
            progress.tell(Listening(address=str(peer.address), quantum_address=str(channel.address)))
        return channel
    if job.role == "alice":
        progress.tell(Listening(address=str(peer.address)))
    try:
        return open_recording(job.data, validate(PartySettings, job.settings), progress, record)
    except InputError:
        with contextlib.suppress(LinkError, InputError):
            peer.connect(min(_COURTESY_S, network.settings.connect_timeout_s))
        raise


def _agree(job: Job, peer: Link, source: Link | Surveyed, progress: Progress, record: Record) -> Connection:
    """Shake hands, and note in the record what that decided."""
    recording = source.recording if isinstance(source, Surveyed) else None
    settings = as_decided(job.settings, record)
    keys = frozenset(job.open_keys) - ({"va_snu", "bin_edges_transmissivity"} if recording else set())
    stance = Stance(Claim(job.claim), keys, partial(_tune_recording, keys) if recording and job.claim else None)
    connection = shake_hands("alice" if job.role == "alice" else "bob", peer, settings, recording, stance)
    record.seeded = connection.seeded
    if connection.settings.calibration != settings.calibration:
        record.devices["calibration"] = connection.settings.calibration.given()
    if connection.settings.detector != settings.detector:
        record.devices["detector.noise_snu"] = connection.settings.detector.noise_snu
    if record.journal.receiver:
        progress.note(receiver_sentence(record.journal.receiver))
    record.protocol = record.protocol | connection.adopted
    if chosen := {key: getattr(connection.settings.protocol, key) for key in keys & set(connection.adopted)}:
        progress.note(choices_sentence("Agreed with the peer's tuning" if not stance.tune else "Tuned", chosen))
    return connection


def _require_stores_on_both_sides(peer: Peer, has_store: bool) -> None:
    """Nothing may fall back to plain key files."""
    if has_store and KEY_STORE not in peer.features:
        text = f"{peer.name} has no --store, or runs a release that lacks the feature {KEY_STORE}"
        raise InputError(text, Cause.PEER_LACKS_FEATURE)
    if KEY_STORE in peer.features and not has_store:
        raise InputError(f"{peer.name} fills a key store, so this side needs --store too", Cause.SETTINGS_DISAGREE)


def act_as_party(
    job: Job, network: Network, progress: Progress, record: Record, revise: Callable[[Peer], Job] | None = None
) -> None:
    """Be Alice or Bob, for one key or for a store. revise is as for actors.run_actor."""
    is_alice = job.role == "alice"
    features = FEATURES | ({STATED_LINK} if revise else set()) | ({KEY_STORE} if job.store else set())
    features |= set() if job.store or job.save_data else {EARLY_SUBSET}
    address = Address.parse(job.address)
    secret = bytes.fromhex(job.secret_hex)
    peer = network.open("Bob" if is_alice else "Alice", address, secret, is_alice, features=features)
    early_source = _early_source(job, peer, network, progress, record)
    with contextlib.ExitStack() as cleanup:
        if is_alice:
            from ..pools.backends import open_backend

            backend = cleanup.enter_context(contextlib.closing(open_backend(network.settings, progress.warn)))
            record.backend = backend.name
        peer.connect()
        record.session = peer.session
        _require_stores_on_both_sides(peer, bool(job.store))
        job = revise(peer) if revise else job
        source = early_source or _open_channel(job, network)
        connection = _agree(job, peer, source, progress, record)
        connection.offers_early_subset = EARLY_SUBSET in features

        def six_steps(sink: KeySink) -> None:
            rest = sink, progress, record.journal, Path(job.out) if job.save_data else None
            if is_alice:
                from ..alice.steps import run_alice

                run_alice(connection, source, backend, *rest)
            else:
                from ..bob.steps import run_bob

                run_bob(connection, source, *rest)

        if job.store:
            from .filling import fill_store

            recording = source.recording if isinstance(source, Surveyed) else None
            fill_store(job, connection, features, recording, six_steps, progress)
        else:
            six_steps(partial(StagedFile, Path(job.out) / f"{job.role}.key"))
