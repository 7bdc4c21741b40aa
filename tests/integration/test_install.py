import json
import os
import shutil
import subprocess
import sys

from commands import identical_keys
from outside import ROOT


def test_a_wheel_runs_the_demo_from_a_folder_with_clashing_names(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "runs", "tests", "__pycache__", "*.egg-info")
    )
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, source], check=True
    )
    shipped = {path.relative_to(site / "cvqkd") for path in (site / "cvqkd").rglob("*.*") if path.suffix != ".pyc"}
    folders = [path.name for path in (site / "cvqkd").iterdir()]
    assert shipped == {path.relative_to(source) for name in folders for path in (source / name).rglob("*.*")}
    assert len(folders) == 8
    work.mkdir()
    for name in ("channel", "common", "numpy"):
        (work / f"{name}.py").write_text("raise SystemExit('a file of the user was imported')")
    command = [sys.executable, site / "bin" / "cvqkd", "run", "--json", "--out", "out"]
    done = subprocess.run(
        command, cwd=work, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True, check=True
    )
    identical_keys(work / "out", json.loads(done.stdout)["key_bits"])
    assert "Compiling kernels" in done.stderr
