"""Whole runs at several block lengths, to set beside a prediction."""

import tempfile
from pathlib import Path
from typing import Any

from ..common.errors import error_for_status
from .job import INTERRUPTED
from .launch import Run, run_all
from .scenario import Scenario


def measure_block_length(scenario: Scenario, length: int | str) -> dict[str, Any]:
    """One three-process run, whose keys are thrown away. An abort counts as no key."""
    with tempfile.TemporaryDirectory(prefix="cvqkd-") as folder:
        exit_status, report = run_all(
            Run(scenario.changed({"protocol.block_length_quadratures": length}), Path(folder))
        )
    if exit_status == INTERRUPTED:
        raise KeyboardInterrupt
    if report["status"] == "failed":
        raise error_for_status(exit_status, report["reason"])
    seconds = report["seconds"]["reconciliation"]
    return {
        "measured_block_length": max(row.get("block_length_quadratures", 0) for row in report["bins"]) or None,
        "measured_beta": report["beta"],
        "measured_key_bits": report["key_bits"],
        "measured_seconds": seconds,
        "measured_bits_per_second": report["key_bits"] / seconds if report["key_bits"] else 0.0,
    }
