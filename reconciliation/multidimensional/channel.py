"""The binary channel that the rotation makes: ±1 in Gaussian noise, at an SNR that varies with the norm of x."""

import math
from functools import lru_cache

import numpy as np
import scipy.special

from ..design.densities import POINTS, density_of

_SQUARED_NORMS = np.linspace(0.1, 40, 134)[:, None]
_RANKS = 256
_NOISE = np.linspace(-6, 6, 81)
# A χ² law with eight degrees of freedom, times a Gaussian.
_DENSITY = _SQUARED_NORMS**3 * np.exp(-_SQUARED_NORMS / 2 - _NOISE**2 / 2)
WEIGHTS = _DENSITY / _DENSITY.sum()


def true_llrs(snr: float) -> np.ndarray:
    """The LLRs of a bit that is 0. They occur with the probabilities WEIGHTS."""
    own_snr = snr * _SQUARED_NORMS / 8
    return 2 * own_snr + 2 * np.sqrt(own_snr) * _NOISE


@lru_cache(maxsize=1024)
def capacity_and_dispersion(snr: float) -> tuple[float, float]:
    """The mean, in bits per quadrature, and the variance of the information that one LLR carries."""
    information = 1 - np.logaddexp(0, -true_llrs(snr)) / math.log(2)
    capacity = float((WEIGHTS * information).sum())
    return capacity, float((WEIGHTS * (information - capacity) ** 2).sum())


@lru_cache(maxsize=4)
def _densities_up_to_each_rank(snr: float) -> np.ndarray:
    squared_norms = 2 * scipy.special.gammaincinv(4, (np.arange(_RANKS) + 0.5) / _RANKS)
    own_snrs = snr * squared_norms / squared_norms.mean()
    densities = [density_of(2 * each + 2 * math.sqrt(each) * _NOISE, np.exp(-(_NOISE**2) / 2)) for each in own_snrs]
    return np.cumsum([np.zeros(POINTS), *densities], axis=0)


def densities_by_rank(snr: float, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Return the LLR densities of the groups between two ranks, from 0 for the weakest group to 1 for the strongest.

    For ranks of shape (…, n) the result is float32 of shape (…, POINTS, n).
    """
    ranks = np.linspace(0, 1, _RANKS + 1)
    sums = [
        np.interp(highest, ranks, up_to) - np.interp(lowest, ranks, up_to)
        for up_to in _densities_up_to_each_rank(snr).T
    ]
    densities = np.maximum(np.stack(sums, axis=-2), 0) + 1e-30
    return (densities / densities.sum(axis=-2, keepdims=True)).astype(np.float32)
