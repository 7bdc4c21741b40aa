"""Bob's quantiser, and its symbols as packed slices. Slice 0 is the least significant."""

from typing import Literal

import numpy as np
from numba import types
from pydantic import BaseModel, ConfigDict, Field

from ...common.simd.floats import at_least, at_most, narrow_to_uint8, to_float, to_int32, widen_to_int32
from ...common.simd.target import inlined, kernel
from ...common.simd.tracing import traced
from ...common.simd.vectors import Vector, load_bits_as, loader, splatter, store, store_signs

MAX_SLICES = 8
LABELS = 1 << MAX_SLICES
# Rows a power of two apart would all fall in the same sets of the cache.
_HISTOGRAM_PADDING = 40
Labelling = Literal["natural", "gray"]
_load_samples = loader(types.int16, 32)
_load_bits = traced(lambda octets, index: load_bits_as(types.uint8, 32, octets, index))
_splat = splatter(types.uint8, 32)


def _padded(count: int) -> int:
    return -(-count // 32) * 32


@kernel
def _slice(samples: np.ndarray, scale: np.float32, gray_mask: int, planes: np.ndarray) -> None:
    """len(samples) is a multiple of 32."""
    slices, width = planes.shape
    middle = np.float32(1 << (slices - 1))
    top = np.float32((1 << slices) - 1)
    for index in range(0, len(samples), 32):
        position = (to_float(widen_to_int32(_load_samples(samples, index))) + 0.5) * scale + middle
        levels = narrow_to_uint8(to_int32(at_most(at_least(position, 0.0), top)))
        labels = (levels ^ ((levels >> 1) & gray_mask)) << (8 - slices)
        for bit in range(slices - 1, -1, -1):
            store_signs(planes, bit * width + (index >> 3), labels)
            labels = labels + labels


@inlined
def joined_slices(planes: np.ndarray, slices: int, first: int) -> Vector:
    """Return the lowest `slices` bits of the 32 labels from `first` on, which is a multiple of 32."""
    total = _splat(0)
    for bit in range(slices):
        total = total | (_load_bits(planes, bit * planes.shape[1] + (first >> 3)) & (1 << bit))
    return total


@kernel
def _join_slices(planes: np.ndarray, slices: int, labels: np.ndarray) -> None:
    for index in range(0, len(labels), 32):
        store(labels, index, joined_slices(planes, slices, index))


@kernel
def _count(pairs: np.ndarray, counts: np.ndarray) -> None:
    for pair in pairs:
        counts[pair >> 8, pair & 255] += 1


def empty_histogram() -> np.ndarray:
    """Return int64 counts for count_signals. Cell [p, q] is for the signals with the labels q and p."""
    return np.zeros((LABELS, LABELS + _HISTOGRAM_PADDING), np.int64)


def count_signals(planes: np.ndarray, signals: int, counts: np.ndarray) -> None:
    """Add each signal's pair of labels to a histogram from empty_histogram."""
    labels = np.empty(_padded(2 * signals), np.uint8)
    _join_slices(planes, len(planes), labels)
    _count(labels.view(np.uint16)[:signals], counts)


def empty_planes(slices: int, quadratures: int) -> np.ndarray:
    """One row of packed bits for each slice, padded with zeros to whole 32-bit words."""
    return np.zeros((slices, _padded(quadratures) // 8), np.uint8)


class Quantiser(BaseModel):
    """2^slices bins of equal width, centred on zero; the outer two are open-ended."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    slices: int = Field(ge=1, le=MAX_SLICES)
    labelling: Labelling
    step: float = Field(gt=1e-4, lt=100, description="in standard deviations of Bob's quadratures")

    @property
    def labels(self) -> np.ndarray:
        """The label of each bin, from the lowest up."""
        levels = np.arange(1 << self.slices)
        return levels ^ (levels >> 1) if self.labelling == "gray" else levels

    def slice_samples(self, samples: np.ndarray, deviation_steps: float) -> np.ndarray:
        """The packed slices of int16 samples whose standard deviation is as given."""
        count = len(samples)
        planes = empty_planes(self.slices, len(samples))
        if count % 32:
            samples = np.concatenate([samples, np.zeros(-count % 32, np.int16)])
        scale = np.float32(1 / (self.step * deviation_steps))
        _slice(samples, scale, 255 if self.labelling == "gray" else 0, planes)
        if count % 32:
            planes.view(np.uint32)[:, -1] &= (1 << count % 32) - 1
        return planes
