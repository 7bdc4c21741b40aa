"""Predicting hundreds of passes: a few are planned in full, and each other one borrows the plan of a neighbour.

A borrowed plan is one that a run could use, so but for sampling its key is at most that of the pass's own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..analysis.prediction import Distribution, full_signals, optimum, planned_figures
from ..channel.profile import Profile
from ..reports.campaign import PassRow
from ..scenarios.scenario import Scenario
from .request import Request

MOST_PLANNED_ALONE = 24
_PLANNED_PASSES = 7
_SAMPLES = 3000
# --tune chooses the protocol once, for the pass that is brighter than this share of them.
_TUNED_QUANTILE = 0.75


class _Plan(NamedTuple):
    va_snu: float
    edges: list[float]


def _top_loss_db(profile: Profile) -> float:
    """The mean loss at the middle of a pass."""
    return sum(float(each[0]) for each in profile.losses_db(np.array([profile.duration_s / 2]), quantiles=64).values())


def _signals(profile: Profile, scenario: Scenario) -> tuple[float, float]:
    return scenario.protocol.signals, full_signals(profile)


def _plans(scenario: Scenario, profile: Profile) -> list[_Plan]:
    """The best plan at the simulated size, and the best at full rate."""
    distribution = Distribution.of(profile, events=False, samples=_SAMPLES)
    return [_Plan(*optimum(scenario, distribution, signals)[1:]) for signals in _signals(profile, scenario)]


def predicted_rows(passes: list[Request]) -> Iterator[PassRow]:
    """Yield a row for each pass of an orbit."""
    losses_db = np.array([_top_loss_db(each.profile) for each in passes])
    order = np.argsort(-losses_db)
    scenario = passes[order[int(_TUNED_QUANTILE * len(passes))]].tuned_for_any_size
    # Most key comes from the brightest passes, so more of those are planned.
    wanted_db = losses_db.min() + np.ptp(losses_db) * np.linspace(0, 1, _PLANNED_PASSES) ** 2
    planned = np.unique(np.abs(losses_db - wanted_db[:, None]).argmin(axis=1))
    plans = [_plans(scenario, passes[index].profile) for index in planned]
    for request, loss_db in zip(passes, losses_db, strict=True):
        profile = request.profile
        distribution = Distribution.of(profile, samples=_SAMPLES)
        nearest = plans[np.abs(losses_db[planned] - loss_db).argmin()]
        thinned, full = (
            int(planned_figures(scenario, distribution, signals, *plan)["key_bits"].sum())
            for signals, plan in zip(_signals(profile, scenario), nearest, strict=True)
        )
        track = profile.track
        yield PassRow(
            start_utc=track.start_utc.isoformat(timespec="seconds") if track.start_utc else None,
            duration_s=profile.duration_s,
            max_elevation_deg=None if track.elevation_deg is None else float(track.elevation_deg.max()),
            min_loss_db=loss_db,
            predicted_key_bits=thinned,
            predicted_full_rate_key_bits=full,
        )
