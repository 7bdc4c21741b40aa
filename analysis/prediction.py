"""The key that a pass should give, and the V_A, threshold and bins that make the most of it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..channel.profile import Profile
from ..common.arrays import Real
from ..common.settings.flag_table import DEFAULT_BLOCK_QUADRATURES, FLAGS
from ..reports.fields import BinForecast, Forecast, Prediction
from ..scenarios.scenario import Scenario
from .key_rates import key_rate
from .link_figures import fading_of, link_budget, link_series
from .setting import IMPERFECTIONS, RANGES, Setting, as_estimated, phase_noise_of

_SAMPLES = 40000
_EDGE_CANDIDATES = 48
PASS_VA_CANDIDATES = np.round(np.geomspace(0.5, 32, 25), 2)
_MOST_MARGIN_DB = 64.0
_MARGIN_THRESHOLDS = 16
# Rounding to four digits moves an edge by less than this, so it stays below the sample that it came from.
_JUST_BELOW = 0.9994
# One more bin must multiply the key by this.
_WORTHWHILE_GAIN = 1.002


@dataclass(frozen=True)
class Distribution:
    """Equally likely (T, ξ) of the signals of a run, in order of T."""

    transmissivity: np.ndarray
    excess_noise: np.ndarray

    @classmethod
    def of(cls, profile: Profile, events: bool = True, samples: int = _SAMPLES) -> "Distribution":
        """Sample the link evenly in time, with its fading. Without `events` the scripted events are left out."""
        count = samples if profile.varies else 1
        draws = np.random.default_rng(0).uniform(1e-12, 1, (profile.draws_per_slot, count))
        transmissivity, excess_noise = profile.conditions(
            (np.arange(count) + 0.5) / count * profile.duration_s, draws, events
        )
        order = np.argsort(transmissivity)
        return cls(transmissivity[order], excess_noise[order])

    def amplified(self, gain_db: float) -> "Distribution":
        """Return the same link with so many dB less loss."""
        return replace(self, transmissivity=np.minimum(self.transmissivity * 10 ** (gain_db / 10), 1))

    def effective(self, lows: np.ndarray, highs: np.ndarray, va: Real) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each bin's share of the signals, and the steady T and ξ that it looks like.

        T = ⟨√T⟩², and the spread of √T adds input noise V_A·Var(√T)/⟨√T⟩².
        """
        values = self.transmissivity
        firsts = np.searchsorted(values, lows)
        ends = np.searchsorted(values, highs)
        sums = np.cumsum(np.pad([np.sqrt(values), values, values * self.excess_noise], ((0, 0), (1, 0))), axis=1)
        root, mean, noise = (sums[:, ends] - sums[:, firsts]) / np.maximum(ends - firsts, 1)
        effective = np.maximum(root**2, 1e-30)
        return (ends - firsts) / len(values), effective, (noise + va * np.maximum(mean - effective, 0)) / effective


def steady_setting(scenario: Scenario) -> Setting:
    """The scenario's link and protocol, with β at its target. A choice between the methods is taken as slices."""
    protocol = scenario.protocol
    detector = scenario.detector
    channel = scenario.channel
    length = protocol.block_length_quadratures
    return Setting(
        signals=max(protocol.signals * (1 - channel.lost_fraction), 10),
        va=protocol.va_snu,
        transmissivity=channel.steady_transmissivity,
        excess_noise=min(channel.steady_excess_noise, RANGES["excess_noise"][1]),
        detector_efficiency=detector.efficiency,
        detector_noise=detector.noise_snu,
        trusted=detector.trusted,
        detection=detector.detection,
        efficiency=protocol.efficiency,
        estimation_fraction=protocol.estimation_fraction,
        slices=protocol.nominal_slices,
        epsilon=protocol.epsilon,
        reconciliation="slices" if protocol.reconciliation == "auto" else protocol.reconciliation,
        bound=protocol.bound,
        estimation=protocol.estimation,
        modulation=protocol.modulation,
        shaping=protocol.shaping,
        points=protocol.points,
        block_quadratures=DEFAULT_BLOCK_QUADRATURES if length == "auto" else length,
        **{name: scenario.value_of(FLAGS[name].key) for name in IMPERFECTIONS},
    )


