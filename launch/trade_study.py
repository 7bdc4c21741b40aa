"""A trade study: the predicted key of a pass or a campaign, as one or two of its keys are swept."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..analysis.link_figures import link_budget
from ..analysis.prediction import forecast, full_signals
from ..analysis.sweep_grid import Values, values_of
from ..common.errors import InputError
from ..common.files.writing import write_output
from ..common.settings.base import key_paths
from ..common.settings.flag_table import FLAGS
from ..scenarios.scenario import Scenario
from .campaign import run_campaign
from .request import Request, simulation_request

Row = dict[str, float]
_MOST_POINTS = 1000


def _full_key(name: str) -> str:
    """Return table.key for a key that is given so, or alone, or by its flag. The scenario refuses an unknown one."""
    name = name.strip().removeprefix("--").replace("-", "_")
    if name in FLAGS:
        return FLAGS[name].key
    matches = [".".join(path) for path in key_paths(Scenario) if len(path) == 2 and path[1] == name]
    return matches[0] if len(matches) == 1 else name


def _figures(request: Request, warn: Callable[[str], None]) -> Row:
    if not request.scenario.is_pass:
        raise InputError("a trade study needs a pass, such as leo-1m; for a steady link use cvqkd keyrate")
    request.require_predictable()
    if request.scenario.campaign:
        campaign = run_campaign(request, None, False, False, lambda *_: None)
        for warning in campaign.warnings:
            warn(warning)
        key_bits = campaign.totals()["predicted_full_rate_key_bits"]
        return {"passes": len(campaign.passes), "key_bits": key_bits, **campaign.under_cloud()}
    profile = request.profile
    for warning in profile.warnings:
        warn(warning)
    full = forecast(request.tuned_for_any_size, profile, full_signals(profile))
    top_db = link_budget(profile).top.total_db
    return {"duration_s": profile.duration_s, "top_loss_db": top_db, "va_snu": full.va_snu, "key_bits": full.key_bits}


def sweep_pass(
    name: str, overrides: Mapping[str, Any], varied: Mapping[str, Values], tune: bool, warn: Callable[[str], None]
) -> list[Row]:
    """Return a row for each combination: the swept keys as "table.key", and then the key in bits at full rate."""
    lists = {_full_key(key): values_of(values, key) for key, values in varied.items()}
    if not 1 <= len(lists) == len(varied) <= 2:
        raise InputError("sweep one or two different keys, such as --vary receiver_diameter_m=0.5:2:4")
    points = [
        dict(zip(lists, values, strict=True))
        for values in itertools.islice(itertools.product(*lists.values()), _MOST_POINTS + 1)
    ]
    if not 0 < len(points) <= _MOST_POINTS:
        raise InputError(f"a trade study has 1 to {_MOST_POINTS:,} points")
    # Every point is checked before the first is worked out.
    requests = [simulation_request(name, {**overrides, **point}, tune) for point in points]
    return [point | _figures(request, warn) for point, request in zip(points, requests, strict=True)]


def save_plot(rows: list[Row], path: Path) -> None:
    """Draw the key against the first swept key, with a curve for each value of the second."""
    from ..analysis.plots import Plot

    first, *others = (name for name in rows[0] if "." in name or name == "flyover_s")
    columns = {"key_bits": "Under a clear sky" if "passes" in rows[0] else "At full rate"}
    if any(row.get("deviation_key_bits") for row in rows):
        columns["mean_key_bits"] = "Mean with cloud"
    points = [
        {
            "series": title + "".join(f", {name} {row[name]:g}" for name in others),
            first: row[first],
            "bits": row[column],
        }
        for column, title in columns.items()
        for row in rows
    ]
    title = "Predicted key of the campaign" if "passes" in rows[0] else "Predicted key of the pass"
    scale = "log" if any(row["key_bits"] for row in rows) else "linear"
    plot = Plot(title, (first, first, "linear"), ("bits", "Key (bits)", scale), points, markers=True)
    write_output(path, plot.picture(path.suffix[1:].lower() or "png"))
