"""An actor as a child process: its job comes on standard input, and its events and record go out as JSON lines.

The child stops when its standard input closes, so it cannot outlive its parent, however that ends.
"""

import _thread
import contextlib
import json
import os
import signal
import sys
import threading
import time

from pydantic import BaseModel

from ..common.errors import ExitStatus
from .collector import without_collector
from .interrupts import own_this_process, uninterrupted
from .job import Job

_GRACE_S = 8


def _stop_with_parent() -> None:
    while os.read(0, 4096):
        pass
    if hasattr(signal, "pthread_kill"):  # A real signal also ends a wait.
        os.kill(os.getpid(), signal.SIGINT)
    else:  # On Windows os.kill would end the process at once, with no farewell.
        _thread.interrupt_main()
    time.sleep(_GRACE_S)
    os._exit(ExitStatus.INTERRUPTED)


def act(role: str) -> None:
    """Be this actor, and exit with its status."""
    # Anything that a library prints must not get in among the events.
    events = os.dup(1)
    os.dup2(2, 1)

    def emit(event: BaseModel) -> None:
        with lock, contextlib.suppress(OSError):
            pending = json.dumps(event.model_dump(mode="json")).encode() + b"\n"
            while pending:
                pending = pending[os.write(events, pending) :]

    lock = threading.Lock()
    own_this_process()
    with contextlib.suppress(KeyboardInterrupt):
        with without_collector():
            from .actors import load_part_of, run_actor

            load_part_of(role)  # Slow, so it is done while the addresses are still being settled.

        if line := os.fdopen(0, "rb", closefd=False).readline():
            threading.Thread(target=_stop_with_parent, daemon=True).start()
            record = run_actor(Job.model_validate(json.loads(line)), emit)
            with uninterrupted():
                emit(record)
                os._exit(record.exit_status)
    os._exit(ExitStatus.INTERRUPTED)


if __name__ == "__main__":
    act(sys.argv[1])
