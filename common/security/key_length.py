"""The finite-size key length under collective Gaussian attacks. Real keys and predictions both come from here."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from .estimation import Estimate
from .holevo import Real


@dataclass(frozen=True)
class Epsilons:
    """ε = ε_EC + 2ε_s + ε_PA + ε_PE, in four equal parts."""

    total: Real

    @property
    def part(self) -> Real:
        """Each of ε_EC, ε_PA and ε_PE."""
        return self.total / 4

    @property
    def smoothing(self) -> Real:
        return self.total / 8


@dataclass(frozen=True)
class KeyBudget:
    """In bits: the first term less all the others is the key."""

    entropy: Real
    entropy_uncertainty: Real
    leak: Real
    holevo: Real
    aep: Real
    privacy_amplification: Real

    @property
    def balance(self) -> Real:
        return self.entropy - self.entropy_uncertainty - self.leak - self.holevo - self.aep - self.privacy_amplification

    @property
    def key_bits(self) -> Real:
        """ℓ, rounded down to whole bytes."""
        return 8 * np.floor(np.maximum(self.balance, 0) / 8)

    def terms(self) -> dict[str, float]:
        return {field.name: float(getattr(self, field.name)) for field in fields(self)}


def aep_coefficient(bits: Real, count: Real, epsilons: Epsilons) -> Real:
    """Δ_AEP for `count` symbols of `bits` bits each."""
    total, smoothing = epsilons.total, epsilons.smoothing
    return (
        (bits + 1) ** 2
        + 4 * (bits + 1) * np.sqrt(1 - 2 * np.log2(smoothing))
        + 2 * (1 - 2 * np.log2(total) - np.log2(smoothing))
        + 4 * smoothing * bits / (total * np.sqrt(count))
    )


def key_budget(
    *,
    key_signals: Real,
    quadratures: Real,
    entropy: Real,
    leaked_bits: Real,
    holevo_bound: Real,
    slices: Real,
    epsilons: Epsilons,
) -> KeyBudget:
    """ℓ = N(Ĥ − δ) − leak − n·χ_BE − √n·Δ_AEP − 2·log(1/(2ε_PA)).

    key_signals is n, counted before any amplitude cut-off. quadratures is N, counted after it.
    entropy is Ĥ in bits a quadrature, and holevo_bound is in bits a signal.
    """
    delta = np.log2(quadratures) * np.sqrt(2 * np.log(6 / epsilons.part) / quadratures)
    return KeyBudget(
        entropy=quadratures * entropy,
        entropy_uncertainty=quadratures * delta,
        leak=leaked_bits,
        holevo=key_signals * holevo_bound,
        aep=np.sqrt(key_signals) * aep_coefficient(2 * slices, key_signals, epsilons),
        privacy_amplification=2 * np.log2(1 / (2 * epsilons.part)),
    )


def expected_budget(
    estimate: Estimate, key_signals: Real, efficiency: Real, slices: Real, epsilons: Epsilons
) -> KeyBudget:
    """The budget at a given β. Only Ĥ − leak/N = β·I_AB/2 matters, so I_AB/2 stands in for Ĥ."""
    return key_budget(
        key_signals=key_signals,
        quadratures=2 * key_signals,
        entropy=estimate.i_ab / 2,
        leaked_bits=key_signals * (1 - efficiency) * estimate.i_ab,
        holevo_bound=estimate.holevo_bound,
        slices=slices,
        epsilons=epsilons,
    )


def fewest_signals(
    estimate: Estimate, estimation_fraction: float, efficiency: float, slices: int, epsilons: Epsilons
) -> int | None:
    """The least N_o at which this channel is expected to give a key, to three digits. None if 10¹⁸ would not do."""
    signals = np.geomspace(100, 1e18, 16001)
    sized = replace(estimate, quadratures=2 * signals * estimation_fraction)
    budget = expected_budget(sized, signals * (1 - estimation_fraction), efficiency, slices, epsilons)
    enough = signals[budget.key_bits > 0]
    if len(enough) == 0:
        return None
    unit = 10 ** (int(math.log10(enough[0])) - 2)
    return math.ceil(enough[0] / unit) * unit
