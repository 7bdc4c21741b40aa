"""Choosing signals with packed masks, and summing over them."""

import numpy as np
from numba import types

from ..simd.special import reordered
from ..simd.target import allocating_kernel, kernel
from ..simd.vectors import loader, store
from .gaussian import SAMPLE_LIMIT
from .randomness import Stream

_PROBABILITY_BITS = 24
_BATCH_BYTES = 1 << 20
_BITS_OF_OCTETS = np.arange(256)[:, None] >> np.arange(8) & 1
# For each value of a mask's byte: the lanes of its set bits first, and their number.
_SET_LANES_FIRST = np.argsort(-_BITS_OF_OCTETS, axis=1, kind="stable").astype(np.uint32)
_SET_BITS = _BITS_OF_OCTETS.sum(axis=1).astype(np.uint64)
_load_signals = loader(types.uint32, 8)


def pack(flags: np.ndarray) -> np.ndarray:
    """Pack booleans into uint8, with the first in the lowest bit."""
    return np.packbits(flags, bitorder="little")


def unpack(mask: np.ndarray, count: int) -> np.ndarray:
    """Return the first `count` bits of a packed mask as booleans."""
    return np.unpackbits(mask, count=count, bitorder="little").view(bool)


def packed_bytes(bits: int) -> int:
    """Return the bytes that so many bits take."""
    return -(-bits // 8)


def count_set(mask: np.ndarray) -> int:
    """Return the number of ones in a packed mask."""
    whole = len(mask) // 8 * 8
    return int(np.bitwise_count(mask[:whole].view(np.uint64)).sum()) + int(np.bitwise_count(mask[whole:]).sum())


def select(signals: np.ndarray, mask: np.ndarray, wanted: int = 1) -> np.ndarray:
    """Return those of the contiguous uint32 signals whose bit in the packed mask equals `wanted`."""
    chosen = np.empty(len(signals) + 1, np.uint32)
    return chosen[: _select_into(signals, mask, wanted, chosen)]


@kernel
def _select_into(signals: np.ndarray, mask: np.ndarray, wanted: int, chosen: np.ndarray) -> np.uint64:
    count = np.uint64(0)
    whole = len(signals) // 8
    flip = np.uint64(0 if wanted else 255)
    for octet in range(whole):
        bits = np.uint64(mask[octet]) ^ flip
        order = _load_signals(_SET_LANES_FIRST, np.uint64(8) * bits)
        store(chosen, count, reordered(_load_signals(signals, 8 * octet), order))
        count += _SET_BITS[bits]
    for bit in range(len(signals) % 8):
        chosen[count] = signals[8 * whole + bit]
        count += ((np.uint64(mask[whole]) ^ flip) >> np.uint64(bit)) & np.uint64(1)
    return count


@allocating_kernel
def split_by_basis(signals: np.ndarray, bases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The q of each signal whose bit in `bases` is clear, and the p of each whose bit is set, as uint16."""
    q = np.empty(len(signals) + 1, np.uint16)
    p = np.empty(len(signals) + 1, np.uint16)
    p_count = np.uint64(0)
    for index in range(len(signals)):
        q[np.uint64(index) - p_count] = signals[index] & 0xFFFF
        p[p_count] = signals[index] >> 16
        p_count += np.uint64(bases[index >> 3] >> (index & 7) & 1)
    return q[: len(signals) - np.int64(p_count)], p[:p_count]


def random_mask(count: int, probability: float, stream: Stream) -> np.ndarray:
    """Independent bits, set with a probability rounded to 24 binary digits."""
    digits = min(round(probability * 2**_PROBABILITY_BITS), 2**_PROBABILITY_BITS - 1)
    mask = np.zeros(packed_bytes(count), np.uint8)
    for start in range(0, len(mask), _BATCH_BYTES):
        batch = mask[start : start + _BATCH_BYTES]
        for place in range(_PROBABILITY_BITS):
            if digits >> place & 1:
                batch |= stream.octets(len(batch))
            elif digits & ((1 << place) - 1):
                batch &= stream.octets(len(batch))
    if count % 8:
        mask[-1] &= (1 << count % 8) - 1
    return mask


def random_subset(count: int, size: int, stream: Stream) -> np.ndarray:
    """A mask with exactly `size` bits set, every such mask being equally likely."""
    mask = random_mask(count, size / count, stream)
    while surplus := count_set(mask) - size:
        draws = stream.octets(8 * (4 * abs(surplus) + 64)).view(np.uint64) >> np.uint64(64 - count.bit_length())
        places = draws[draws < count].astype(np.int64)
        places = places[np.sort(np.unique(places, return_index=True)[1])]
        places = places[(mask[places >> 3] >> (places & 7) & 1) == (surplus > 0)][: abs(surplus)]
        np.bitwise_xor.at(mask, places >> 3, (1 << (places & 7)).astype(np.uint8))
    return mask


@kernel
def dot(first: np.ndarray, second: np.ndarray) -> int:
    """The exact sum of products of two int16 arrays."""
    total = np.int64(0)
    for index in range(len(first)):
        total += np.int32(np.int32(first[index]) * np.int32(second[index]))
    return int(total)


def count_clipped(signals: np.ndarray) -> int:
    """Quadratures at either end of the 16-bit range."""
    samples = signals.view(np.int16)
    if len(samples) == 0 or (samples.max() < SAMPLE_LIMIT and samples.min() > -SAMPLE_LIMIT):
        return 0
    return int(np.count_nonzero((samples >= SAMPLE_LIMIT) | (samples <= -SAMPLE_LIMIT)))


def amplitude_at_least(signals: np.ndarray, threshold_steps: float) -> np.ndarray:
    """The mask of the signals with q² + p² at or above the threshold's square."""
    squares = signals.view(np.int16).astype(np.float32) ** 2
    return pack(squares[0::2] + squares[1::2] >= threshold_steps**2)
