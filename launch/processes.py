"""Starting actors as child processes, hearing from them, and making sure that they end."""

import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil
from pydantic import TypeAdapter

from ..common.errors import Cause, ExitStatus
from ..common.events import Event
from ..common.settings.party import RunSettings
from .collector import without_collector
from .forking import ForkedActor, may_fork
from .interrupts import uninterrupted
from .job import ChildLine, Job, Record, Role

_PATIENCE_S = 2.5
_LINE: TypeAdapter[Event | Record] = TypeAdapter(ChildLine)
# A child's events, and its record once it has ended.
Inbox = queue.SimpleQueue[tuple[Role, Event | Record]]


def _environment() -> dict[str, str]:
    """A program may have put this package on its own import path, and the child must find the same one."""
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    package = Path(__file__).parents[1]
    if (package / "__init__.py").exists() and package.parent.name not in ("site-packages", "dist-packages"):
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(package.parent), os.environ.get("PYTHONPATH")]))
    return environment


def _start_python(role: Role) -> "subprocess.Popen[bytes]":
    # -P keeps the working folder off the import path. A session of its own leaves Ctrl-C to the parent.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.child", role],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=_environment(),
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # The same on Windows.
    )


class Child:
    """An actor's process. Once it is heard, its events, and at last its record, go in the inbox."""

    def __init__(self, role: Role, inbox: Inbox, forks: bool) -> None:
        self.role = role
        self._inbox = inbox
        self.record: Record | None = None
        self._process = ForkedActor(role) if forks else _start_python(role)
        self._reader = threading.Thread(target=self._read, daemon=True)

    def hear(self) -> None:
        """Start the thread that reads from the child, unless it runs already."""
        if self._reader.ident is None:
            self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout:
            for line in self._process.stdout:
                if not line.endswith(b"\n"):  # Cut short by a kill.
                    break
                if isinstance(event := _LINE.validate_python(json.loads(line)), Record):
                    self.record = event
                else:
                    self._inbox.put((self.role, event))
        status = self._process.wait()
        if self.record is None:
            how = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
            self.record = Record(
                role=self.role, exit_status=ExitStatus.FAILURE, cause=Cause.PROCESS, reason=f"its process {how}"
            )
        self._inbox.put((self.role, self.record))

    @property
    def is_frozen(self) -> bool:
        """Whether the process has been stopped by a signal or a debugger."""
        with contextlib.suppress(psutil.Error):
            return psutil.Process(self._process.pid).status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
        return False

    def start(self, job: Job) -> None:
        """Give the child its job. That holds the secret, so it goes down the pipe and not on the command line."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.write(json.dumps(job.model_dump(mode="json")).encode() + b"\n")
            self._process.stdin.flush()

    def ask_to_stop(self) -> None:
        """Close the child's standard input, which it takes as an interrupt."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def finish(self, deadline: float) -> None:
        """Wait for the child to end, and kill it at the deadline, a time of the monotonic clock."""
        self.hear()
        self._reader.join(max(0, deadline - time.monotonic()))
        if self._reader.is_alive():
            self._kill()
            self._reader.join()

    def _kill(self) -> None:
        """With whatever it has started, such as a local cluster."""
        with contextlib.suppress(ProcessLookupError, psutil.Error):
            if hasattr(os, "killpg"):
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                process = psutil.Process(self._process.pid)
                for each in (*process.children(recursive=True), process):
                    each.kill()


@contextlib.contextmanager
def started_children(roles: Sequence[Role], inbox: Inbox, settings: RunSettings) -> Iterator[dict[Role, Child]]:
    """Start these actors, and stop them when the block ends."""
    # Dask starts its workers from the main module, which must then be the child's own.
    forks = bool(roles) and may_fork() and settings.backend != "dask"
    if forks:
        with without_collector():
            from .actors import load_part_of

            for role in roles:
                load_part_of(role)
    children: dict[Role, Child] = {}
    try:
        for role in roles:
            children[role] = Child(role, inbox, forks)
        # No thread may start before the last fork.
        for child in children.values():
            child.hear()
        yield children
    finally:
        _stop(list(children.values()))


def _stop(children: list[Child]) -> None:
    """Ask each child to stop, and kill any that has not done so within a few seconds."""
    with uninterrupted():
        for child in children:
            child.ask_to_stop()
        deadline = time.monotonic() + _PATIENCE_S
        for child in children:
            child.finish(deadline)
