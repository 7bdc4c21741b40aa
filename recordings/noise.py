"""The noise in the plane of q and p, from both sides' samples: it must be at least shot noise in every direction."""

import itertools
import math

import numpy as np

from ..common.simd.target import allocating_kernel
from .significance import UNSEEN, Confidence, Size, largest, size_of

_CHUNK_SIGNALS = 1 << 14
# The recording is also tested in this many stretches, so that a noisy one cannot make up for a quiet one.
_STRETCHES = 8
_FEWEST_SIGNALS = 500


@allocating_kernel
def joint_moments(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Σ v·vᵀ over v = (1, x_q, x_p, y_q, y_p), for int16 samples."""
    rows = np.ones((5, len(x) // 2), np.int32)
    for index in range(len(x) // 2):
        rows[1, index] = x[2 * index]
        rows[2, index] = x[2 * index + 1]
        rows[3, index] = y[2 * index]
        rows[4, index] = y[2 * index + 1]
    moments = np.empty((5, 5))
    for first in range(5):
        for second in range(first + 1):
            total = np.int64(0)
            for index in range(rows.shape[1]):
                total += np.int32(rows[first, index] * rows[second, index])
            moments[first, second] = moments[second, first] = total
    return moments


def _covariance(moments: np.ndarray) -> np.ndarray:
    """Of what no linear map of x explains in y."""
    explained = moments[3:, :3] @ np.linalg.pinv(moments[:3, :3], hermitian=True) @ moments[:3, 3:]
    return (moments[3:, 3:] - explained) / (moments[0, 0] - 3)


def stretches_of(places: np.ndarray, pairs: int) -> np.ndarray:
    """Return, as uint8, the stretch in which each of these places lies in a recording of so many pairs."""
    return (places * (_STRETCHES / pairs)).astype(np.uint8)


def _spread(moments: np.ndarray, degrees: int, tests: int, confidence: Confidence) -> float:
    """How far chance moves an eigenvalue of the noise's covariance, as a share of it.

    Each parameter of the sample covariance scatters by 1/√m, and an eigenvalue by at most √2 times their norm.
    """
    return math.sqrt(2 * confidence.chi_square(degrees, tests) / (moments[0, 0] - 3))


class JointNoise:
    """The covariance of the noise in each stretch of a recording."""

    def __init__(self) -> None:
        self._moments = np.zeros((_STRETCHES, 5, 5))

    def add(self, x: np.ndarray, y: np.ndarray, stretches: np.ndarray) -> None:
        """Take the two sides' int16 samples, and the stretch of each pair of them."""
        changes = np.flatnonzero(stretches[1:] != stretches[:-1]) + 1
        edges = np.union1d(changes, [*range(0, len(stretches), _CHUNK_SIGNALS), len(stretches)])
        for start, end in itertools.pairwise(edges):
            self._moments[stretches[start]] += joint_moments(x[2 * start : 2 * end], y[2 * start : 2 * end])

    def _shortfall(self, groups: np.ndarray, floor_squared_steps: float, confidence: Confidence) -> Size:
        best = least = 0.0
        for moments in groups[groups[:, 0, 0] >= _FEWEST_SIGNALS]:
            quietest = np.linalg.eigvalsh(_covariance(moments))[0]
            size = size_of(1 - quietest / floor_squared_steps, _spread(moments, 3, len(groups), confidence))
            weight = moments[0, 0] / groups[:, 0, 0].sum()
            best += weight * size.best
            least += weight * size.least
        return Size(best=best, least=least)

    def shortfall(self, floor_squared_steps: float, confidence: Confidence) -> Size:
        """Return the share by which the quietest direction's noise is below the floor, a variance in squared steps."""
        groupings = self._moments.sum(axis=0, keepdims=True), self._moments
        return largest(*(self._shortfall(groups, floor_squared_steps, confidence) for groups in groupings))

    def imbalance(self, confidence: Confidence) -> Size:
        """Return the share by which the loudest direction's noise is above the mean of all directions."""
        moments = self._moments.sum(axis=0)
        if moments[0, 0] < _FEWEST_SIGNALS:
            return UNSEEN
        variances = np.linalg.eigvalsh(_covariance(moments))
        return size_of(
            variances[1] / max(variances.mean(), 1e-9) - 1, _spread(moments, 2, 1, confidence) / math.sqrt(2)
        )

    def shared_bits(self, confidence: Confidence) -> Size:
        """Return the noise's divergence from one that is alike in all directions, in bits per pair of quadratures."""
        moments = self._moments.sum(axis=0)
        if moments[0, 0] < _FEWEST_SIGNALS:
            return UNSEEN
        covariance = _covariance(moments)
        count = moments[0, 0] - 4
        roundness = np.linalg.det(covariance) / max(np.trace(covariance) / 2, 1e-9) ** 2
        return confidence.divergence_bits(-count * math.log(min(max(roundness, 1e-12), 1)), 2, count)
