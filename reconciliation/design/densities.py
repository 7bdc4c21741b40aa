"""LLR densities for density evolution.

A symmetric density is a mixture of binary symmetric channels, so it is held as weights on a grid of LLR magnitudes.
A result between two grid points is shared between them so that its entropy is kept. That leaves only second-order
error, for weak and strong channels alike.
"""

import numpy as np
from scipy.special import expit

from ...common.simd.target import kernel

POINTS = 48
PAIRS = POINTS * (POINTS + 1) // 2
MAGNITUDES = np.sinh(np.linspace(0, np.arcsinh(30.0), POINTS))
ERROR_RATES = expit(-MAGNITUDES)


def entropy_bits(magnitudes: np.ndarray) -> np.ndarray:
    """The entropy of a bit whose LLR has this magnitude."""
    return (np.log1p(np.exp(-magnitudes)) + magnitudes * expit(-magnitudes)) / np.log(2)


ENTROPIES = entropy_bits(MAGNITUDES)


def _locate(magnitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The grid point below each magnitude, and the share that goes to the point above."""
    magnitudes = np.minimum(magnitudes, MAGNITUDES[-1])
    below = np.clip(np.searchsorted(MAGNITUDES, magnitudes, "right") - 1, 0, POINTS - 2)
    share = (ENTROPIES[below] - entropy_bits(magnitudes)) / (ENTROPIES[below] - ENTROPIES[below + 1])
    return below, np.clip(share, 0, 1)


def density_of(llrs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The density of true LLRs that occur with the given probabilities."""
    below, share = _locate(np.abs(llrs).ravel())
    weights = weights.ravel() / weights.sum()
    return np.bincount(below, weights * (1 - share), POINTS) + np.bincount(below + 1, weights * share, POINTS)


_FLIP = np.add.outer(ERROR_RATES, ERROR_RATES) - 2 * np.outer(ERROR_RATES, ERROR_RATES)
_SUM = np.add.outer(MAGNITUDES, MAGNITUDES)
_DIFFERENCE = np.abs(np.subtract.outer(MAGNITUDES, MAGNITUDES))


@kernel
def _combine(
    first: np.ndarray,
    second: np.ndarray,
    starts: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    products: np.ndarray,
    result: np.ndarray,
) -> None:
    pair = 0
    for low in range(POINTS):
        for high in range(low, POINTS):
            products[pair] = first[low] * second[high] + first[high] * second[low]
            pair += 1
    whole = 0.0
    for point in range(POINTS):
        total = 1e-100  # Keeps products clear of slow subnormal numbers.
        for entry in range(starts[point], starts[point + 1]):
            total += products[pairs[np.uint32(entry)]] * weights[np.uint32(entry)]
        result[point] = total
        whole += total
    for point in range(POINTS):
        result[point] /= whole


class Node:
    """How one kind of node combines independent messages."""

    def __init__(self, outcomes: list[tuple[np.ndarray, np.ndarray]], neutral_point: int) -> None:
        first, second = np.triu_indices(POINTS)
        table = np.zeros((POINTS, len(first)))
        for magnitudes, probability in outcomes:
            below, share = _locate(magnitudes[first, second])
            weight = probability[first, second] * np.where(first == second, 0.5, 1.0)
            table[below, np.arange(len(first))] += weight * (1 - share)
            table[below + 1, np.arange(len(first))] += weight * share
        results, pairs = np.nonzero(table)
        self.table = np.searchsorted(results, np.arange(POINTS + 1)), pairs.astype(np.uint32), table[results, pairs]
        self.neutral = np.eye(POINTS)[neutral_point]

    def combine(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the density of the node's output for two independent inputs. Each has the shape (POINTS,)."""
        result = np.empty(POINTS)
        _combine(first, second, *self.table, np.empty(PAIRS), result)
        return result

    def power(self, density: np.ndarray, count: float) -> np.ndarray:
        """`count` messages combined. A fractional count mixes the two whole counts beside it."""
        whole = int(count)
        result = None
        square = density
        while whole:
            if whole & 1:
                result = square if result is None else self.combine(result, square)
            whole >>= 1
            if whole:
                square = self.combine(square, square)
        result = self.neutral if result is None else result
        fraction = count - int(count)
        return result if fraction == 0 else (1 - fraction) * result + fraction * self.combine(result, density)


VARIABLE = Node([(_SUM, 1 - _FLIP), (_DIFFERENCE, _FLIP)], neutral_point=0)
CHECK = Node([(np.log((1 - _FLIP) / _FLIP), np.ones_like(_FLIP))], neutral_point=POINTS - 1)
