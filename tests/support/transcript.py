"""A recorded session between Alice and Bob. Run as a program with a folder, this records a new one there."""

import os
import sys
import tempfile
from pathlib import Path

import msgpack
import numpy as np
from commands import Command, free_address
from lab import Lab
from proxy import Proxy

# The least that gives a key and needs extra parity.
FLAGS = (
    *("--estimation-fraction", 0.2, "--epsilon", 0.5, "--efficiency", 0.92, "--block-length", 4096),
    *("--detector-noise", 0, "--seed", 1, "--json", "--out", "out"),
)


def write_data(folder):
    """RandomState is the generator whose output NumPy promises never to change."""
    random = np.random.RandomState(1)
    x = random.normal(0, 10**0.5, (80_000, 2))
    np.save(folder / "alice.npy", x)
    np.save(folder / "bob.npy", 0.499**0.5 * x + random.normal(0, 1, x.shape))


def _distinct(packets):
    """Each message and greeting once, and the first few statuses."""
    kept = {
        (p.from_caller, p.frames[0]): p for p in packets if p.name != "STATUS" or p.frames[0][-8:] == b"\2" + bytes(7)
    }
    return list(kept.values())


def record(target):
    folder, address = Path(tempfile.mkdtemp()), free_address()
    os.environ["CVQKD_CACHE"] = str(folder)
    write_data(folder)
    tap = Proxy(address, keep=True)
    alice = Command(folder, "alice", "--data", "alice.npy", "--address", address, *FLAGS)
    Command(folder, "bob", "--data", "bob.npy", "--address", tap.address, *FLAGS).finish(0)
    tap.close()
    sessions = {"distillation": _distinct(tap.packets)}
    with Lab(folder / "lab", "--signals", 200, keep=True) as lab:
        lab.bob.finish(3)
    sessions |= {link: _distinct(proxy.packets) for link, proxy in lab.proxies.items()}
    (target / "transcript.msgpack").write_bytes(
        msgpack.packb({"fingerprint": alice.finish(0).json["fingerprint"], "sessions": sessions})
    )


if __name__ == "__main__":
    record(Path(sys.argv[1]))
