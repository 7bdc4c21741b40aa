"""Information on a Gaussian channel with heterodyne detection, in shot-noise units. Arguments may be arrays."""

from typing import TypeAlias

import numpy as np
from scipy.special import xlogy

Real: TypeAlias = float | np.ndarray


def noise_variance(transmissivity: Real, excess_noise: Real, efficiency: Real, detector_noise: Real) -> Real:
    """σ² of each of Bob's quadratures, given Alice's."""
    return 1 + detector_noise + efficiency * transmissivity * excess_noise / 2


def signal_to_noise(va: Real, transmissivity: Real, excess_noise: Real, efficiency: Real, detector_noise: Real) -> Real:
    return (
        efficiency
        * transmissivity
        * va
        / (2 * noise_variance(transmissivity, excess_noise, efficiency, detector_noise))
    )


def mutual_information(snr: Real) -> Real:
    """I_AB in bits a signal."""
    return np.log1p(snr) / np.log(2)


def mode_entropy(eigenvalue: Real) -> Real:
    photons = np.maximum(eigenvalue - 1, 0) / 2
    return ((photons + 1) * np.log1p(photons) - xlogy(photons, photons)) / np.log(2)


def _two_mode_entropy(difference: Real, product: Real) -> Real:
    larger = (np.sqrt(difference**2 + 4 * product) + np.abs(difference)) / 2
    return mode_entropy(larger) + mode_entropy(product / larger)


def holevo_information(
    va: Real, transmissivity: Real, excess_noise: Real, efficiency: Real, detector_noise: Real, trusted: bool = True
) -> Real:
    """χ_BE in bits a signal (Fossier et al. 2009).

    Each pair of symplectic eigenvalues comes from its difference and its product. The usual √(A² − 4B) loses half
    the digits on a nearly ideal channel.
    """
    output_noise = transmissivity * excess_noise
    if not trusted:
        transmissivity, output_noise = efficiency * transmissivity, efficiency * output_noise + 2 * detector_noise
        efficiency, detector_noise = 1.0, 0.0
    v = va + 1
    received = 1 + transmissivity * va + output_noise
    root_b = v * (1 - transmissivity + output_noise) + transmissivity
    heterodyne = (2 - efficiency + 2 * detector_noise) / efficiency
    before = _two_mode_entropy(v - received, root_b)
    after = _two_mode_entropy(
        ((v - received) * heterodyne + root_b - 1) / (received + heterodyne),
        (v + root_b * heterodyne) / (received + heterodyne),
    )
    return np.maximum(before - after, 0)
