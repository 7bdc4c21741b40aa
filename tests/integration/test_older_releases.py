"""Today's Alice and Bob with those of releases 0.1 and 0.2, which are installed from the git history."""

import hashlib
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from commands import SECRET, SMALL, Command, free_address, identical_keys
from outside import ROOT

pytestmark = pytest.mark.slow
COMMITS = {"0.1.0": "784c66d", "0.2.0": "d77b77d"}


def start_old(version, folder, *arguments):
    """The release is kept under build/, so that its kernels are compiled only once."""
    site = ROOT / "build" / f"release-{COMMITS[version]}"
    if not (site / "bin" / "cvqkd").exists():
        install = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site
        subprocess.run([*install, f"git+{ROOT.as_uri()}@{COMMITS[version]}"], check=True)
    environment = os.environ | {"PYTHONPATH": str(site), "CVQKD_SECRET": SECRET}
    command = [sys.executable, site / "bin" / "cvqkd", *map(str, arguments)]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def make_a_key(version, folder, old_role, *flags, says="", data=False):
    """Return the key, and the two sides' common fingerprint."""
    new_role = "bob" if old_role == "alice" else "alice"
    out = folder / f"{old_role}-{data}"
    flags = *flags, "--seed", 1, "--address", free_address(), "--out", out, "--json"
    with start_old(version, folder, old_role, *flags, *["--data", f"{old_role}.npy"] * data) as old:
        new = Command(folder, new_role, *flags, *["--data", f"{new_role}.npy"] * data).finish(0, says=says)
        report = json.loads(old.communicate(timeout=240)[0])
    assert report["version"] == version != new.json["version"]
    assert report["fingerprint"] == new.json["fingerprint"]
    return identical_keys(out, report["key_bits"]), report["fingerprint"]


@pytest.mark.slow
def test_release_0_1_makes_a_key_either_way_round_and_a_missing_feature_is_named(tmp_path):
    for old_role in ("alice", "bob"):
        key, fingerprint = make_a_key("0.1.0", tmp_path, old_role, *SMALL, says="test a guess at the key")
        assert fingerprint == hashlib.sha256(key).hexdigest()[:16]
    flags = *SMALL, "--address", free_address()
    with start_old("0.1.0", tmp_path, "alice", *flags) as old:
        Command(tmp_path, "bob", *flags, "--reconciliation", "multidimensional").finish(2, says="lacks the feature")
        assert b"multidimensional-reconciliation" in old.communicate(timeout=240)[1]


def test_release_0_2_makes_a_key_either_way_round_and_its_alice_can_take_a_rotated_recording(tmp_path):
    keys = {make_a_key("0.2.0", tmp_path, old_role, *SMALL)[0] for old_role in ("alice", "bob")}
    assert len(keys) == 1
    x, noise = np.random.default_rng(0).normal(size=(2, 600_000, 2))
    np.save(tmp_path / "alice.npy", x)
    np.save(tmp_path / "bob.npy", 0.67 * x + 1.008 * noise)
    flags = *SMALL[2:], "--reconciliation", "multidimensional", "--bound", "tight", "--estimation-fraction", 0.2
    make_a_key("0.2.0", tmp_path, "alice", *flags, says="lacks the feature hidden-grid", data=True)
