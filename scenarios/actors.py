"""Running one actor in this process, from its job to its record."""

import contextlib
import os
import resource
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core import event as numba_events

from ..alice.backends import open_backend
from ..alice.protocol import Alice
from ..bob.protocol import Bob
from ..channel.relay import relay
from ..common.errors import CvqkdError, InputError
from ..common.files.quadratures import read_quadratures
from ..common.samples.recording import Recording
from ..common.session.events import Listener, Progress
from ..common.session.party import Party
from ..common.settings.base import validate
from ..common.settings.protocol import PartySettings, RunSettings
from ..common.settings.world import World
from ..common.simd.memory import keep_buffers_in_the_heap
from ..common.wire.address import Address
from ..common.wire.link import Network
from ..common.wire.packets import quantum_link_secret
from .interrupts import uninterrupted
from .job import INTERRUPTED, DataSource, Job, Record


def _peak_memory_bytes() -> int:
    with contextlib.suppress(OSError, IndexError):  # Unlike ru_maxrss, this does not start from the parent's.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class _CompileNotice(numba_events.Listener):
    def __init__(self, progress: Progress) -> None:
        self._progress, self._told = progress, False

    def on_start(self, _event: Any) -> None:
        if not self._told:
            self._told = True
            self._progress.tell("compiling")

    def on_end(self, _event: Any) -> None:
        """Nothing to say."""


def _open_recording(role: str, data: DataSource, values: dict[str, Any]) -> Recording:
    """Also puts what the file decides, its length and Alice's V_A, into the settings."""
    path = Path(data.path)
    recording = Recording(path, read_quadratures(path, role, data.layout, data.variable), data.shot_noise_variance**0.5)
    recording.check_shape(is_modulation=role == "alice")
    protocol = values["protocol"] = values.get("protocol", {}) | {"signals": recording.signals}
    if role == "alice":
        protocol["va_snu"] = data.va_snu or recording.deviation**2
        if not 1e-3 <= protocol["va_snu"] <= 1e4:
            raise InputError(
                f"{path} has variance {protocol['va_snu']:.3g}, which is not in shot-noise units; give V_A with --va"
            )
    return recording


@contextlib.contextmanager
def _party(job: Job, network: Network, progress: Progress) -> Iterator[Party]:
    values, secret, listening = dict(job.settings), bytes.fromhex(job.secret_hex), job.role == "alice"
    recording = job.data and _open_recording(job.role, job.data, values)
    settings = validate(PartySettings, values)
    with contextlib.ExitStack() as cleanup:
        peer = network.open("Bob" if listening else "Alice", Address.parse(job.address), secret, listening)
        source = recording or network.open(
            "the channel", Address.parse(job.quantum_address), quantum_link_secret(secret), listening, quantum=True
        )
        if listening:
            quantum_address = "" if isinstance(source, Recording) else str(source.address)
            progress.tell("listening", address=str(peer.address), quantum_address=quantum_address)
        key_path = Path(job.out) / f"{job.role}.key"
        party = (Alice if listening else Bob)(settings, network, peer, source, progress, key_path, job.save_data)
        if isinstance(party, Alice):
            party.backend = cleanup.enter_context(contextlib.closing(open_backend(settings.run)))
            party.facts["backend"] = party.backend.name
        yield party


def _act(job: Job, network: Network, progress: Progress, record: Record) -> None:
    if job.role == "channel":
        secret = bytes.fromhex(job.secret_hex)
        bob = network.open("Bob", Address.parse(job.address), secret, listening=True, quantum=True)
        alice = network.open("Alice", Address.parse(job.quantum_address), secret, listening=False, quantum=True)
        progress.tell("listening", address=str(bob.address))
        world = validate(World, {name: value for name, value in job.settings.items() if name != "run"})
        relay(network, alice, bob, world, network.settings.seed, progress)
        return
    with _party(job, network, progress) as party:
        try:
            party.run()
        finally:
            protocol = party.settings.protocol
            record.facts = party.facts | {"signals_sent": protocol.signals, "va_snu": protocol.va_snu}
            record.bins, record.seconds = [share.summary() for share in party.shares], progress.seconds


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, CvqkdError):
        return error.exit_status, str(error)
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted"
    if isinstance(error, MemoryError):
        return 4, "out of memory; lower --memory or --block-length"
    if os.environ.get("CVQKD_DEBUG"):
        traceback.print_exception(error)
    return 4, f"unexpected {type(error).__name__}: {error} (CVQKD_DEBUG=1 shows where)"


def run_actor(job: Job, listener: Listener) -> Record:
    """Never raises: however the actor ends, its peers are told and the record says why."""
    keep_buffers_in_the_heap()
    progress, record = Progress(listener), Record(role=job.role)
    network = Network(RunSettings.model_validate(job.settings.get("run", {})), progress.warn)
    try:
        with numba_events.install_listener("numba:compile", _CompileNotice(progress)):
            _act(job, network, progress, record)
    except (Exception, KeyboardInterrupt) as error:
        # Once the key is in place, nothing that goes wrong in tidying up undoes it.
        if "key_file" not in record.facts or record.facts.get("in_doubt"):
            record.exit_status, record.reason = _explain(error)
    with uninterrupted():
        network.close(record.exit_status, record.reason)
    record.peak_memory_bytes = _peak_memory_bytes()
    return record
