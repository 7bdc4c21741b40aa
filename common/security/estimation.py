"""What the disclosed pairs say about the channel, and the worst that they leave possible."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .holevo import Real, holevo_information, mutual_information, noise_variance


@dataclass(frozen=True)
class Devices:
    """The modulation and the detector, which Alice and Bob know without estimating."""

    va: Real
    efficiency: Real
    detector_noise: Real
    trusted: bool = True


@dataclass(frozen=True)
class Estimate:
    """The fit y = gain·x + z, Var z = noise_variance, to `quadratures` disclosed pairs (M = 2N_e)."""

    devices: Devices
    gain: Real
    noise_variance: Real
    quadratures: Real
    epsilon_pe: Real

    @classmethod
    def expected(
        cls, devices: Devices, transmissivity: Real, excess_noise: Real, quadratures: Real, epsilon_pe: Real
    ) -> "Estimate":
        variance = noise_variance(transmissivity, excess_noise, devices.efficiency, devices.detector_noise)
        return cls(devices, np.sqrt(devices.efficiency * transmissivity / 2), variance, quadratures, epsilon_pe)

    def _transmissivity(self, gain: Real) -> Real:
        return 2 * np.maximum(gain, 0) ** 2 / self.devices.efficiency

    def _excess_noise(self, variance: Real, transmissivity: Real) -> Real:
        devices = self.devices
        return 2 * (variance - 1 - devices.detector_noise) / (devices.efficiency * np.maximum(transmissivity, 1e-30))

    def _holevo(self, transmissivity: Real, variance: Real) -> Real:
        """χ_BE of the nearest physical channel with at least this much noise."""
        devices = self.devices
        if not devices.trusted:
            transmissivity = transmissivity * devices.efficiency
            devices = Devices(devices.va, 1.0, 0.0)
        transmissivity = np.clip(transmissivity, 1e-30, 1)
        excess_noise = 2 * np.maximum(variance - 1 - devices.detector_noise, 0) / (devices.efficiency * transmissivity)
        return holevo_information(devices.va, transmissivity, excess_noise, devices.efficiency, devices.detector_noise)

    @property
    def transmissivity(self) -> Real:
        return self._transmissivity(self.gain)

    @property
    def excess_noise(self) -> Real:
        return self._excess_noise(self.noise_variance, self.transmissivity)

    @property
    def snr(self) -> Real:
        return self.gain**2 * self.devices.va / self.noise_variance

    @property
    def bob_variance(self) -> Real:
        return self.gain**2 * self.devices.va + self.noise_variance

    @property
    def i_ab(self) -> Real:
        return mutual_information(self.snr)

    @property
    def holevo(self) -> Real:
        return self._holevo(self.transmissivity, self.noise_variance)

    @cached_property
    def _deviations(self) -> Real:
        # ε_PE is shared by the gain, the noise and the entropy.
        return -ndtri(self.epsilon_pe / 3)

    @property
    def _gain_margin(self) -> Real:
        return self._deviations * np.sqrt(self.noise_variance / (self.quadratures * self.devices.va))

    @property
    def transmissivity_low(self) -> Real:
        return self._transmissivity(self.gain - self._gain_margin)

    @property
    def transmissivity_high(self) -> Real:
        return self._transmissivity(self.gain + self._gain_margin)

    @property
    def noise_variance_high(self) -> Real:
        return self.noise_variance * (1 + self._deviations * np.sqrt(2 / self.quadratures))

    @property
    def excess_noise_high(self) -> Real:
        return self._excess_noise(self.noise_variance_high, self.transmissivity_low)

    @cached_property
    def holevo_bound(self) -> Real:
        """The larger χ_BE of the two ends of T's interval. Past a few dB of loss that is the upper end."""
        low, high = (
            self._holevo(t, self.noise_variance_high) for t in (self.transmissivity_low, self.transmissivity_high)
        )
        return np.maximum(low, high)

    def impossibility(self) -> str | None:
        """Why no passive channel fits even the most generous reading of this estimate, if that is so."""
        devices = self.devices
        floor = 1 + (devices.detector_noise if devices.trusted else 0)
        if self.noise_variance_high < floor:
            return (
                f"Bob's noise variance, {self.noise_variance:.4g} SNU, "
                "is clearly below shot noise plus trusted detector "
                f"noise ({floor:.4g} SNU), so the calibration is wrong"
            )
        if self.transmissivity_low * (1 if devices.trusted else devices.efficiency) > 1:
            return (
                f"the transmissivity, {self.transmissivity:.4g}, is clearly above 1, so the calibration of V_A, "
                "the shot noise or the detector's efficiency is wrong"
            )
        return None

    def summary(self) -> dict[str, float | None]:
        names = (
            *("transmissivity", "excess_noise", "snr", "i_ab", "holevo", "holevo_bound"),
            *("transmissivity_low", "transmissivity_high", "excess_noise_high"),
        )
        values: dict[str, float | None] = {name: float(getattr(self, name)) for name in names}
        # Noise cannot be referred to the input of a channel that may pass nothing.
        for noise, transmissivity in (("excess_noise", "transmissivity"), ("excess_noise_high", "transmissivity_low")):
            if values[transmissivity] == 0:
                values[noise] = None
        return values
