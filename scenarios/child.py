"""An actor as a child process: its job comes on standard input, and its events and record go out as JSON lines.

The child stops when its standard input closes, so it cannot outlive its parent, however that ends.
"""

import contextlib
import gc
import json
import os
import signal
import sys
import threading
import time
from typing import Any

from .interrupts import interrupt_once, uninterrupted
from .job import INTERRUPTED, Job

_GRACE_S = 8


def _stop_with_parent() -> None:
    while os.read(0, 4096):
        pass
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(_GRACE_S)
    os._exit(INTERRUPTED)


def main() -> None:
    # Anything that a library prints must not get in among the events.
    events = os.dup(1)
    os.dup2(2, 1)

    def emit(event: dict[str, Any]) -> None:
        with lock, contextlib.suppress(BrokenPipeError):
            pending = json.dumps(event).encode() + b"\n"
            while pending:
                pending = pending[os.write(events, pending) :]

    lock = threading.Lock()
    interrupt_once()
    with contextlib.suppress(KeyboardInterrupt):
        gc.disable()  # Imports make many objects and no garbage.
        from .actors import run_actor  # Slow, so it is done while the addresses are still being settled.

        gc.freeze()
        gc.enable()

        if line := sys.stdin.buffer.readline():
            threading.Thread(target=_stop_with_parent, daemon=True).start()
            record = run_actor(Job.model_validate_json(line), emit)
            with uninterrupted():
                emit({"event": "record", "record": record.model_dump()})
                os._exit(record.exit_status)
    os._exit(INTERRUPTED)


if __name__ == "__main__":
    main()
