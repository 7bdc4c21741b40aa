"""Regenerating the tables of low-rate ensembles by density evolution.

The search starts from the ensembles of Jouguet et al. 2011: a core with about half its columns
of degree 2, and extension rows of two or three core columns.
"""

import math

import numpy as np
from scipy.optimize import differential_evolution

from ..design.densities import ENTROPIES
from ..design.populations import MEMBERS
from .channel import densities_by_rank
from .ensemble import LowRateEntry, Shape
from .evolution import low_rate_iterations

SNRS = (0.01, 0.03, 0.06, 0.11, 0.18, 0.28, 0.4, 0.55)
# The share of the capacity that one more edge update for each bit is worth, from the fastest codes to the tightest.
_PRICES = (2.5e-4, 7e-5, 2e-5, 5e-6)
# Efficiency, core rate, share and weight of the degree-2 columns, and the shares of rows of degree 1, 2, 4 and 6.
_SPREADS = np.array([0.004, 0.02, 0.04, 0.1, 0.01, 0.05, 0.04, 0.02])
_BOUNDS = np.array([(0.5, 1), (0.4, 0.95), (0.05, 0.6), (0.3, 2), (0, 0.2), (0, 0.8), (0, 0.95), (0, 0.5)])
# The best ensemble at a price p takes about 2.5·p^−0.43 iterations. One that takes far more need not be followed.
_BUDGET_FACTOR = 3.8
_BUDGET_POWER = -0.43
_THRESHOLD_BUDGET = 2000


def _shape(point: np.ndarray, is_ranked: bool) -> Shape:
    _, core_rate, twos, twos_weight, ones, pairs, fours, sixes = (round(float(value), 4) for value in point)
    heaviest = [fours, 0, sixes] if is_ranked else [fours]
    rows = np.array([ones, pairs, max(1 - ones - pairs - sum(heaviest), 0), *heaviest])
    return Shape(core_rate, twos, twos_weight, tuple((rows / rows.sum()).round(4).tolist()), is_ranked)


def _first_guess(snr: float, is_ranked: bool) -> np.ndarray:
    """The published cores have a higher rate, and their rows a higher degree, as the SNR grows."""
    level = float(np.interp(math.log(snr), np.log([0.03, 0.16, 0.55]), [0, 1, 1.8]))
    if is_ranked:
        # Ranked ones do best with a few heavy rows, and a core of higher rate.
        return np.array(
            [
                0.93,
                0.87 + 0.03 * level,
                0.5,
                1.2,
                0.03 / (1 + 9 * level),
                0.64 - 0.15 * level**2,
                0.02,
                0.1 + 0.05 * level**2,
            ]
        )
    return np.array(
        [0.925, 0.72 + 0.09 * level, 0.42, 1, 0.005, max(0.4 - 0.32 * level, 0), 0.8 * max(level - 1, 0), 0]
    )


def design_low_rate_entries(
    snr: float, prices: tuple[float, ...] = _PRICES, evaluations: int = 960, is_ranked: bool = False
) -> list[LowRateEntry]:
    """For each price, from high to low, the shape with the best efficiency less the price of its decoding."""
    capacity = 1 - float(densities_by_rank(snr, np.zeros(1), np.ones(1))[:, 0] @ ENTROPIES)

    def losses(points: np.ndarray, price: float) -> np.ndarray:
        shapes = [_shape(point, is_ranked) for point in points.T]
        rates = (points[0] * capacity).tolist()
        iterations = low_rate_iterations(shapes, rates, snr, _BUDGET_FACTOR * price**_BUDGET_POWER)
        work = iterations * [shape.work_per_bit(rate) for shape, rate in zip(shapes, rates, strict=True)]
        return np.where(work < math.inf, price * work - points[0], 1 + points[0])

    random = np.random.default_rng(0)
    point = _first_guess(snr, is_ranked)
    entries = []
    for price in prices:
        population = np.clip(point + _SPREADS * random.normal(size=(MEMBERS, len(point))), *_BOUNDS.T)
        population[0] = point
        strategy = {"strategy": "currenttobest1bin", "recombination": 0.9, "updating": "deferred", "tol": 0}
        turns = {"init": population, "maxiter": evaluations // MEMBERS, "seed": 0, "polish": False}
        point = differential_evolution(losses, _BOUNDS, (price,), vectorized=True, **strategy, **turns).x
        shape = _shape(point, is_ranked)
        efficiencies = np.linspace(round(float(point[0]) - 5e-5, 4), 1, MEMBERS).round(4)
        iterations = low_rate_iterations([shape] * MEMBERS, (efficiencies * capacity).tolist(), snr, _THRESHOLD_BUDGET)
        threshold = float(efficiencies[iterations < math.inf].max(initial=0))
        entries.append(
            LowRateEntry(snr, price, float(efficiencies[0]), round(float(iterations[0]), 1), threshold, shape)
        )
    return entries
