"""Alice's LLRs for each slice, from tables."""

import numpy as np
from numba import types

from ...common.simd.floats import widen_to_int32
from ...common.simd.target import kernel
from ...common.simd.tracing import each, traced
from ...common.simd.vectors import Vector, loader, store
from ..decoding.arithmetic import NARROW, WIDE
from .model import GaussianModel
from .planner import Design
from .quantiser import joined_slices

# Alice's 16-bit samples are looked up by their top ten bits.
TABLE_SHIFT = 6
TABLE_LENGTH = 1 << (16 - TABLE_SHIFT)
_LANES = 32
_load_samples = loader(types.int16, _LANES)


@traced
def _cells(lower_slices: Vector, samples: np.ndarray, first: int) -> Vector:
    place = (widen_to_int32(_load_samples(samples, first)) >> TABLE_SHIFT) + TABLE_LENGTH // 2
    return (widen_to_int32(lower_slices) & 255) * TABLE_LENGTH + place


@traced
def _read_cells(table: np.ndarray, cells: np.ndarray, count: int, llrs: np.ndarray, start: int) -> None:
    for lane in each(0, count):
        llrs[start + lane] = table[cells[lane]]


@kernel
def _look_up(
    samples: np.ndarray,
    planes: np.ndarray,
    index: int,
    table: np.ndarray,
    lift: int,
    cells: np.ndarray,
    llrs: np.ndarray,
    stride: int,
) -> None:
    for column in range(-(-len(samples) // lift)):
        first = column * lift
        count = min(lift, len(samples) - first)
        for lane in range(0, count, _LANES):
            store(cells, lane, _cells(joined_slices(planes, index, first + lane), samples, first + lane))
        _read_cells(table, cells, count, llrs, column * stride)


def look_up_llrs(
    samples: np.ndarray,
    planes: np.ndarray,
    index: int,
    table: np.ndarray,
    columns: int,
    lift: int,
    posteriors: np.ndarray,
    stride: int,
) -> None:
    """Start slice `index` from table[lower slices, sample]. Bits past the end of the block are known zeros."""
    padded = np.pad(samples, (0, -len(samples) % _LANES)) if len(samples) % _LANES else samples
    _look_up(padded, planes, index, table, lift, np.empty(lift, np.uint32), posteriors, stride)
    whole_columns, rest = divmod(len(samples), lift)
    for column in range(whole_columns, columns):
        posteriors[column * stride + rest : column * stride + lift] = np.iinfo(table.dtype).max
        rest = 0


def llr_tables(design: Design, model: GaussianModel, alice_deviation_steps: float) -> tuple[np.ndarray, ...]:
    """Each slice's table. Its element type decides the format in which the slice is decoded."""
    centres = (np.arange(TABLE_LENGTH) - TABLE_LENGTH // 2 + 0.5) * (1 << TABLE_SHIFT) - 0.5
    pairs = zip(design.options, model.llrs(design.quantiser, centres / alice_deviation_steps), strict=True)
    return tuple((NARROW if option.narrow else WIDE).fixed_point(llrs).ravel() for option, llrs in pairs)
