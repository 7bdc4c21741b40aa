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

from ..common.session.events import Event
from .interrupts import uninterrupted
from .job import Job, Record, Role

_PATIENCE_S = 2.5
Inbox = queue.SimpleQueue[tuple[Role, Event]]


class Child:
    def __init__(self, role: Role, inbox: Inbox) -> None:
        self.role, self._inbox = role, inbox
        self.record: Record | None = None
        # -P keeps the working folder off the import path. A session of its own leaves Ctrl-C to the parent.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.child", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout:
            for line in self._process.stdout:
                event = json.loads(line) if line.endswith(b"\n") else {"event": "cut short"}
                if event["event"] == "record":
                    self.record = Record.model_validate(event["record"])
                else:
                    self._inbox.put((self.role, event))
        status = self._process.wait()
        if self.record is None:
            how = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
            self.record = Record(role=self.role, exit_status=4, reason=f"its process {how}")
        self._inbox.put((self.role, {"event": "ended"}))

    def start(self, job: Job) -> None:
        """The job holds the secret, so it goes down the pipe and not on the command line."""
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(job.model_dump_json().encode() + b"\n")
            self._process.stdin.flush()

    def ask_to_stop(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()

    def finish(self, deadline: float) -> None:
        self._reader.join(max(0, deadline - time.monotonic()))
        if self._reader.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._reader.join()


def stop_children(children: list[Child]) -> None:
    with uninterrupted():
        for child in children:
            child.ask_to_stop()
        deadline = time.monotonic() + _PATIENCE_S
        for child in children:
            child.finish(deadline)
