"""A bin of signals at each stage of the protocol. A steady channel has one bin, and a pass one for each range of T."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.errors import Cause
from ..common.samples.mixing import dealt, spread_groups
from ..common.samples.selection import count_set
from ..common.samples.store import PIECE_SIGNALS, SignalStore
from ..common.security.estimation import Estimate
from ..common.security.leak import Leak
from ..reconciliation.ledger import Ledger
from ..reconciliation.slicing.model import GaussianModel
from ..reconciliation.slicing.quantiser import Quantiser


@dataclass(frozen=True)
class Bin:
    """After step 2: the pairs of quadratures that this side holds."""

    index: int
    store: SignalStore


@dataclass(frozen=True)
class SplitBin:
    """The same, with a mask for each piece of the store: of the pairs disclosed, and of those that pass a cut-off.

    align removes the offset and the rotation from Alice's recorded signals.
    """

    index: int
    store: SignalStore
    chosen: list[np.ndarray]
    kept_for_key: list[np.ndarray]
    align: Callable[[np.ndarray], np.ndarray] = lambda signals: signals

    @cached_property
    def disclosed_pairs(self) -> int:
        return sum(map(count_set, self.chosen))

    @property
    def undisclosed_pairs(self) -> int:
        return self.store.signals - self.disclosed_pairs

    @cached_property
    def key_quadratures(self) -> int:
        """After any cut-off."""
        return 2 * (sum(map(count_set, self.kept_for_key)) if self.kept_for_key else self.undisclosed_pairs)

    def disclosed_samples(self, every: int = 1) -> Iterator[tuple[int, np.ndarray]]:
        """For one piece in every so many: the index at which it starts, and its disclosed int16 samples."""
        for index in range(0, len(self.chosen), every):
            signals = self.store.selected(index, self.chosen[index], 1)
            yield index * PIECE_SIGNALS, self.align(signals).view(np.int16)

    def key_samples(self, mixed: bool) -> Iterator[np.ndarray]:
        """The int16 samples that make the key, in time order or mixed. This is the store's last reading."""
        masks, wanted = (self.kept_for_key, 1) if self.kept_for_key else (self.chosen, 0)
        mixed = mixed and len(masks) > 1
        for group in spread_groups(len(masks)) if mixed else ([index] for index in range(len(masks))):
            parts = [self.align(self.store.selected(index, masks[index], wanted)) for index in group]
            for signals in dealt(parts) if mixed else parts:
                yield signals.view(np.int16)
            for index in group:
                self.store.release(index)


@dataclass(frozen=True)
class Sums:
    """Σx², Σxy and Σy² over so many quadratures, in steps of the two sides' samples. Bob knows only the last."""

    xx: float = 0.0
    xy: float = 0.0
    yy: float = 0.0
    quadratures: int = 0

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.xx + other.xx, self.xy + other.xy, self.yy + other.yy, self.quadratures + other.quadratures)


@dataclass(frozen=True)
class Refusal:
    """Why a bin gives no key."""

    cause: Cause
    text: str


@dataclass(frozen=True)
class Charges:
    """What a recording costs: leak that is known before reconciliation, and its defects."""

    leak: Leak
    defect_bits_per_signal: float = 0.0


@dataclass(frozen=True)
class EstimatedBin:
    """After step 3, a bin that goes on. It has a quantiser if it is to be sliced, and charges if it was recorded."""

    split: SplitBin
    sums: Sums
    estimate: Estimate
    model: GaussianModel
    quantiser: Quantiser | None
    charges: Charges | None = None

    @property
    def index(self) -> int:
        return self.split.index


@dataclass(frozen=True)
class ReconciledBin:
    """After step 5. estimate is the one that sizes the key. Only Alice knows each slice's total of iterations."""

    estimated: EstimatedBin
    ledger: Ledger
    estimate: Estimate
    iterations: list[int] | None = None

    @property
    def index(self) -> int:
        return self.estimated.index


def decoder_model(estimate: Estimate, cutoff_sqrt_snu: float) -> GaussianModel:
    cutoff = cutoff_sqrt_snu / math.sqrt(estimate.bob_variance)
    return GaussianModel(min(max(float(estimate.snr), 1e-9), 1e9), min(cutoff, 5.0))
