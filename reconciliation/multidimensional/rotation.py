"""The rotation in eight dimensions (Leverrier et al. 2008), in integers.

Eight quadratures y are an octonion, and eight of Bob's bits a unit octonion u with entries ±1/√8; a set bit is a minus.
Bob sends y·ū. That says nothing of u if the law of y is the same in every direction. Integer samples lie on a grid,
which is not. So he first spreads each sample evenly over its step with a random byte. The message is then rounded to
cells that hold equally many of the spread values, whatever u is.
"""

import math

import numpy as np
from numba import types

from ...common.samples.gaussian import SAMPLE_LIMIT
from ...common.simd.floats import at_least, at_most, bits_of_float, narrow_to_int16, to_float, widen_to_int16
from ...common.simd.special import pair_products, prefetch
from ...common.simd.target import kernel
from ...common.simd.tracing import traced
from ...common.simd.vectors import (
    Vector,
    folded,
    load_as,
    loader,
    max_signed,
    min_signed,
    picked,
    store,
    vector_of,
)
from ..decoding.arithmetic import WIDE

DIMENSIONS = 8
# One step of a message, in steps of Bob's samples.
MESSAGE_STEP = math.sqrt(2)
# A spread sample is in 512ths of a step. Its product with √8·ū is 4·512 of those for each step of a message.
_FRACTION_BITS = 9
_CELL_BITS = 11
_HALF_A_CELL = (1 << (_CELL_BITS - 1)) - 1
# Flipping the signs of all units but the real one conjugates u.
_CONJUGATE = 0xFE
_CHANNEL_LIMIT = float(WIDE.channel_limit)
_LLRS_AHEAD = 32
_load_samples = loader(types.int16, DIMENSIONS)
_load_octets = loader(types.uint8, DIMENSIONS)


