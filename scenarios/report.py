"""report.json: what a run did and found. It never holds key material."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..common.files.writing import write_atomically
from ..common.session.events import STEPS
from .job import INTERRUPTED, Record
from .page import report_page
from .prediction import at_measured_efficiency, shortfall_sentence
from .scenario import Scenario

FORMAT = 1
_STATUS = {0: "key", 3: "abort"}


def _mean(rows: list[dict[str, Any]], value: Any, weight: str) -> float | None:
    pairs = [(value(row), row[weight]) for row in rows if value(row) is not None and row[weight]]
    return sum(v * w for v, w in pairs) / sum(w for _, w in pairs) if len(pairs) > 1 else pairs[0][0] if pairs else None


def _summed(rows: list[dict[str, Any]], name: str) -> dict[str, Any] | None:
    return {key: sum(row[name][key] for row in rows) for key in rows[0][name]} if rows else None


def _totals(bins: list[dict[str, Any]]) -> dict[str, Any]:
    """Sums and weighted means over the bins that gave key or, failing that, over those that got furthest."""
    reconciled = [row for row in bins if row["key_bits"]] or [row for row in bins if row["key_budget"]]
    estimated = reconciled or [row for row in bins if row["estimate"]]
    largest = max(estimated, key=lambda row: row["signals"], default={})
    estimate = {
        name: _mean(estimated, lambda row, name=name: row["estimate"][name], "signals")
        for name in largest.get("estimate", ())
    }
    information = sum(row["key_quadratures"] * row["estimate"]["i_ab"] / 2 for row in reconciled)
    budget = _summed(reconciled, "key_budget")
    return {
        "signals": sum(row["signals"] for row in bins),
        "key_signals": sum(row["key_signals"] for row in estimated),
        "key_quadratures": sum(row["key_quadratures"] for row in estimated),
        "beta": (budget["entropy"] - budget["leak"]) / information if budget else None,
        "planned_beta": _mean(estimated, lambda row: row["planned_beta"], "key_quadratures"),
        "entropy": _mean(reconciled, lambda row: row["entropy"], "key_quadratures"),
        "leaked_bits": sum(row["leaked_bits"] for row in reconciled) if reconciled else None,
        "leak": _summed(reconciled, "leak"),
        "estimate": estimate or None,
        "decoder_snr": _mean(estimated, lambda row: row["decoder_snr"], "key_quadratures"),
        "slices": largest.get("slices", []),
        "key_budget": budget,
    }


def _cause(records: list[Record]) -> tuple[int, str]:
    failed = [record for record in records if record.exit_status]
    if not failed:
        return 0, ""
    # One who only passes on that a peer stopped is not the cause.
    record = next((record for record in failed if " stopped: " not in record.reason[:24]), failed[0])
    doubts = "".join(
        f". Bob is {other.reason}" for other in failed if other.facts.get("in_doubt") and other is not record
    )
    several = len({record.role for record in records} - {"channel"}) > 1
    if not several or record.exit_status in (2, 3) or record.facts.get("whole_run"):
        return record.exit_status, record.reason + doubts
    name = "the channel" if record.role == "channel" else record.role.title()
    return 4 if record.exit_status == INTERRUPTED else record.exit_status, f"{name}: {record.reason}{doubts}"


def build_report(
    scenario: Scenario, records: list[Record], predicted: dict[str, Any] | None, total_seconds: float
) -> tuple[int, dict[str, Any]]:
    exit_status, reason = _cause(records)
    # Alice knows the most: she alone has the iterations and the backend.
    parties = sorted((record for record in records if record.bins), key=lambda record: record.role)
    main = parties[0] if parties else records[0]
    facts = {key: value for record in reversed(records) for key, value in record.facts.items()}
    settings = scenario.settings()
    if predicted is None:
        settings = {name: settings[name] for name in ("format", "protocol", "detector", "run")}
        settings["protocol"] |= {
            key: main.facts[fact]
            for key, fact in (("signals", "signals_sent"), ("va_snu", "va_snu"))
            if fact in main.facts
        }
    elif exit_status == 3 and (advice := shortfall_sentence(predicted)):
        reason = f"{reason}. {advice}"
    elif exit_status == 0:
        thinned = predicted["at_simulated_size"]
        bits = at_measured_efficiency(thinned, scenario, [row.get("beta") for row in main.bins])
        predicted = predicted | {"key_bits_at_measured_beta": bits}
    steps = {name: main.seconds.get(name, 0.0) for name, _, _ in STEPS}
    return exit_status, {
        "format": FORMAT,
        "version": version("cvqkd"),
        "status": _STATUS.get(exit_status, "failed"),
        "reason": reason or None,
        "roles": sorted({record.role for record in records} - {"channel"}),
        "source": "simulated" if predicted else "recorded",
        "seeded": facts.get("seeded", scenario.run.seed is not None),
        "settings": settings,
        "signals_sent": settings["protocol"]["signals"],
        "key_bits": 0 if exit_status else sum(row["key_bits"] for row in main.bins),
        "key_files": sorted(record.facts["key_file"] for record in records if "key_file" in record.facts),
        "in_doubt": facts.get("in_doubt", False),
        **{name: facts.get(name) for name in ("fingerprint", "session", "attempts", "backend", "phase_rotation_deg")},
        **_totals(main.bins),
        "bins": main.bins,
        "seconds": {"total": total_seconds, **steps},
        "flyover_s": scenario.flyover_s
        or (predicted["link"]["duration_s"] if predicted and scenario.is_pass else None),
        "peak_memory_bytes": sum(record.peak_memory_bytes for record in records),
        "spooled_bytes": sum(record.facts.get("spooled_bytes", 0) for record in records),
        "predicted": predicted,
    }


def _holds_alices_report(path: Path, session: str | None) -> bool:
    try:
        earlier = json.loads(path.read_bytes())
        return (
            session is not None
            and earlier["session"] == session
            and earlier["roles"] == ["alice"]
            and earlier["status"] == "key"
        )
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write_reports(out: Path, report: dict[str, Any]) -> None:
    """When two terminals share a folder, Alice's fuller report stays, unless Bob has a failure to record."""
    if report["status"] == "key" and _holds_alices_report(out / "report.json", report["session"]):
        return
    write_atomically(out / "report.json", (json.dumps(report, indent=2, allow_nan=False) + "\n").encode())
    write_atomically(out / "report.html", report_page(report).encode(errors="replace"))
