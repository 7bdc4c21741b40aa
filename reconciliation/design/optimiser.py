"""Finding the ensemble with the best rate for what its decoding costs.

The merit of an ensemble is rate − price · work, where work is edge updates for each bit, from density evolution.
A price near zero optimises the threshold. An iteration budget, if given, is a hard limit on top of that.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from .densities import CHECK, ENTROPIES, MAGNITUDES
from .ensemble import Ensemble
from .evolution import MAX_ITERATIONS, column_outputs, evolve, iterations_to_decode, others_on_edge

DEGREES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32)
_HEAVY_DEGREES = (48, 64)
# How far inside the stability condition the degree-2 columns stay; at 1 the last errors never clear.
_STABILITY = 0.85


def merit(ensemble: Ensemble, channel: np.ndarray, price: float, budget: float = MAX_ITERATIONS) -> float:
    """Return rate − price·(edges per bit)·iterations on this channel, or −∞ if decoding stalls or passes the budget."""
    return ensemble.rate - price * ensemble.edges_per_bit * iterations_to_decode(ensemble, channel, budget)


def with_heavy_columns(ensemble: Ensemble) -> Ensemble:
    """Return the same irregular ensemble with every degree listed, so that a search from it may use the heaviest."""
    shares = dict(zip(ensemble.degrees, ensemble.shares, strict=True))
    degrees = DEGREES + _HEAVY_DEGREES
    return replace(ensemble, degrees=degrees, shares=tuple(shares.get(degree, 0.0) for degree in degrees))


def _irregular(edge_shares: np.ndarray, row_degree: float, degrees: tuple[int, ...]) -> Ensemble:
    columns = np.maximum(edge_shares, 0) / degrees
    return Ensemble(1 - edge_shares.sum() / row_degree / columns.sum(), degrees, tuple(columns / columns.sum()))


def _improve(ensemble: Ensemble, channel: np.ndarray, price: float, budget: float, radius: float) -> Ensemble:
    """The best ensemble within `radius` by a model that is exact at this one.

    Along the present trajectory, the entropy after an iteration is linear in the edge shares. An iteration that
    makes half the progress counts twice, which makes the number of iterations a smooth function of the shares.
    """
    degrees = np.array(ensemble.degrees)
    row_degree = ensemble.core_row_degree
    edge_shares = np.array(ensemble.shares) * degrees / ensemble.mean_core_degree
    iterations = iterations_to_decode(ensemble, channel)
    path = np.array(list(itertools.islice(evolve(ensemble, channel), max(1, math.ceil(iterations)))))

    def entropies(degree: float) -> np.ndarray:
        checks = (CHECK.power(density, others_on_edge(degree)) for density in path)
        return np.array([column_outputs(channel, check, ensemble.degrees) @ ENTROPIES for check in checks])

    before = path @ ENTROPIES
    after = entropies(row_degree)
    slope = np.log((entropies(row_degree * 1.01) @ edge_shares) / (after @ edge_shares)) / math.log(1.01)
    progress = np.log(before / (after @ edge_shares))
    bhattacharyya = channel @ (1 / np.cosh(MAGNITUDES / 2))

    def predicted_iterations(point: np.ndarray) -> float:
        ratio = (np.log(before / (after @ point[:-1])) - slope * point[-1]) / progress
        # Below a third of the present progress, 1/ratio is continued by its tangent to stay finite.
        return float(iterations * np.where(ratio > 0.3, 1 / np.maximum(ratio, 0.3), (0.6 - ratio) / 0.09).mean())

    def loss(point: np.ndarray) -> float:
        parity = 1 / (row_degree * math.exp(point[-1]))
        return (parity + price * predicted_iterations(point)) / float(point[:-1] @ (1 / degrees)) / (1 - ensemble.rate)

    def slack(point: np.ndarray) -> list[float]:
        degree = row_degree * math.exp(point[-1])
        return [
            _STABILITY - point[0] * (degree - 1) * bhattacharyya,
            1 - predicted_iterations(point) / (0.99 * budget),
        ]

    bounds = [(max(0, share - radius), share + radius) for share in edge_shares] + [(-2 * radius, 2 * radius)]
    constraints = [{"type": "eq", "fun": lambda point: point[:-1].sum() - 1}, {"type": "ineq", "fun": slack}]
    start = np.append(edge_shares, 0)
    best = minimize(loss, start, method="SLSQP", bounds=bounds, constraints=constraints, options={"ftol": 1e-8}).x
    return _irregular(best[:-1], max(3.0, row_degree * math.exp(best[-1])), ensemble.degrees)


def optimise_irregular(
    channel: np.ndarray, price: float, budget: float = MAX_ITERATIONS, start: Ensemble | None = None
) -> Ensemble | None:
    """The best irregular ensemble found for the channel's density, or None if none decodes."""
    if start is None:
        entropy = float(channel @ ENTROPIES)
        shares = tuple({3: 0.9, 8: 0.1}.get(degree, 0.0) for degree in DEGREES)
        trials = (Ensemble(1 - min(entropy * excess, 1.16), DEGREES, shares) for excess in 1.15 ** np.arange(1, 30))
        start = next(
            (trial for trial in trials if iterations_to_decode(trial, channel, min(budget, 40)) < math.inf), None
        )
        if start is None:
            return None
    best = start
    best_merit = merit(start, channel, price, budget)
    radius = 0.05
    for _ in range(40):
        trial = _improve(best, channel, price, budget, radius)
        gain = merit(trial, channel, price, budget) - best_merit
        if gain > 0:
            best = trial
            best_merit = best_merit + gain
        if gain < 2e-5 * (1 - best.rate):
            radius /= 3
        if radius < 0.003:
            break
    return best if best.rate > 0 else None