def bin_figures(
    scenario: Scenario,
    distribution: Distribution,
    signals: float,
    edges: tuple[np.ndarray, np.ndarray],
    count: int,
    **changes: Real,
) -> dict[str, np.ndarray]:
    """What bins with these (lower, upper) edges give with our codes, when `count` bins share ε.

    changes are fields of a Setting, and may be arrays that broadcast with the edges.
    """
    share, transmissivity, excess_noise = distribution.effective(*edges, changes.get("va", scenario.protocol.va_snu))
    received = share * signals * (1 - scenario.channel.lost_fraction)
    link = {"signals": received, "transmissivity": transmissivity, "excess_noise": excess_noise}
    link["epsilon"] = np.asarray(scenario.protocol.epsilon / count)
    values: dict[str, Any] = {name: np.clip(value, *RANGES[name]) for name, value in link.items()}
    values |= changes
    setting = replace(steady_setting(scenario), real_codes=True, **values)
    rates = [key_rate(setting)]
    if scenario.protocol.reconciliation == "auto":
        rates.append(key_rate(replace(setting, reconciliation="multidimensional")))
    last_wins = rates[-1].balance > rates[0].balance
    names = {"snr": "snr", "beta": "efficiency", "balance_bits": "balance", "key_bits": "key_bits"}
    figures = {
        key: np.where(last_wins, getattr(rates[-1], name), getattr(rates[0], name)) for key, name in names.items()
    }
    if phase_noise_of(setting).is_given:
        blurred = as_estimated(setting)
        transmissivity = np.asarray(blurred.transmissivity)
        excess_noise = np.asarray(blurred.excess_noise)
    return {"signals": received, "transmissivity": transmissivity, "excess_noise": excess_noise, **figures}


