"""Starting an actor as a copy of this process, which spares it most of the time that a short run takes."""

import contextlib
import os
import sys
import threading
from pathlib import Path

from .interrupts import is_own_process


def may_fork() -> bool:
    """Say whether a copy is safe: on Linux, of the cvqkd command itself, and while it has only one thread."""
    return sys.platform == "linux" and hasattr(os, "fork") and is_own_process() and threading.active_count() == 1


class ForkedActor:
    """A child with the pipes and the session that subprocess.Popen would give it."""

    def __init__(self, role: str) -> None:
        from . import child

        job_end, to_child = os.pipe()
        from_child, events_end = os.pipe()
        sys.stdout.flush()
        sys.stderr.flush()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.setsid()
                os.dup2(job_end, 0)
                os.dup2(events_end, 1)
                os.closerange(3, os.sysconf("SC_OPEN_MAX"))
                with contextlib.suppress(OSError):  # Its command line stays the parent's, so this tells them apart.
                    Path("/proc/self/comm").write_text(f"cvqkd-{role}")
                child.act(role)
            finally:
                os._exit(1)  # It must never go on as its parent.
        os.close(job_end)
        os.close(events_end)
        self.stdin = os.fdopen(to_child, "wb")
        self.stdout = os.fdopen(from_child, "rb")

    def wait(self) -> int:
        """Wait for the child to end, and return its status, or minus the signal that ended it."""
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
