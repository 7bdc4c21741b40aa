"""report.html: one self-contained page, with no scripts, drawn from report.json alone."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from ..common.session.events import STEPS
from .charts import bar_chart, line_chart
from .wording import BUDGET_TERMS, number, outcome_sentence, scaled

_STYLE = """
:root { color-scheme: light dark; --ink: #1c2430; --soft: #5a6472; --rule: #dde2e8; --paper: #fff;
  --main: #1f6fb2; --cost: #c8553d; --good: #2b8a57; --faint: #a9b4c0 }
@media (prefers-color-scheme: dark) { :root { --ink: #e6eaef; --soft: #a3adba; --rule: #333b46; --paper: #14181e;
  --main: #62a8e5; --cost: #e8836c; --good: #58bd87; --faint: #5b6775 } }
body { font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper); max-width: 1080px;
  margin: 0 auto; padding: 20px 24px }
h1 { font-size: 21px; margin: 4px 0 6px; padding-left: 12px; border-left: 5px solid var(--cost);
  overflow-wrap: anywhere }
h1.key { border-color: var(--good) }
h2 { font-size: 16px; margin: 22px 0 8px; border-bottom: 1px solid var(--rule) }
h2 span, small, p { color: var(--soft); font-weight: 400 } p { margin: 4px 0; overflow-wrap: anywhere }
h2 span { font-size: 13px; margin-left: 8px }
.row { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(300px, 100%), 1fr)); gap: 12px 20px }
.row.wide { grid-template-columns: repeat(auto-fill, minmax(min(440px, 100%), 1fr)) }
figure { margin: 0 } figcaption { font-weight: 600; font-size: 14px } svg { width: 100%; display: block }
svg text { font-size: 12px; fill: var(--soft) } .grid { stroke: var(--rule) }
.line { fill: none; stroke: var(--main); stroke-width: 2 }
rect.main { fill: var(--main) } rect.cost { fill: var(--cost) }
rect.good { fill: var(--good) } rect.faint { fill: var(--faint) }
.scroll { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: 3px 12px; text-align: right; border-bottom: 1px solid var(--rule) }
th:first-child, td:first-child { text-align: left }
pre { overflow-x: auto; font-size: 13px } details { margin-top: 18px }
"""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f'<div class="scroll"><table>{line("th", header)}{"".join(line("td", row) for row in rows)}</table></div>'


def _section(title: str, origin: str, content: str) -> str:
    return f"<section><h2>{escape(title)} <span>{escape(origin)}</span></h2>{content}</section>" if content else ""


def _link(report: dict[str, Any]) -> str:
    if not report["predicted"]:
        return ""
    link = report["predicted"]["link"]
    titles = {"elevation_deg": "Elevation (°)", "loss_db": "Loss (dB)", "snr": "SNR"}
    if len(set(link["excess_noise"])) > 1 or not link["elevation_deg"]:
        titles["excess_noise"] = "Excess noise (SNU)"
    axis = f"seconds from {link['start_utc']}" if link["start_utc"] else "time (s)"
    charts = "".join(line_chart(title, axis, link["time_s"], link[key]) for key, title in titles.items() if link[key])
    return f'<div class="row">{charts}</div>'


def _estimates(report: dict[str, Any]) -> str:
    truths = report["predicted"]["at_simulated_size"]["bins"] if report["predicted"] else None
    rows, notes = [], []
    for row in report["bins"]:
        if estimate := row["estimate"]:
            truth = truths[row["bin"]] if truths and truths[row["bin"]]["signals"] else {}
            cells = [str(row["bin"]), f"{row['signals']:,}"]
            for name in ("transmissivity", "excess_noise", "snr"):
                cells += [number(estimate[name]), *([number(truth.get(name))] if truths else [])]
            key_bits = row["key_bits"] if report["status"] == "key" else 0
            rows.append(
                [
                    *cells,
                    number(estimate["i_ab"]),
                    number(estimate["holevo_bound"]),
                    number(row.get("beta"), 3),
                    f"{key_bits:,}",
                ]
            )
        if row["reason"] and len(report["bins"]) > 1:
            notes.append(f"<p>Bin {row['bin']} was dropped: {escape(row['reason'])}.</p>")
    pairs = [title for name in ("T", "ξ (SNU)", "SNR") for title in ([name, "true"] if truths else [name])]
    return (
        _table(["Bin", "Signals", *pairs, "I_AB", "χ_BE bound", "β", "Key bits"], rows) + "".join(notes) if rows else ""
    )


def _waterfall(report: dict[str, Any]) -> str:
    budget = report["key_budget"]
    if not budget or not report["beta"]:
        return ""
    shared = budget["entropy"] - budget["leak"]
    level = shared / report["beta"]
    costs = {"Reconciliation short of β = 1": level - shared}
    costs |= {title: budget[name] for name, title in BUDGET_TERMS.items() if name not in ("entropy", "leak")}
    rows = [("Mutual information", 0.0, level, scaled(level, "bit"), "main")]
    for title, cost in costs.items():
        rows.append((title, level - cost, level, scaled(-cost, "bit"), "cost"))
        level -= cost
    return bar_chart(
        "From mutual information to key", [*rows, ("Key", 0, max(level, 0), scaled(max(level, 0), "bit"), "good")]
    )


def _slices(report: dict[str, Any]) -> str:
    rows = []
    for index, row in enumerate(report["slices"]):
        if row["rate"] is not None:
            rows.append((f"Slice {index}, capacity", 0.0, row["capacity"], f"{row['capacity']:.4f}", "faint"))
            rows.append(("code rate", 0.0, row["rate"], f"{row['rate']:.4f}" if row["rate"] else "disclosed", "main"))
    note = "Bits a quadrature" + (", in the largest bin." if len(report["bins"]) > 1 else ".")
    return bar_chart("Slice rates against capacity", rows, note) if rows else ""


def _times(report: dict[str, Any]) -> str:
    seconds, clock, rows = report["seconds"], 0.0, []
    for step, (name, title, _) in enumerate(STEPS, 1):
        rows.append((f"{step}. {title}", clock, clock + seconds[name], f"{seconds[name]:.2f} s", "main"))
        clock += seconds[name]
    rows.append(
        (
            "Whole run",
            0,
            seconds["total"],
            f"{seconds['total']:.1f} s",
            "good" if report["status"] == "key" else "faint",
        )
    )
    if report["flyover_s"]:
        rows.append(("Flyover", 0, report["flyover_s"], f"{report['flyover_s']:.0f} s", "faint"))
    return bar_chart("Time for each step" + " against the flyover" * bool(report["flyover_s"]), rows)


def _predictions(report: dict[str, Any]) -> str:
    if not report["predicted"]:
        return ""
    rows, pace = [], ""
    for key, title in (("at_simulated_size", "At the simulated size"), ("at_full_rate", "At the source's full rate")):
        if forecast := report["predicted"][key]:
            short = f" ({forecast['short_db']:g} dB short)" if forecast["short_db"] else ""
            rows.append(
                [
                    title,
                    f"{forecast['signals']:,}",
                    number(forecast["va_snu"]),
                    str(len(forecast["bins"])),
                    f"{forecast['key_bits']:,}{short}",
                ]
            )
    if bits := report["predicted"].get("key_bits_at_measured_beta"):
        rows.insert(1, ["The same at this run's β", *rows[0][1:-1], f"{bits:,}"])
    if (full := report["predicted"]["at_full_rate"]) and report["status"] == "key":
        needed_s = sum(report["seconds"][name] for name, _, _ in STEPS) * full["signals"] / report["signals_sent"]
        verdict = (
            "keeps up with"
            if needed_s <= report["flyover_s"]
            else f"is {needed_s / report['flyover_s']:.1f} times too slow for"
        )
        pace = (
            f"<p>Scaled from this run, the full pass would take {needed_s:,.0f} s: "
            f"this machine {verdict} the flyover.</p>"
        )
    return _table(["", "Signals", "V_A (SNU)", "Bins", "Predicted key bits"], rows) + pace


def report_page(report: dict[str, Any]) -> str:
    origin = "measured in this simulated run" if report["source"] == "simulated" else "measured on the recorded data"
    remarks = [report["settings"].get("description", "")]
    remarks += [f"Fingerprint {report['fingerprint']}"] * bool(report["fingerprint"])
    remarks += ["Seeded: the key can be reproduced"] * report["seeded"]
    remarks += ["A simulated key is no secret"] * (report["source"] == "simulated" and report["status"] == "key")
    settings = json.dumps(report["settings"], indent=2, ensure_ascii=False)
    charts = "".join(chart(report) for chart in (_waterfall, _times, _slices))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>cvqkd report</title><style>{_STYLE}</style></head><body>"
        f'<h1 class="{escape(report["status"])}">{escape(outcome_sentence(report))}</h1>'
        f"<p>{escape(' · '.join(filter(None, remarks)))}</p>"
        + _section("The link", "from the scenario's model", _link(report))
        + _section(
            "Estimates", origin + ", beside the model's true values" * bool(report["predicted"]), _estimates(report)
        )
        + _section("Key and time", origin, f'<div class="row wide">{charts}</div>')
        + _section("Prediction", "analytic, not simulated", _predictions(report))
        + f"<details><summary>Settings</summary><pre>{escape(settings)}</pre></details>"
        "</body></html>\n"
    )
