"""The finite-size key length under collective Gaussian attacks. Real keys and predictions both come from here."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..arrays import Real
from .epsilons import Epsilons
from .estimate import Estimate

# A key is a whole number of bytes, so a smaller balance gives none.
SHORTEST_KEY_BITS = 8


class StringShape(NamedTuple):
    """Bob's string, as the key length sees it. Each method of reconciliation says what its own is.

    signals is n, for each of which Eve gets χ_BE; it is counted before any amplitude cut-off, and quadratures (N) after
    it. The string is `symbols` independent symbols of symbol_bits each. Its entropy is estimated from entropy_samples
    samples or, where that is None, is known.
    """

    signals: Real
    quadratures: Real
    symbols: Real
    symbol_bits: Real
    entropy_samples: Real | None


@dataclass(frozen=True)
class KeyBudget:
    """The terms of the key's length, in bits. The first less all the others is the key."""

    entropy: Real
    entropy_uncertainty: Real
    leak: Real
    holevo: Real
    aep: Real
    privacy_amplification: Real
    recording_defects: Real = 0.0
    calibration: Real = 0.0

    @property
    def balance(self) -> Real:
        """The entropy less every cost, in bits. It is negative where there is no key."""
        shared = self.entropy - self.entropy_uncertainty - self.leak
        secret = shared - self.holevo - self.aep - self.privacy_amplification
        return secret - self.recording_defects - self.calibration

    @property
    def key_bits(self) -> Real:
        """The key's length ℓ: the balance rounded down to whole bytes, or 0."""
        return 8 * np.floor(np.maximum(self.balance, 0) / 8)

    def terms(self) -> dict[str, float]:
        """Return the terms of one budget by their names in a report."""
        return {field.name: float(getattr(self, field.name)) for field in fields(self)}


def entropy_uncertainty_bits(samples: Real, failure: Real) -> Real:
    """Return how far the true entropy of so many samples may be below the empirical one, in bits for them all.

    It is n·log₂n·√(2·ln(2/failure)/n) (Antos and Kontoyiannis 2001, as Leverrier 2015 applies it).
    """
    return samples * (np.log2(samples) * np.sqrt(2 * np.log(2 / failure) / samples))


def key_budget(
    string: StringShape,
    *,
    entropy: Real,
    leaked_bits: Real,
    estimate: Estimate,
    epsilons: Epsilons,
    defect_bits_per_signal: Real = 0.0,
) -> KeyBudget:
    """Work out ℓ = N·Ĥ − its uncertainty − leak − n·χ_BE − √symbols·Δ − 2·log(1/(2ε_PA)) − n·defects.

    entropy is Ĥ in bits per quadrature. χ_BE and Δ are those of the estimate's bound. The last term but one is from the
    leftover hash lemma (Tomamichel et al. 2011). docs/security.md explains each.
    """
    bound = estimate.bound
    entropy_bits = string.quadratures * entropy
    aep = np.sqrt(string.symbols) * bound.aep_coefficient(string.symbol_bits, string.symbols, epsilons)
    # Where the bound does not hold, nothing is left.
    aep = np.where(string.symbols >= bound.fewest_symbols(epsilons), aep, np.maximum(aep, entropy_bits))[()]
    samples = string.entropy_samples
    uncertainty = 0 * entropy_bits if samples is None else entropy_uncertainty_bits(samples, estimate.failure)
    calibration_bits = estimate.calibration_bits
    return KeyBudget(
        entropy=entropy_bits,
        entropy_uncertainty=uncertainty,
        leak=leaked_bits,
        holevo=string.signals * (estimate.holevo_bound - calibration_bits),
        aep=aep,
        privacy_amplification=2 * np.log2(1 / (2 * epsilons.part)),
        recording_defects=string.signals * defect_bits_per_signal,
        calibration=string.signals * calibration_bits,
    )


def expected_budget(string: StringShape, estimate: Estimate, efficiency: Real, epsilons: Epsilons) -> KeyBudget:
    """Work out the budget at a given β. Only Ĥ − leak/N matters, so I_AB per quadrature stands in for Ĥ.

    Codes are made for the capacity of the Gaussian channel, so they fall short by the share 1 − β of that. A rotation
    of a constellation's values pays D_y at the highest SNR, where I_AB has lost it at the likeliest one only.
    """
    detection = estimate.devices.detection
    capacity = detection.mutual_information(estimate.snr)
    shortfall = (1 - efficiency) * capacity
    if string.entropy_samples is None:
        shortfall = shortfall + estimate.divergence_bound - (capacity - estimate.i_ab)
    return key_budget(
        string,
        entropy=estimate.i_ab / detection.quadratures,
        leaked_bits=string.signals * shortfall,
        estimate=estimate,
        epsilons=epsilons,
    )
