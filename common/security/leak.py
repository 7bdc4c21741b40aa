"""The count of every bit about the key that crosses the wire."""

from dataclasses import astuple, dataclass

# A reply of Alice's names one of the blocks in flight (12 bits), a slice (3) and whether it decoded (1).
REPLY_BITS = 16
MAX_BLOCKS_IN_FLIGHT = 1 << 12
# The verdict on the confirmation, and the key length, which depends on the string through its entropy.
VERDICT_BITS = 1
LENGTH_BITS = 64
FINGERPRINT_BITS = 64
# Alice scales a recording by the mean and variance of her whole file, key signals included. Her V_A and her estimate
# depend on those three floats, and are public.
RECORDING_STATISTICS_BITS = 3 * 64


@dataclass
class Leak:
    """In bits. The messages that follow the key length's calculation have a fixed size, and are charged beforehand."""

    disclosed_slices: int = 0
    syndromes: int = 0
    extra_parity: int = 0
    block_hashes: int = 0
    replies: int = 0
    confirmation: int = 0
    recording_statistics: int = 0
    length_and_fingerprint: int = LENGTH_BITS + FINGERPRINT_BITS

    @property
    def total(self) -> int:
        return sum(astuple(self))