# Efficiency, core rate, extension row degree, then the share and the relative extension degree of two more classes.
_MULTI_EDGE_START = (0.7, 0.85, 3.2, 0.05, 1.0, 0.15, 2.0)
_MULTI_EDGE_STEPS = (-0.02, -0.04, 0.3, 0.1, -0.3, 0.1, 1.0)
_MULTI_EDGE_BOUNDS = ((0.3, 1), (0.5, 0.96), (2, 12), (0, 0.6), (0.3, 2), (0.02, 0.38), (1, 8))


def _multi_edge(point: np.ndarray, capacity: float) -> Ensemble:
    efficiency, core_rate, row_degree, twos, twos_weight, heavy, heavy_weight = point
    # With more degree-2 columns than half the core rows they close cycles, and those are light codewords.
    twos = min(twos, 0.45 * (1 - core_rate))
    core_share = min(0.95, efficiency * capacity / core_rate)
    shares = np.array([twos, 1 - twos - heavy, heavy])
    weights = np.array([twos_weight, 1, heavy_weight])
    extension = np.maximum(1, weights / (shares @ weights) * row_degree * (1 - core_share) / core_share)
    return Ensemble(efficiency * capacity, (2, 3, 3), tuple(shares), core_share, tuple(extension))


def optimise_multi_edge(
    channel: np.ndarray, price: float, budget: float = MAX_ITERATIONS, start: np.ndarray | None = None
) -> tuple[Ensemble, np.ndarray] | None:
    """The best multi-edge-type ensemble found, and the point from which a similar search can start."""
    capacity = 1 - float(channel @ ENTROPIES)

    def loss(point: np.ndarray) -> float:
        return min(-merit(_multi_edge(point, capacity), channel, price, budget) / capacity, 100 + point[0])

    point = np.array(_MULTI_EDGE_START) if start is None else start
    for scale in (1.0, 0.5):  # A second simplex escapes the collapse of the first.
        simplex = np.vstack([point, point + scale * np.diag(_MULTI_EDGE_STEPS)])
        options = {"initial_simplex": simplex, "maxfev": 130, "xatol": 0.02, "fatol": 2e-4}
        point = minimize(loss, point, method="Nelder-Mead", bounds=_MULTI_EDGE_BOUNDS, options=options).x
    return (_multi_edge(point, capacity), point) if loss(point) < 100 else None
