"""Density evolution for many ensembles at once, one in each lane of a vector.

A population of densities is float32 of shape (POINTS, MEMBERS), and a number for each member has the shape (MEMBERS,).
"""

import numpy as np
from numba import types

from ...common.simd.allocation import aligned_zeros
from ...common.simd.target import kernel
from ...common.simd.vectors import loader, splatter, store
from .densities import PAIRS, POINTS, Node

MEMBERS = 32
# These keep products clear of slow subnormal numbers.
_LEAST_PROBABILITY = 1e-15
_LEAST_WEIGHT = 1e-7
_load = loader(types.float32, MEMBERS)
_splat = splatter(types.float32, MEMBERS)


@kernel
def _combine(
    first: np.ndarray, second: np.ndarray, table: tuple[np.ndarray, ...], products: np.ndarray, result: np.ndarray
) -> None:
    starts, pairs, weights = table
    place = 0
    for low in range(0, POINTS * MEMBERS, MEMBERS):
        firsts = _load(first, low)
        seconds = _load(second, low)
        for high in range(low, POINTS * MEMBERS, MEMBERS):
            store(products, place, firsts * _load(second, high) + seconds * _load(first, high))
            place += MEMBERS
    whole = _splat(0)
    for point in range(POINTS):
        total = _splat(_LEAST_PROBABILITY)
        for entry in range(starts[point], starts[point + 1]):
            total = total + _load(products, MEMBERS * pairs[np.uint32(entry)]) * weights[np.uint32(entry)]
        store(result, MEMBERS * point, total)
        whole = whole + total
    for point in range(POINTS):
        store(result, MEMBERS * point, _load(result, MEMBERS * point) / whole)


class PopulationNode:
    """A Node for populations. Only one thread may use it."""

    def __init__(self, node: Node) -> None:
        starts, pairs, weights = node.table
        self._table = starts, pairs, np.where(weights < _LEAST_WEIGHT, 0, weights).astype(np.float32)
        self._neutral = node.neutral[:, None].astype(np.float32)
        self._products = aligned_zeros(PAIRS * MEMBERS, np.float32)

    def combine(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the densities of the node's output, for two independent inputs."""
        result = np.empty((POINTS, MEMBERS), np.float32)
        _combine(first, second, self._table, self._products, result)
        return result

    def powers(self, density: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
        """For each row of counts, combine so many messages. A fractional count mixes the two whole counts beside it."""
        squares = [density]
        while 1 << len(squares) <= counts.max():
            squares.append(self.combine(squares[-1], squares[-1]))
        results = []
        for whole, fraction in zip(counts.astype(int), (counts % 1).astype(np.float32), strict=True):
            result = fraction * density + (1 - fraction) * self._neutral
            for bit, square in enumerate(squares):
                if (is_set := whole >> bit & 1).any():
                    result = self.combine(result, np.where(is_set, square, self._neutral))
            results.append(result)
        return results
