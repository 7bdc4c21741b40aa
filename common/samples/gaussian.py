"""Gaussian samples by Box and Muller's method.

A signal is a uint32 that holds its two int16 quadratures. Each takes 64 random bits: 40 for the radius, which reaches
7.5 standard deviations, and 24 for the angle. Only IEEE operations in a fixed order are used, so every CPU agrees.
"""

import math

import numpy as np
from numba import types

from ..simd.floats import at_least, at_most, bits_of_float, float_of_bits, square_root, to_float
from ..simd.target import CPU_FEATURES, kernel
from ..simd.tracing import traced
from ..simd.vectors import Vector, loader, store
from .randomness import Stream

# Signals that share one gain and one noise level, and one reading of the beacon.
SLOT_SIGNALS = 256
SAMPLE_LIMIT = 32767
RANDOM_BYTES_PER_SIGNAL = 8
# The random words are dealt out to so many signals at a time, which seeded keys depend on.
_BATCH_SIGNALS = 1 << 17
# Wide vectors lower some CPUs' clock for a while after their use, so the cipher gets long turns of its own.
_TURN_SIGNALS = 1 << 20
# Each sample is a long chain of operations, so four registers' worth go side by side.
_LANES = 64 if "avx512f" in CPU_FEATURES else 32
_load = loader(types.int32, _LANES)
_load_floats = loader(types.float32, _LANES)


@traced
def _minus_two_log(first: Vector, second: Vector) -> Vector:
    """−2·ln u for the uniform number that the radius's 40 bits stand for."""
    fine = to_float(second & 255 | (first >> 23) & 256) * 2.0**-9 + 2.0**-10
    # 2³¹·u = mantissa·2^exponent with the mantissa between √½ and √2, where the series of artanh is short.
    bits = bits_of_float(to_float(first & 0x7FFFFFFF) + fine)
    exponent = (bits - 0x3F3504F3) >> 23
    mantissa = float_of_bits(bits - (exponent << 23))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = ((square * (-4 / 7) - 4 / 5) * square - 4 / 3) * square - 4.0
    return ratio * series + to_float(exponent - 31) * (-2 * math.log(2))


@traced
def direction(word: Vector) -> tuple[Vector, Vector]:
    """Return the cosine and the sine of the angle 2π·word/2³², for int32 words. The low eight bits are ignored."""
    # A quarter of the angle keeps the series short, and two doublings restore it.
    angle = (to_float(word >> 8) + 0.5) * (math.pi / 4 / 2**23)
    square = angle * angle
    sine = (((square * (-1 / 5085) + 1 / 120) * square - 1 / 6) * square + 1.0) * angle
    cosine = ((square * -0.00136669 + 0.04166229) * square - 0.5) * square + 1.0
    sine, cosine = (sine + sine) * cosine, (cosine - sine) * (cosine + sine)
    return (cosine - sine) * (cosine + sine), (sine + sine) * cosine


@traced
def rounded_bits(value: Vector) -> Vector:
    """Return words whose low 16 bits are the float32 values, rounded and clipped to a sample's range."""
    # Adding 1.5·2²³ rounds to an integer and leaves it in the low bits.
    return bits_of_float(at_most(at_least(value, -SAMPLE_LIMIT), SAMPLE_LIMIT) + 1.5 * 2**23)


@kernel
def mix_noise(
    signals: np.ndarray, random: np.ndarray, gains: np.ndarray, deviations: np.ndarray, out: np.ndarray
) -> None:
    """Signal i of n, in whole slots, takes the words random[i] and random[n + i]. No signals stands for zeros."""
    for slot in range(len(out) // SLOT_SIGNALS):
        start = slot * SLOT_SIGNALS
        gain = gains[slot]
        deviation = deviations[slot]
        later = len(out) + start
        # Two short loops overlap their turns far better than one long one. The squared radii wait in `out`.
        for index in range(0, SLOT_SIGNALS, _LANES):
            store(out, start + index, _minus_two_log(_load(random, start + index), _load(random, later + index)))
        for index in range(0, SLOT_SIGNALS, _LANES):
            radius = square_root(_load_floats(out, start + index)) * deviation
            cosine, sine = direction(_load(random, later + index))
            q = radius * cosine
            p = radius * sine
            if len(signals):
                word = _load(signals, start + index)
                q = q + to_float((word << 16) >> 16) * gain
                p = p + to_float(word >> 16) * gain
            store(out, start + index, rounded_bits(q) & 0xFFFF | rounded_bits(p) << 16)


def _generate(
    count: int, signals: np.ndarray, gains: np.ndarray | float, deviations: np.ndarray | float, stream: Stream
) -> np.ndarray:
    slots = -(-count // SLOT_SIGNALS)
    gains = np.full(slots, gains, np.float32)
    deviations = np.full(slots, deviations, np.float32)
    out = np.empty(slots * SLOT_SIGNALS, np.uint32)
    random = np.empty(min(len(out), _TURN_SIGNALS), np.uint64)
    if 0 < len(signals) < len(out):
        signals = np.pad(signals, (0, len(out) - count))
    for start in range(0, count, _BATCH_SIGNALS):
        place = start % _TURN_SIGNALS
        if place == 0:
            stream.fill(random[: len(out) - start].view(np.uint8))
        batch = slice(start, start + _BATCH_SIGNALS)
        slot = start // SLOT_SIGNALS
        words = random[place : place + len(out[batch])].view(np.uint32)
        mix_noise(signals[batch], words, gains[slot:], deviations[slot:], out[batch])
    return out[:count]


def add_noise(
    signals: np.ndarray, gains: np.ndarray | float, deviations: np.ndarray | float, stream: Stream
) -> np.ndarray:
    """Return gain·signal + deviation·N(0, 1) in each quadrature, rounded and clipped, as uint32 signals.

    deviations are in steps of a sample. Each of gains and deviations is a number, or an array with one for each slot.
    """
    return _generate(len(signals), signals, gains, deviations, stream)


def draw_signals(count: int, deviation: float, stream: Stream) -> np.ndarray:
    """Draw uint32 signals of shape (count,), whose quadratures are Gaussian with this deviation in steps."""
    return _generate(count, np.empty(0, np.uint32), 0.0, deviation, stream)
