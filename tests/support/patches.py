"""Ways to make a test's process lie or fail. Each runs in that process, before the command."""

import os
import resource
import signal
import sys
import time

import numpy as np
from cvqkd.common.wire import link, message, packets
from cvqkd.reconciliation.alice_half import AliceHalf


def lie(name, field, value):
    """Send every message of this type with one field changed, and properly authenticated."""
    send = link.Link.send

    def changed(model, path):
        if not path:
            return np.zeros(value, np.uint8) if isinstance(model, np.ndarray) else value
        head, *rest = path
        if isinstance(model, tuple):
            return tuple(changed(item, rest) if index == int(head) else item for index, item in enumerate(model))
        return model.model_copy(update={head: changed(getattr(model, head), rest)})

    link.Link.send = lambda self, sent: send(
        self, changed(sent, field.split(".")) if type(sent).__name__ == name else sent
    )


def corrupt_string(times):
    """Let a wrong bit past Alice's block hashes."""
    confirm, left = AliceHalf._confirm, [1] * times

    def corrupted(half, confirmation):
        half.ledger.string[77] ^= left.pop() if left else 0
        confirm(half, confirmation)

    AliceHalf._confirm = corrupted


def small_frames():
    """Long data then needs Continuation messages even in a small run."""
    message.MAX_FRAME_BYTES = 1 << 17


def next_version():
    packets.VERSION += 1


def full_disk(size_bytes):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes))


def slow_tidying(frozen):
    """Bob takes long to give back his spool, as he does with tens of gigabytes. Or else he freezes there."""
    import psutil
    from cvqkd.common.samples.store import Spool

    def close(self):
        if sys.argv[-1] == "bob" or psutil.Process().name() == "cvqkd-bob":
            os.kill(os.getpid(), signal.SIGSTOP) if frozen else time.sleep(6.5)

    Spool.close = close
