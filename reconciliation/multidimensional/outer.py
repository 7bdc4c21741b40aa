"""The outer code: a binary BCH code over the core, sent only for a block that ends a few bits from the truth.

Belief propagation cannot leave a light codeword or a small trapping set, and more of the same parity rarely meets
one. t power sums of the positions of Bob's ones correct any t errors (Berlekamp and Massey's algorithm).
"""

from functools import lru_cache

import numpy as np

from ...common.simd.target import allocating_kernel, inlined

SUM_BYTES = 3
# A primitive polynomial for each size of field, in bits.
_POLYNOMIALS = {16: 0x1100B, 18: 0x40081, 20: 0x100009, 22: 0x400003, 24: 0x1000087}


@allocating_kernel
def _tables(bits: int, polynomial: int) -> tuple[np.ndarray, np.ndarray]:
    powers = np.empty((1 << bits) - 1, np.int32)
    logarithms = np.zeros(1 << bits, np.int32)
    element = 1
    for exponent in range(len(powers)):
        powers[exponent] = element
        logarithms[element] = exponent
        element <<= 1
        if element >> bits:
            element ^= polynomial
    return powers, logarithms


@lru_cache(maxsize=1)
def _field(length_bits: int) -> tuple[np.ndarray, np.ndarray]:
    bits = min(size for size in _POLYNOMIALS if length_bits < 1 << size)
    return _tables(bits, _POLYNOMIALS[bits])


@allocating_kernel
def _odd_sums(positions: np.ndarray, first: int, end: int, powers: np.ndarray) -> np.ndarray:
    sums = np.zeros(end - first, np.int32)
    for position in positions:
        exponent = (2 * first + 1) * position % len(powers)
        step = 2 * position % len(powers)
        for index in range(end - first):
            sums[index] ^= powers[exponent]
            exponent += step if exponent + step < len(powers) else step - len(powers)
    return sums


def power_sums(bits: np.ndarray, first: int, end: int) -> np.ndarray:
    """Σ α^((2j + 1)·position) over the ones of a packed string, for j from first to end, as SUM_BYTES bytes each."""
    positions = np.flatnonzero(np.unpackbits(bits, bitorder="little"))
    sums = _odd_sums(positions, first, end, _field(8 * len(bits))[0])
    return sums.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :SUM_BYTES].flatten()


@inlined
def _product(left: int, right: int, powers: np.ndarray, logarithms: np.ndarray) -> int:
    return powers[(logarithms[left] + logarithms[right]) % len(powers)] if left and right else 0


@allocating_kernel
def _locator(odd_sums: np.ndarray, powers: np.ndarray, logarithms: np.ndarray) -> np.ndarray:
    """The shortest polynomial whose roots could be the inverses of the errors' places."""
    sums = np.zeros(2 * len(odd_sums) + 1, np.int64)
    for order in range(1, len(sums)):
        half = sums[order // 2]
        sums[order] = odd_sums[order // 2] if order % 2 else _product(half, half, powers, logarithms)
    current = np.zeros(len(sums), np.int64)
    before = np.zeros(len(sums), np.int64)
    current[0] = before[0] = 1
    length = 0
    distance = 1
    last_miss = 1
    for order in range(1, len(sums)):
        miss = 0
        for term in range(length + 1):
            miss ^= _product(current[term], sums[order - term], powers, logarithms)
        if miss:
            factor = powers[(logarithms[miss] - logarithms[last_miss]) % len(powers)]
            earlier = current.copy()
            for term in range(distance, len(current)):
                current[term] ^= _product(factor, before[term - distance], powers, logarithms)
            if 2 * length < order:
                length = order - length
                before = earlier
                last_miss = miss
                distance = 0
        distance += 1
    return current[: length + 1]


@allocating_kernel
def _roots(locator: np.ndarray, length_bits: int, powers: np.ndarray, logarithms: np.ndarray) -> np.ndarray:
    values = np.zeros(length_bits, np.int32)
    for term in np.flatnonzero(locator):
        exponent = logarithms[locator[term]]
        for position in range(length_bits):
            values[position] ^= powers[exponent]
            exponent += -term if exponent >= term else len(powers) - term
    return np.flatnonzero(values == 0)


def corrected(bits: np.ndarray, true_sums: np.ndarray) -> np.ndarray | None:
    """The packed string that has these power sums, if it is no further from `bits` than there are sums."""
    count = len(true_sums) // SUM_BYTES
    powers, logarithms = _field(8 * len(bits))
    octets = (power_sums(bits, 0, count) ^ true_sums).reshape(count, SUM_BYTES).astype(np.int64)
    differences = (octets << 8 * np.arange(SUM_BYTES)).sum(axis=1) & len(powers)
    locator = _locator(differences, powers, logarithms)
    errors = _roots(locator, 8 * len(bits), powers, logarithms)
    if len(errors) != len(locator) - 1:
        return None
    mended = bits.copy()
    np.bitwise_xor.at(mended, errors >> 3, (1 << (errors & 7)).astype(np.uint8))
    return mended
