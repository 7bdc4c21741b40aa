"""The string and the leak of slice reconciliation."""

import math

import numpy as np
from scipy.special import entr

from ...common.hashing.polynomial import BLOCK_HASH_BYTES
from ...common.samples.randomness import Stream
from ..ledger import EncodedBlock, Ledger
from .parity import Extra, first_parity, first_parity_sizes, next_extra, plan_codes
from .plan import Plan
from .quantiser import LABELS, count_signals, empty_histogram


class SliceLedger(Ledger):
    """The Ledger of slices. It also counts Bob's symbols, from which their entropy is estimated."""

    plan: Plan

    def __init__(self, plan: Plan, string: np.ndarray, cores_only: bool) -> None:
        super().__init__(plan, string)
        self._hashed_bytes = [layout.hashed_bytes(cores_only) for layout in plan.layouts]
        self._open_planes: dict[int, np.ndarray] = {}
        self.codes = plan_codes(plan)
        self._counts = empty_histogram()
        self._parity_bits = [0] * plan.quantiser.slices
        self._granted: dict[tuple[int, int], list[Extra]] = {}

    @property
    def digests(self) -> tuple[str, ...]:
        """The digest of each coded slice's code, layout by layout."""
        return tuple(code.digest for layout in self.codes for code in layout.values())

    @property
    def coded_slices(self) -> int:
        """How many slices are coded in one block or another. The rest are public in every block."""
        return len({index for layout in self.plan.layouts for index in layout.coded})

    def open_block(self, block: int) -> int:
        """Charge a block's disclosed slices, syndromes and hashes, and return their bytes."""
        layout = self.plan.layout(block)
        sizes_bytes = first_parity_sizes(layout)
        for index, size in enumerate(sizes_bytes):
            if layout.slices[index]:
                size -= BLOCK_HASH_BYTES
                self.leak.block_hashes += 8 * BLOCK_HASH_BYTES
                self.leak.syndromes += 8 * size
            else:
                self.leak.disclosed_slices += 8 * size
            self._parity_bits[index] += 8 * size
        return sum(sizes_bytes)

    def grant(self, block: int, part: int) -> int | None:
        """Charge the next row splits of a slice, and return their bytes. None if the slice is already public."""
        layout = self.plan.layout(block)
        earlier = self._granted.setdefault((block, part), [])
        if part not in layout.coded or (earlier and earlier[-1].whole_slice):
            return None
        earlier.append(next_extra(layout, part, self.codes[self.plan.layout_index(block)][part], len(earlier)))
        size_bytes = earlier[-1].size_bytes
        self.leak.extra_parity += 8 * size_bytes
        self._parity_bits[part] += 8 * size_bytes
        self.requests += 1
        return size_bytes

    def extra_parity(self, block: int, part: int) -> np.ndarray:
        """Return the packed parity of the splits that were last granted, or the whole slice."""
        code = self.codes[self.plan.layout_index(block)][part]
        return self._granted[block, part][-1].parity(self._open_planes[block][part], code)

    def close_block(self, block: int) -> None:
        """Forget the slices of a block that Alice has decoded."""
        del self._open_planes[block]

    def store(self, block: int, planes: np.ndarray) -> None:
        """Put a block's coded slices in the string, and count its symbols."""
        start = block * sum(self._hashed_bytes[0].values())
        for index, size in self._hashed_bytes[self.plan.layout_index(block)].items():
            self.string[start : start + size] = planes[index, :size]
            start += size
        count_signals(planes, self.plan.block_quadratures(block) // 2, self._counts)

    def encode_samples(
        self, block: int, samples: np.ndarray, deviation_steps: float, stream: Stream, hash_point: bytes
    ) -> EncodedBlock:
        """Slice the samples, and keep the slices until the block is closed. Nothing is drawn from the stream."""
        layout = self.plan.layout(block)
        planes = self.plan.quantiser.slice_samples(samples, deviation_steps)
        self.store(block, planes)
        self._open_planes[block] = planes[:, : layout.slice_bytes]
        return EncodedBlock(planes, first_parity(planes, layout, self.codes[self.plan.layout_index(block)], hash_point))

    @property
    def slices(self) -> int:
        """The quantiser's bits, m."""
        return self.plan.quantiser.slices

    def slice_rates(self) -> list[float]:
        """Return one less each slice's parity per quadrature, which is 0 for a slice that is disclosed."""
        return [max(0.0, 1 - bits / self.plan.quadratures) for bits in self._parity_bits]

    def entropy(self, quadratures_per_signal: int) -> float:
        """Return the empirical entropy −Σp·log₂p of Bob's symbols, in bits per quadrature.

        It is taken over whole signals, because a cut-off or shared noise makes a signal's two quadratures dependent.
        """
        pairs = self._counts[:, :LABELS]
        counts = pairs.ravel() if quadratures_per_signal == 2 else pairs.sum(axis=0) + pairs.sum(axis=1)
        return float(entr(counts / counts.sum()).sum() / (quadratures_per_signal * math.log(2)))