def _unit_sign(left: int, right: int, half: int = 4) -> int:
    """e_left·e_right = sign·e_(left ^ right), by Cayley and Dickson's (a, b)(c, d) = (ac − d̄b, da + bc̄)."""
    if half == 0:
        return 1
    low_left = left % half
    low_right = right % half
    conjugate = -1 if low_right else 1
    if left < half:
        return _unit_sign(low_left, low_right, half // 2) if right < half else _unit_sign(low_right, left, half // 2)
    if right < half:
        return conjugate * _unit_sign(low_left, low_right, half // 2)
    return -conjugate * _unit_sign(low_right, low_left, half // 2)


# Entry k of y·ē_i is _SIGNS[i, k]·y[k ^ i].
_SIGNS = np.array([[_unit_sign(k ^ i, i) * (-1 if i else 1) for k in range(8)] for i in range(8)], np.int32)
# Each result is a sum of eight terms. A vector has all 64, as (pair of terms, result, term within its pair).
_PAIRS, _RESULTS, _PLACES = np.indices((4, DIMENSIONS, 2)).reshape(3, -1)
_TERMS = 2 * _PAIRS + _PLACES
_PARTNERS = _RESULTS ^ _TERMS
# For each value of u's byte, the sign of each term of y·ū.
_UNIT_SIGNS = 1 - 2 * (np.arange(256)[:, None] >> np.arange(DIMENSIONS) & 1)
_SIGNS_BY_OCTET = (_UNIT_SIGNS[:, _PARTNERS] * _SIGNS[_PARTNERS, _RESULTS]).astype(np.int8).ravel()


@traced
def _times_conjugate(values: Vector, signs_by_octet: np.ndarray, octet: int) -> Vector:
    """√8·values·ū as int32, for eight int16."""
    signs = widen_to_int16(load_as(types.int8, len(_TERMS), signs_by_octet, octet * len(_TERMS)))
    return folded(pair_products(picked(values, _TERMS.tolist()), signs), DIMENSIONS)


@traced
def _as_samples(values: Vector) -> Vector:
    return narrow_to_int16(min_signed(max_signed(values, -SAMPLE_LIMIT), SAMPLE_LIMIT))


@kernel
def _rotate(samples: np.ndarray, bits: np.ndarray, dither: np.ndarray, message: np.ndarray) -> None:
    for group in range(len(samples) // DIMENSIONS):
        at = DIMENSIONS * group
        # In 512ths of a step, and centred on the sample.
        offsets = (widen_to_int16(_load_octets(dither, at)) & 255) * 2 - 255
        whole = _times_conjugate(_load_samples(samples, at), _SIGNS_BY_OCTET, bits[group])
        spread = (whole << _FRACTION_BITS) + _times_conjugate(offsets, _SIGNS_BY_OCTET, bits[group])
        store(message, at, _as_samples((spread + _HALF_A_CELL) >> _CELL_BITS))


def rotate(samples: np.ndarray, bits: np.ndarray, dither: np.ndarray) -> np.ndarray:
    """The int16 message for int16 samples, a multiple of eight. bits is packed, and dither has a byte a sample."""
    message = np.empty(len(samples), np.int16)
    _rotate(samples, bits, dither, message)
    return message


@kernel
def _rotate_back(message: np.ndarray, bits: np.ndarray, samples: np.ndarray) -> None:
    for group in range(len(message) // DIMENSIONS):
        at = DIMENSIONS * group
        doubled = _times_conjugate(_load_samples(message, at), _SIGNS_BY_OCTET, bits[group] ^ _CONJUGATE)
        store(samples, at, _as_samples((doubled + (group & 1)) >> 1))  # Halves go up and down in turn.


def rotate_back(message: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Bob's samples from his message and his bits, to within two steps."""
    samples = np.empty(len(message), np.int16)
    _rotate_back(message, bits, samples)
    return samples


def llr_scale(gain: float, noise_variance: float) -> np.float32:
    """The factor of `rotation_llrs` for y = gain·x + z, with both in steps of the samples."""
    return np.float32(2 * gain / noise_variance * MESSAGE_STEP / math.sqrt(DIMENSIONS) * WIDE.units_per_nat)


@traced
def _correlations(samples: np.ndarray, message: np.ndarray, at: int) -> Vector:
    """⟨x·ē_i, message⟩ for each unit i, of the group that starts here."""
    signs = vector_of(types.int16, _SIGNS[_RESULTS, _TERMS].tolist())
    negatable = max_signed(_load_samples(samples, at), -SAMPLE_LIMIT)
    x = picked(negatable, _PARTNERS.tolist()) * signs
    # Two terms always fit in an int32, but eight may not.
    return folded(to_float(pair_products(x, picked(_load_samples(message, at), _TERMS.tolist()))), DIMENSIONS)


@kernel
def rotation_llrs(
    samples: np.ndarray, message: np.ndarray, places: np.ndarray, scale: np.float32, llrs: np.ndarray
) -> None:
    """Each bit's LLR in the 16-bit format, from Alice's samples. Group g's go to the eight from 8·places[g] on.

    The likelihood of u is exp(gain·⟨x·ū, message⟩/σ²), which is a product over its entries, so this is exact.
    """
    for group in range(len(places)):
        total = _correlations(samples, message, DIMENSIONS * group)
        limited = at_most(at_least(total * scale, -_CHANNEL_LIMIT), _CHANNEL_LIMIT)
        # Groups of like strength get neighbouring places, so the next cache line will be wanted.
        prefetch(llrs, DIMENSIONS * places[group] + _LLRS_AHEAD)
        # Adding 1.5·2²³ rounds to an integer and leaves it in the low bits.
        store(llrs, DIMENSIONS * places[group], narrow_to_int16(bits_of_float(limited + 1.5 * 2**23)))


def lattice_leak_bits(quadratures: float, deviation_steps: float) -> int:
    """What the messages still say of the bits: the spread samples' divergence from a Gaussian, log e/(24σ²) each."""
    return math.ceil(quadratures * math.log2(math.e) / (24 * deviation_steps**2))
