"""The cvqkd command as a real process."""

import itertools
import json
import multiprocessing
import os
import re
import socket
import sys
import tempfile
import time
from pathlib import Path

SECRET = "a secret of the tests alone"
# The smallest run that still has two pieces, many blocks and a key.
SMALL = ("--signals", "1.2e6", "--epsilon", "1e-3", "--efficiency", "0.9", "--block-length", "65536")

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["warmed"])
# The fork server takes no import path from its parent.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
# Below the range from which the system hands out ports, and apart for each of pytest's workers.
_FIRST_PORT = 21000 + 1000 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 10000
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 1000, 2))


def free_address():
    """A free port whose neighbour is free too."""
    for port in itertools.islice(_PORTS, 500):
        with socket.socket() as first, socket.socket() as second:
            try:
                first.bind(("127.0.0.1", port))
                second.bind(("127.0.0.1", port + 1))
            except OSError:
                continue
        return f"127.0.0.1:{port}"
    raise AssertionError("no free port")


def _main(arguments, folder, logs, environment, patch, forks):
    from cvqkd.cli.main import main
    from cvqkd.launch import processes

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(logs / name, os.O_WRONLY | os.O_CREAT), descriptor)
    if not forks:
        processes.may_fork = lambda: False
    if patch:
        patch()
    sys.argv = ["cvqkd", *arguments]
    main()


class Command:
    """`patch` runs in the new process first, to make it lie or fail. Without `forks` its children start afresh."""

    def __init__(self, folder, *arguments, patch=None, secret=SECRET, forks=True):
        self._logs = Path(tempfile.mkdtemp(dir=os.environ["CVQKD_CACHE"]))
        environment = dict(os.environ) | ({"CVQKD_SECRET": secret} if secret else {})
        self._process = _FORKS.Process(
            target=_main, args=([*map(str, arguments)], folder, self._logs, environment, patch, forks)
        )
        self._process.start()
        self.pid = self._process.pid

    def _log(self, name):
        return (self._logs / name).read_text() if (self._logs / name).exists() else ""

    @property
    def out(self):
        return self._log("out")

    @property
    def err(self):
        return self._log("err")

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def status(self):
        return self._process.exitcode

    def await_text(self, pattern):
        deadline = time.monotonic() + 120
        while not re.search(pattern, self.err):
            assert self.status is None and time.monotonic() < deadline, self.err
            time.sleep(0.01)

    def kill(self):
        self._process.kill()
        self._process.join()

    def finish(self, *statuses, says=""):
        """The limit only tells a hang from an ending; a first run has kernels to compile."""
        self._process.join(240)
        hung = self.status is None
        self.kill()
        assert not hung, self.err
        assert "Traceback" not in self.err and "unexpected" not in self.err, self.err
        assert self.status in statuses, f"status {self.status}: {self.err}"
        assert re.search(says, self.err), self.err
        return self


def cvqkd(folder, *arguments, status=0, says="", **options):
    return Command(folder, *arguments, **options).finish(status, says=says)


def identical_keys(folder, bits):
    alice, bob = (folder / f"{role}.key" for role in ("alice", "bob"))
    assert alice.read_bytes() == bob.read_bytes()
    assert 8 * alice.stat().st_size == bits > 0
    assert alice.stat().st_mode & 0o777 == bob.stat().st_mode & 0o777 == 0o600
    return alice.read_bytes()
