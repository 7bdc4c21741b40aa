"""Key bits per second against block length, for our own codes on P decoders."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..common.settings.flag_table import MAX_BLOCK_QUADRATURES, MIN_BLOCK_QUADRATURES
from ..reconciliation.slicing.block_length import CANDIDATE_LENGTHS, Speed
from ..reconciliation.slicing.model import GaussianModel
from ..reconciliation.slicing.planner import choose_design
from .key_rates import key_rate
from .paper_optimum import normalised_weights
from .setting import Setting, checked, flattened, key_signals


@dataclass(frozen=True)
class LengthForecast:
    """One element for each block length, in quadratures. seconds is the time of step 5.

    >>> forecast = forecast_block_lengths(Setting(), lengths=[1e6])
    >>> forecast.block_length.tolist(), forecast.efficiency.round(2).tolist()
    ([1000000], [0.95])
    """

    block_length: np.ndarray
    efficiency: np.ndarray
    key_bits: np.ndarray
    seconds: np.ndarray

    @property
    def bits_per_second(self) -> np.ndarray:
        """Key bits for each second of step 5, at each length."""
        return self.key_bits / np.maximum(self.seconds, 1e-30)

    @property
    def best_length(self) -> int | None:
        """The length with the most key bits per second, or None if no length gives a key."""
        return int(self.block_length[np.argmax(self.bits_per_second)]) if self.key_bits.any() else None


def forecast_with(
    speed: Speed, setting: Setting, lengths: ArrayLike, decoders: int, weights: ArrayLike | None
) -> LengthForecast:
    """Do as forecast_block_lengths does, for decoders of this speed."""
    shares = normalised_weights(setting, weights).ravel()
    quadratures = 2 * int(key_signals(setting))
    checked("decoders", decoders, 1, 1e9)
    wanted = checked("block length", lengths, MIN_BLOCK_QUADRATURES, MAX_BLOCK_QUADRATURES)
    sizes = np.unique(np.minimum(wanted.astype(int) // 2 * 2, quadratures))
    totals = np.zeros((4, len(sizes)))
    for share, one in zip(shares, flattened(setting), strict=True):
        ceiling = key_rate(replace(one, efficiency=1.0))
        for index, size in enumerate(sizes.tolist() if ceiling.key_bits > 0 else []):
            model = GaussianModel(float(ceiling.snr))
            design = choose_design(model, int(one.slices), "natural", size, float(one.efficiency))
            key_bits = key_rate(replace(one, efficiency=min(max(design.efficiency, 1e-6), 1))).key_bits
            if key_bits > 0:
                seconds = speed.seconds(design, size, max(int(share * quadratures), 2), decoders)
                totals[:, index] += share, share * design.efficiency, share * key_bits, seconds
    return LengthForecast(sizes, totals[1] / np.maximum(totals[0], 1e-30), totals[2], totals[3])


def forecast_block_lengths(
    setting: Setting, decoders: int = 2, lengths: ArrayLike = CANDIDATE_LENGTHS, *, weights: ArrayLike | None = None
) -> LengthForecast:
    """The model behind --block-length auto: the planner's codes for the setting's target β, on Zen 3 cores.

    A setting with arrays stands for a varying channel, and the figures are expectations over its elements.

    >>> forecast_block_lengths(Setting(), lengths=[1e5, 1e6]).best_length
    1000000
    """
    return forecast_with(Speed(), setting, lengths, decoders, weights)
