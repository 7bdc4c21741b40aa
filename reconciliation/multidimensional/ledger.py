"""The string and the leak of multidimensional reconciliation, and Bob's encoding of a block."""

from collections import Counter

import numpy as np

from ...common.hashing.polynomial import block_hash
from ...common.samples.randomness import Stream
from ...common.samples.selection import pack
from ..ledger import EncodedBlock, Ledger
from .extended_code import build_extended
from .outer import SUM_BYTES, power_sums
from .plan import CORE_BITS, MOST_OUTER_REQUESTS, OUTER_SUMS, RotationPlan, outer_sums_after
from .ranking import put_in_places
from .rotation import rotate


class RotationLedger(Ledger):
    """The Ledger of a rotation. Its string has each block's core."""

    plan: RotationPlan
    rotates = True

    def __init__(self, plan: RotationPlan, string: np.ndarray) -> None:
        super().__init__(plan, string)
        self._code = build_extended(plan.code)
        self._cores = string.reshape(plan.block_count, -1)
        self._granted: Counter[tuple[int, int]] = Counter()

    @property
    def digests(self) -> tuple[str, ...]:
        """The digests of the core and the extension."""
        return self._code.digests

    def open_block(self, block: int) -> int:
        """Charge a block's two syndromes, its first disclosed bits and its hash, and return their bytes."""
        *parity_bytes, hash_bytes = self.plan.first_parity_sizes(block)
        self.leak.syndromes += 8 * sum(parity_bytes)
        self.leak.block_hashes += 8 * hash_bytes
        return sum(parity_bytes) + hash_bytes

    def grant(self, block: int, part: int) -> int | None:
        """Charge more core bits or more power sums, and return their bytes. None if none are left."""
        earlier = self._granted[block, part]
        size_bytes = 0
        if part == CORE_BITS:
            size_bytes = self.plan.disclosed_after(earlier + 1) - self.plan.disclosed_after(earlier)
        elif part == OUTER_SUMS and earlier < MOST_OUTER_REQUESTS:
            size_bytes = SUM_BYTES * (outer_sums_after(earlier + 1) - outer_sums_after(earlier))
        if not size_bytes:
            return None
        self._granted[block, part] += 1
        self.leak.extra_parity += 8 * size_bytes
        self.requests += 1
        return size_bytes

    def _disclosed(self, block: int, first_byte: int, end_byte: int) -> np.ndarray:
        positions = self.plan.disclosed_positions(first_byte, end_byte)
        return pack(self._cores[block, positions >> 3] >> (positions & 7) & 1)

    def extra_parity(self, block: int, part: int) -> np.ndarray:
        """Return the packed core bits, or the power sums, that were last granted."""
        granted = self._granted[block, part]
        if part == OUTER_SUMS:
            return power_sums(self._cores[block], outer_sums_after(granted - 1), outer_sums_after(granted))
        return self._disclosed(block, self.plan.disclosed_after(granted - 1), self.plan.disclosed_after(granted))

    def store(self, block: int, planes: np.ndarray) -> None:
        """Put a block's core in the string. Its other bits follow from that and public ones."""
        core = planes[0, : self.plan.core_bytes]
        self._cores[block, : len(core)] = core

    def entropy(self, quadratures_per_signal: int) -> float:
        """Return 1 bit per quadrature. Bob draws his bits uniformly, so there is nothing to estimate."""
        return 1.0

    def encode_samples(
        self, block: int, samples: np.ndarray, deviation_steps: float, stream: Stream, hash_point: bytes
    ) -> EncodedBlock:
        """Draw one secret bit and one byte of dither for each sample, and rotate the samples onto those bits."""
        bits = stream.for_secret("bits").octets(len(samples) // 8)
        dither = stream.for_secret("noise").octets(len(samples))
        rotation = rotate(samples, bits, dither)
        word = np.empty_like(bits)
        put_in_places(bits, self._code.places(rotation), word)
        self.store(block, word[None])
        core = self._cores[block]
        parity = (
            self._code.core.syndrome(core),
            self._code.extension_parity(core, word[len(core) :]),
            self._disclosed(block, 0, self.plan.disclosed_after(0)),
            np.frombuffer(block_hash(core, hash_point), np.uint8),
        )
        return EncodedBlock(bits[None], np.concatenate(parity), rotation.view(np.uint8))
