"""The signals of one transmissivity bin, and all that is learnt about them. A steady channel has one share."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from scipy.special import entr

from ..hashing.polynomial import BLOCK_HASH_BYTES
from ..samples.selection import count_set, select
from ..samples.store import PIECE_SIGNALS, SignalStore, regroup
from ..security.estimation import Estimate
from ..security.key_length import KeyBudget
from ..security.leak import REPLY_BITS, Leak
from ..slicing.model import GaussianModel
from ..slicing.plan import Layout, Plan
from ..slicing.quantiser import Quantiser, count_signals


class Reconciled:
    """The string that both sides hash, the histogram of its symbols, and the leak that it cost."""

    def __init__(self, plan: Plan, string: np.ndarray) -> None:
        self.plan, self.string, self.leak = plan, string, Leak()
        self._counts = np.zeros(1 << 16, np.int64)
        self._parity_bits = [0] * plan.quantiser.slices
        self.requests = 0
        self.iterations: list[int] | None = None  # Known to Alice alone.

    def coded_slices(self, block: int) -> np.ndarray:
        """The block's part of the string, one row for each coded slice."""
        layout, start = self.plan.layout(block), block * self.plan.layouts[0].string_bytes
        return self.string[start : start + layout.string_bytes].reshape(-1, layout.slice_bytes)

    def add_block(self, block: int, planes: np.ndarray) -> None:
        layout = self.plan.layout(block)
        self.coded_slices(block)[:] = planes[layout.coded, : layout.slice_bytes]
        count_signals(planes, layout.quadratures // 2, self._counts)

    def count_first_parity(self, layout: Layout, sizes_bytes: list[int]) -> None:
        for index, size in enumerate(sizes_bytes):
            if layout.slices[index]:
                size -= BLOCK_HASH_BYTES
                self.leak.block_hashes += 8 * BLOCK_HASH_BYTES
                self.leak.syndromes += 8 * size
            else:
                self.leak.disclosed_slices += 8 * size
            self._parity_bits[index] += 8 * size

    def count_extra_parity(self, index: int, data: np.ndarray) -> None:
        self.leak.extra_parity += 8 * data.nbytes
        self._parity_bits[index] += 8 * data.nbytes
        self.requests += 1

    def count_reply(self) -> None:
        self.leak.replies += REPLY_BITS

    def rate(self, index: int) -> float:
        return 1 - self._parity_bits[index] / self.plan.quadratures

    @property
    def entropy(self) -> float:
        """Ĥ a quadrature, as half that of whole signals: a cut-off makes a signal's two quadratures dependent."""
        return float(entr(self._counts / self._counts.sum()).sum() / (2 * math.log(2)))


@dataclass
class Share:
    index: int
    store: SignalStore
    # For each piece of the store: which signals are disclosed, and which of the others pass the cut-off.
    chosen: list[np.ndarray] = field(default_factory=list)
    kept_for_key: list[np.ndarray] = field(default_factory=list)
    estimation_signals: int = 0
    # Removes the offset and the rotation from Alice's recorded signals.
    align: Callable[[np.ndarray], np.ndarray] = lambda signals: signals
    estimate: Estimate | None = None
    model: GaussianModel | None = None
    quantiser: Quantiser | None = None
    bit_error_rates: list[float] = field(default_factory=list)
    reconciled: Reconciled | None = None
    budget: KeyBudget | None = None
    planned_efficiency: float | None = None
    refusal: str = ""

    @property
    def key_signals(self) -> int:
        """n, before any cut-off."""
        return self.store.signals - self.estimation_signals if self.chosen else 0

    @property
    def key_quadratures(self) -> int:
        return 2 * (sum(map(count_set, self.kept_for_key)) if self.kept_for_key else self.key_signals)

    @property
    def key_bits(self) -> int:
        return int(self.budget.key_bits) if self.budget else 0

    def disclosed_samples(self) -> Iterator[tuple[int, np.ndarray]]:
        for index, piece in enumerate(self.store.pieces()):
            yield index * PIECE_SIGNALS, self.align(select(piece, self.chosen[index], 1)).view(np.int16)

    def key_blocks(self, block_quadratures: int) -> Iterator[np.ndarray]:
        """The int16 samples of each block. This is the store's last reading."""
        masks, wanted = (self.kept_for_key, 1) if self.kept_for_key else (self.chosen, 0)
        pieces = zip(self.store.pieces(release=True), masks, strict=True)
        parts = (self.align(select(piece, mask, wanted)) for piece, mask in pieces)
        return (block.view(np.int16) for block in regroup(parts, block_quadratures // 2))

    def summary(self) -> dict[str, Any]:
        reconciled = self.reconciled if self.budget else None
        summary: dict[str, Any] = {
            "bin": self.index,
            "signals": self.store.signals,
            "key_signals": self.key_signals,
            "key_quadratures": self.key_quadratures,
            "key_bits": self.key_bits,
            "reason": self.refusal or None,
            "estimate": self.estimate.summary() if self.estimate else None,
            "decoder_snr": 4**self.model.information_bits - 1 if self.model else None,
            "quantiser": self.quantiser.model_dump() if self.quantiser else None,
            "planned_beta": self.planned_efficiency,
            "slices": self._slices(reconciled),
            "key_budget": self.budget.terms() if self.budget else None,
        }
        if reconciled and self.estimate:
            shared = reconciled.entropy - reconciled.leak.total / reconciled.plan.quadratures
            summary |= {
                "beta": float(shared / (self.estimate.i_ab / 2)),
                "entropy": reconciled.entropy,
                "leaked_bits": reconciled.leak.total,
                "leak": asdict(reconciled.leak),
                "block_length_quadratures": reconciled.plan.layouts[0].quadratures,
                "blocks": reconciled.plan.block_count,
                "parity_requests": reconciled.requests,
                "hashed_bits": 8 * reconciled.plan.string_bytes,
            }
        return summary

    def _slices(self, reconciled: Reconciled | None) -> list[dict[str, float | None]]:
        if not (self.model and self.quantiser and self.bit_error_rates):
            return []
        equivocations = self.model.statistics(self.quantiser).equivocations
        iterations = reconciled.iterations if reconciled else None
        return [
            {
                "bit_error_rate": error_rate,
                "capacity": max(0.0, 1 - float(equivocations[index])),
                "rate": max(0.0, reconciled.rate(index)) if reconciled else None,
                "iterations": iterations[index] / reconciled.plan.block_count if reconciled and iterations else None,
            }
            for index, error_rate in enumerate(self.bit_error_rates)
        ]