def _best_edges(scenario: Scenario, distribution: Distribution, signals: float, va: float) -> tuple[float, list[float]]:
    """The most key and its bins' lower edges, by dynamic programming over candidate edges for each number of bins."""
    threshold = scenario.binning.threshold_transmissivity
    values = distribution.transmissivity[distribution.transmissivity >= (threshold or 0)]
    if len(values) == 0:
        return 0.0, []
    even = np.linspace(values[0], values[-1], _EDGE_CANDIDATES // 2, endpoint=False)
    points = np.concatenate([even, np.quantile(values, np.arange(_EDGE_CANDIDATES // 2) / (_EDGE_CANDIDATES // 2))])
    # Short decimals just below the samples read well, and come out the same on both sides' machines.
    points = np.array([float(f"{point * _JUST_BELOW:.4g}") for point in points])
    if threshold is not None:
        points = np.append(points[points > max(threshold, points.min())], threshold)
    points = np.append(np.unique(points), np.inf)
    lows, highs = np.triu_indices(len(points), 1)
    best: tuple[float, list[float]] = (0.0, [])
    for count in range(1, scenario.binning.max_bins + 1):
        keys = np.full((len(points), len(points)), -np.inf)
        figures = bin_figures(scenario, distribution, signals, (points[lows], points[highs]), count, va=va)
        keys[lows, highs] = figures["key_bits"]
        totals = keys[:, -1]
        successors = []
        for _ in range(count - 1):
            successors.append(np.argmax(keys + totals, axis=1))
            totals = np.max(keys + totals, axis=1)
        path = [int(np.argmax(totals)) if threshold is None else 0]
        if not totals[path[0]] > _WORTHWHILE_GAIN * best[0]:
            break  # If one bin gives no key then nor do several, which only share the signals and ε.
        for successor in reversed(successors):
            path.append(int(successor[path[-1]]))
        best = float(totals[path[0]]), points[path].tolist()
    return best


def optimum(scenario: Scenario, distribution: Distribution, signals: float) -> tuple[float, float, list[float]]:
    """Return the most key bits, and the V_A and the bins' edges that give them. What the user fixed is kept."""
    protocol = scenario.protocol
    fixed_va = "va_snu" in protocol.model_fields_set or not scenario.is_pass
    fixed_edges = list(protocol.bin_edges_transmissivity)
    results = []
    for va in [protocol.va_snu] if fixed_va else PASS_VA_CANDIDATES.tolist():
        if fixed_edges:
            results.append(
                (
                    float(planned_figures(scenario, distribution, signals, va, fixed_edges)["key_bits"].sum()),
                    va,
                    fixed_edges,
                )
            )
        else:
            key_bits, edges = _best_edges(scenario, distribution, signals, va)
            results.append((key_bits, va, edges))
    best = max(results)
    return (
        best
        if best[0] > 0
        else (0.0, protocol.va_snu, fixed_edges or [scenario.binning.threshold_transmissivity or 0.0])
    )


def planned_figures(
    scenario: Scenario, distribution: Distribution, signals: float, va: float, edges: list[float]
) -> dict[str, np.ndarray]:
    """Return each bin's figures, for this V_A and these lower edges."""
    points = np.array([*(edges or [0.0]), np.inf])
    return bin_figures(scenario, distribution, signals, (points[:-1], points[1:]), len(points) - 1, va=va)


def uses_beacon(scenario: Scenario) -> bool:
    """Say whether the channel varies in a way that Bob's beacon shows, so that signals are sorted into bins."""
    clouds = any(event.kind == "cloud" for event in scenario.events)
    return scenario.is_pass or clouds or bool(scenario.binning.model_fields_set)


def plan_mission(scenario: Scenario, profile: Profile) -> Scenario:
    """The scenario with V_A and the bins filled in. Planning knows the link budget, but not the scripted events."""
    if not uses_beacon(scenario):
        return scenario
    _, va, edges = optimum(scenario, Distribution.of(profile, events=False), scenario.protocol.signals)
    return scenario.changed({"protocol.va_snu": va, "protocol.bin_edges_transmissivity": edges, "binning": None})


def _shortfall_db(scenario: Scenario, distribution: Distribution, signals: float) -> float | None:
    """The least fall in loss, to 0.1 dB, that gives a key. None if a lossless link would give none either."""
    one_bin = scenario.changed({"protocol.bin_edges_transmissivity": None, "binning": None}).changed(
        {"binning.max_bins": 1}
    )
    short = 0.0
    enough = -10 * math.log10(max(float(np.quantile(distribution.transmissivity, 0.9)), 1e-30))
    if optimum(one_bin, distribution.amplified(enough), signals)[0] == 0:
        return None
    while enough - short > 0.1:
        middle = (short + enough) / 2
        short, enough = (
            (short, middle) if optimum(one_bin, distribution.amplified(middle), signals)[0] else (middle, enough)
        )
    return round(enough, 1)


def _margin_db(scenario: Scenario, distribution: Distribution, signals: float) -> float:
    """The most extra loss, to 0.1 dB, at which the brightest part of a pass would still give a key."""
    is_va_fixed = "va_snu" in scenario.protocol.model_fields_set
    vas = np.array([scenario.protocol.va_snu]) if is_va_fixed else PASS_VA_CANDIDATES

    def gives_key(extra_db: float) -> bool:
        dimmed = distribution.amplified(-extra_db)
        lows = np.quantile(dimmed.transmissivity, np.arange(_MARGIN_THRESHOLDS) / _MARGIN_THRESHOLDS)
        edges = lows, np.full(len(lows), np.inf)
        return bool(bin_figures(scenario, dimmed, signals, edges, 1, va=vas[:, None])["key_bits"].any())

    # The steps grow from below, because each new SNR costs a call of the planner.
    bearable = 0.0
    too_much = 2.0
    while too_much < _MOST_MARGIN_DB and gives_key(too_much):
        bearable = too_much
        too_much *= 1.5
    while too_much - bearable > 0.1:
        middle = (bearable + too_much) / 2
        bearable, too_much = (middle, too_much) if gives_key(middle) else (bearable, middle)
    return round(bearable, 1)


def full_signals(profile: Profile) -> float:
    """Return the signals that the real source sends during a pass."""
    return max(profile.world.channel.source_rate_hz * profile.duration_s, 1)


def forecast(scenario: Scenario, profile: Profile, signals: float) -> Forecast:
    """Predict each bin's key from so many signals, with V_A and the bins optimised where they were left open."""
    va = scenario.protocol.va_snu
    edges = list(scenario.protocol.bin_edges_transmissivity)
    if uses_beacon(scenario):
        _, va, edges = optimum(scenario, Distribution.of(profile, events=False), signals)
    distribution = Distribution.of(profile)
    columns = planned_figures(scenario, distribution, signals, va, edges)
    bins = [
        BinForecast(lower_edge=edge, **{name: float(column[index]) for name, column in columns.items()})
        for index, edge in enumerate(edges or [0.0])
    ]
    key_bits = int(columns["key_bits"].sum())
    short_db = _shortfall_db(scenario, distribution, signals) if key_bits == 0 and scenario.is_pass else None
    return Forecast(signals=round(signals), va_snu=va, key_bits=key_bits, short_db=short_db, bins=bins)


def predict(scenario: Scenario, profile: Profile, at_full_rate: Scenario | None = None) -> Prediction:
    """Analytic figures only: for the number of signals that a run simulates and, for a pass, for the real source.

    at_full_rate is the scenario for the real source, if that differs.
    """
    thinned = forecast(scenario, profile, scenario.protocol.signals)
    full = forecast(at_full_rate or scenario, profile, full_signals(profile)) if scenario.is_pass else None
    if full:
        distribution = Distribution.of(profile, events=False)
        for each in (thinned, full):
            each.margin_db = _margin_db(scenario, distribution, each.signals) if each.key_bits else None
    return Prediction(
        at_simulated_size=thinned,
        at_full_rate=full,
        link=link_series(scenario, profile, thinned.va_snu),
        budget=link_budget(profile) if scenario.is_pass else None,
        fading=fading_of(Distribution.of(profile).transmissivity) if scenario.is_pass else None,
    )


def at_measured_efficiency(expected: Forecast, scenario: Scenario, betas: list[float | None]) -> int:
    """A forecast's key if each bin had the β that its real reconciliation reached. Nothing else is measured."""
    total = 0.0
    for row, beta in zip(expected.bins, betas, strict=True):
        key_signals = row.signals * (1 - scenario.protocol.estimation_fraction)
        # A forecast's β is a share of the Gaussian capacity, and a run's is one of I_AB.
        capacity = float(scenario.detection.mutual_information(row.snr))
        i_ab = float(scenario.modulation.mutual_information(scenario.detection, row.snr))
        gain_bits = key_signals * ((1 - row.beta) * capacity - (1 - beta) * i_ab) if beta else 0
        total += max(row.balance_bits + gain_bits, 0)
    return int(total)
