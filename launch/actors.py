"""Running one actor in this process, from its job to its record."""

import contextlib
import gc
import importlib
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numba.core import event as numba_events

from ..channel.relay import relay
from ..common.errors import Cause, CvqkdError, ExitStatus
from ..common.events import Compiling, Listener, Listening, Progress
from ..common.samples.selection import dot
from ..common.settings.base import validate
from ..common.settings.party import RunSettings
from ..common.settings.world import World
from ..common.simd.allocation import keep_buffers_in_the_heap
from ..common.wire.address import Address
from ..common.wire.link import Network
from ..common.wire.peer import Peer
from .interrupts import uninterrupted
from .job import Job, Record


def load_part_of(role: str) -> None:
    """Importing is a good part of a short run, so each actor's process takes only what it needs."""
    if role != "channel":
        for name in (".party", f"..{role}.steps"):
            importlib.import_module(name, __package__)
    # Numba sets itself up on its first kernel. Left to step 1, each actor would wait for the one before it to do so.
    nothing = np.zeros(0, np.int16)
    dot(nothing, nothing)


def _peak_memory_bytes() -> int:
    with contextlib.suppress(OSError, IndexError):  # Unlike ru_maxrss, this does not start from the parent's.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    try:
        import resource
    except ImportError:  # Windows.
        memory = psutil.Process().memory_info()
        return getattr(memory, "peak_wset", memory.rss)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class _CompileNotice(numba_events.Listener):
    """Tells of each kernel that is compiled, and pauses the collector meanwhile. Numba reports its own parts too."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._depth = 0

    def on_start(self, _event: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            gc.disable()
            self._progress.tell(Compiling())

    def on_end(self, _event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            gc.enable()
            self._progress.tell(Compiling(is_finished=True))


def _act_as_channel(job: Job, network: Network, progress: Progress) -> None:
    secret = bytes.fromhex(job.secret_hex)
    bob = network.open("Bob", Address.parse(job.address), secret, listening=True, quantum=True)
    alice = network.open("Alice", Address.parse(job.quantum_address), secret, listening=False, quantum=True)
    progress.tell(Listening(address=str(bob.address)))
    world = validate(World, {name: value for name, value in job.settings.items() if name != "run"})
    relay(network, alice, bob, world, network.settings.seed, progress)


def _explain(error: BaseException) -> tuple[int, Cause, str]:
    if isinstance(error, CvqkdError):
        return error.exit_status, error.cause, str(error)
    if isinstance(error, KeyboardInterrupt):
        return ExitStatus.INTERRUPTED, Cause.INTERRUPTED, "interrupted"
    if isinstance(error, MemoryError):
        return ExitStatus.FAILURE, Cause.MEMORY, "out of memory; lower --memory or --block-length"
    if os.environ.get("CVQKD_DEBUG"):
        traceback.print_exception(error)
    return (
        ExitStatus.FAILURE,
        Cause.UNEXPECTED,
        f"unexpected {type(error).__name__}: {error} (CVQKD_DEBUG=1 shows where)",
    )


def run_actor(job: Job, listener: Listener, revise: Callable[[Peer], Job] | None = None) -> Record:
    """In a process of cvqkd's own. However the actor ends, its peers are told and the record says why.

    A side in a terminal of its own has `revise`, which talks with the peer and returns the job that both can do.
    """
    keep_buffers_in_the_heap()
    progress = Progress(listener)
    settings = RunSettings.model_validate(job.settings.get("run", {}))
    network = Network(settings, progress.warn)
    record = Record(role=job.role, seeded=settings.seed is not None)
    try:
        with numba_events.install_listener("numba:compile", _CompileNotice(progress)):
            if job.role == "channel":
                _act_as_channel(job, network, progress)
            else:
                from .party import act_as_party

                act_as_party(job, network, progress, record, revise)
    except (Exception, KeyboardInterrupt) as error:
        # Once the key is in place, nothing that goes wrong in tidying up undoes it.
        if record.journal.key_file is None or record.journal.in_doubt:
            record.exit_status, record.cause, record.reason = _explain(error)
    with uninterrupted():
        network.close(record.exit_status, record.reason)
    record.seconds = progress.seconds | {"fixed": progress.fixed_seconds}
    record.warnings = progress.warnings
    record.peak_memory_bytes = _peak_memory_bytes()
    return record
