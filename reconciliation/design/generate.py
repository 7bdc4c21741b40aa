"""Regenerating the table of ensembles."""

import math

import numpy as np
from scipy.optimize import brentq

from .densities import ENTROPIES, density_of
from .ensemble import Ensemble
from .evolution import MAX_ITERATIONS, iterations_to_decode
from .optimiser import merit, optimise_irregular, optimise_multi_edge, with_heavy_columns
from .shipped import LOWEST_USUAL_PRICE, PRICES, SPACINGS_PER_OCTAVE, Entry

# Capacities from 0.01 to 0.9995.
SPACINGS = tuple(2 ** (step / SPACINGS_PER_OCTAVE) for step in range(6, 37))
_IRREGULAR_FROM = 0.18
_MULTI_EDGE_UP_TO = 0.7
# Outside these capacities a slice loses too little for the tightest price to be worth its time.
_TIGHTEST_CAPACITIES = (0.05, 0.96)


def slice_density(spacing: float) -> np.ndarray:
    """The LLR density of a naturally labelled slice, given the slices below it.

    Those leave a comb of possible bins whose bits alternate, so the channel is Gaussian noise modulo twice the spacing.
    """
    noise = np.linspace(-8, 8, 4001)
    teeth = np.arange(-12, 13)
    likelihoods = np.exp(-((noise[:, None] - teeth * spacing) ** 2) / 2)
    llrs = np.log(likelihoods[:, teeth % 2 == 0].sum(axis=1) / likelihoods[:, teeth % 2 == 1].sum(axis=1))
    return density_of(llrs, np.exp(-(noise**2) / 2))


def spacing_for(capacity: float) -> float:
    """Return the spacing of the bins, in deviations of the noise, at which a slice has this capacity in bits."""
    return brentq(lambda spacing: 1 - float(slice_density(spacing) @ ENTROPIES) - capacity, 1.2, 9)


def _threshold_rate(ensemble: Ensemble, channel: np.ndarray, capacity: float) -> float:
    decodes = ensemble.rate
    fails = capacity
    for _ in range(7):
        rate = (decodes + fails) / 2
        if iterations_to_decode(ensemble.at_rate(rate), channel, 1000) < math.inf:
            decodes = rate
        else:
            fails = rate
    return decodes


def _rounded(ensemble: Ensemble) -> Ensemble:
    kept = [index for index, share in enumerate(ensemble.shares) if share >= 3e-4]
    total = sum(ensemble.shares[index] for index in kept)
    return Ensemble(
        round(float(ensemble.rate), 6),
        tuple(ensemble.degrees[index] for index in kept),
        tuple(round(float(ensemble.shares[index] / total), 4) for index in kept),
        round(float(ensemble.core_share), 6),
        tuple(round(float(ensemble.extension_degrees[index]), 2) for index in kept if ensemble.multi_edge),
    )


def design_entries(spacing: float, prices: tuple[float, ...] = PRICES, budget: float = MAX_ITERATIONS) -> list[Entry]:
    """For each price, from high to low, the better of the two families on the slice of this spacing."""
    channel = slice_density(spacing)
    capacity = 1 - float(channel @ ENTROPIES)
    entries = []
    irregular = None
    multi_edge_point = None
    for price in prices:
        if price < LOWEST_USUAL_PRICE:
            if not _TIGHTEST_CAPACITIES[0] < capacity < _TIGHTEST_CAPACITIES[1]:
                break
            irregular = irregular and with_heavy_columns(irregular)
        candidates = []
        if capacity > _IRREGULAR_FROM and (irregular := optimise_irregular(channel, price, budget, irregular)):
            candidates.append(irregular)
        if capacity < _MULTI_EDGE_UP_TO and (found := optimise_multi_edge(channel, price, budget, multi_edge_point)):
            candidates.append(found[0])
            multi_edge_point = found[1] if merit(found[0], channel, price) > capacity / 3 else None
        merits = [merit(candidate, channel, price) for candidate in candidates]
        if max(merits, default=0) > 0:  # Otherwise disclosing the slice is the better deal.
            best = _rounded(candidates[int(np.argmax(merits))])
            iterations = iterations_to_decode(best, channel)
            threshold = _threshold_rate(best, channel, capacity)
            entries.append(
                Entry(round(spacing, 4), round(capacity, 6), price, round(iterations, 1), round(threshold, 6), best)
            )
    return entries
