"""Gaussian samples by Box and Muller's method, in loops that LLVM vectorises.

A signal is a uint32 that holds its two int16 quadratures. Each takes 64 random bits: 40 for the radius, which reaches
7.5 standard deviations, and 24 for the angle. Only IEEE operations in a fixed order are used, so every CPU agrees.
"""

import math

import numpy as np

from ..simd.target import inlined, kernel
from .randomness import Stream

# Signals that share one gain and one noise level, and one reading of the beacon.
SLOT_SIGNALS = 256
SAMPLE_LIMIT = 32767
_BATCH_SIGNALS = 1 << 14
_f, _i = np.float32, np.int32


@inlined
def _normal_pair(first: np.uint32, second: np.uint32) -> tuple[np.float32, np.float32]:
    fine = _i((first & 1) << 8 | second & 255)
    uniform = (_f(_i(first >> 1)) + (_f(fine) + _f(0.5)) * _f(2.0**-9)) * _f(2.0**-31)
    # uniform = mantissa·2^exponent with the mantissa between √½ and √2, where the series of artanh is short.
    bits = _f(uniform).view(_i)
    exponent = _i(_i(bits - 0x3F3504F3) >> 23)
    mantissa = _i(bits - (exponent << 23)).view(_f)
    ratio = (mantissa - _f(1)) / (mantissa + _f(1))
    square = ratio * ratio
    series = _f(-4) + square * (_f(-4 / 3) + square * (_f(-4 / 5) + square * _f(-4 / 7)))
    radius = np.sqrt(abs(ratio * series + _f(exponent) * _f(-2 * math.log(2))))
    # A quarter of the angle keeps the series short, and two doublings restore it.
    angle = (_f(_i(_i(second) >> 8)) + _f(0.5)) * _f(math.pi / 4 / 2**23)
    square = angle * angle
    sine = angle * (_f(1) + square * (_f(-1 / 6) + square * (_f(1 / 120) + square * _f(-1 / 5085))))
    cosine = _f(1) + square * (_f(-1 / 2) + square * (_f(0.04166229) + square * _f(-0.00136669)))
    sine, cosine = _f(2) * sine * cosine, (cosine - sine) * (cosine + sine)
    return radius * ((cosine - sine) * (cosine + sine)), radius * (_f(2) * sine * cosine)


@inlined
def _signal(q: np.float32, p: np.float32) -> np.uint32:
    low = _i(np.rint(min(max(q, _f(-SAMPLE_LIMIT)), _f(SAMPLE_LIMIT))))
    high = _i(np.rint(min(max(p, _f(-SAMPLE_LIMIT)), _f(SAMPLE_LIMIT))))
    return np.uint32(low & 0xFFFF | high << 16)


@kernel
def normals_from_bits(random: np.ndarray, normals: np.ndarray) -> None:
    """n float32 pairs from 2n uint32. Both arrays hold all the first members, then all the second."""
    count = len(normals) // 2
    firsts, seconds, qs, ps = random[:count], random[count:], normals[:count], normals[count:]
    for index in range(count):
        qs[index], ps[index] = _normal_pair(firsts[index], seconds[index])


@kernel
def _mix(signals: np.ndarray, normals: np.ndarray, gains: np.ndarray, deviations: np.ndarray, out: np.ndarray) -> None:
    count = len(out)
    for slot in range((count + SLOT_SIGNALS - 1) // SLOT_SIGNALS):
        start, end = slot * SLOT_SIGNALS, min((slot + 1) * SLOT_SIGNALS, count)
        gain, deviation = gains[slot], deviations[slot]
        for index in range(np.uint64(start), np.uint64(end)):
            word = _i(signals[index])
            q, p = _f(_i(_i(word << 16) >> 16)), _f(_i(word >> 16))
            noise_q, noise_p = normals[index], normals[np.uint64(count) + index]
            out[index] = _signal(gain * q + deviation * noise_q, gain * p + deviation * noise_p)


def add_noise(
    signals: np.ndarray, gains: np.ndarray | float, deviations: np.ndarray | float, stream: Stream
) -> np.ndarray:
    """gain·signal + deviation·N(0, 1) in each quadrature, rounded and clipped. Arrays have one entry a slot."""
    slots = -(-len(signals) // SLOT_SIGNALS)
    gains, deviations = np.full(slots, gains, _f), np.full(slots, deviations, _f)
    out = np.empty(len(signals), np.uint32)
    random, normals = np.empty(8 * _BATCH_SIGNALS, np.uint8), np.empty(2 * _BATCH_SIGNALS, _f)
    for start in range(0, len(signals), _BATCH_SIGNALS):
        batch, slot = slice(start, start + _BATCH_SIGNALS), start // SLOT_SIGNALS
        count = len(out[batch])
        normals_from_bits(stream.fill(random[: 8 * count]).view(np.uint32), normals[: 2 * count])
        _mix(signals[batch], normals, gains[slot:], deviations[slot:], out[batch])
    return out


def draw_signals(count: int, deviation: float, stream: Stream) -> np.ndarray:
    return add_noise(np.zeros(count, np.uint32), 0.0, deviation, stream)
