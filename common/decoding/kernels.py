"""Decoding one slice of one block on the CPU: its LLRs, and iterations until it settles or stalls."""

import numpy as np

from ..codes.syndromes import count_differences, row_parities
from ..simd.target import kernel
from ..simd.vectors import store_signs
from ..slicing.quantiser import join_slices
from .arithmetic import known_zero, lanes, load
from .layers import MARGIN, iterate

# Alice's 16-bit samples are looked up by their top ten bits.
TABLE_SHIFT = 6
TABLE_LENGTH = 1 << (16 - TABLE_SHIFT)
# Progress means that the number of unsatisfied checks falls to 1 − 2⁻⁶ of its best.
PROGRESS_SHIFT = 6


@kernel
def look_up_llrs(
    samples: np.ndarray,
    planes: np.ndarray,
    index: int,
    table: np.ndarray,
    columns: int,
    lift: int,
    posteriors: np.ndarray,
) -> None:
    """Start slice `index` from table[lower slices, sample]. Bits past the end of the block are known zeros."""
    lower = np.empty(lift, np.uint8)
    for column in range(columns):
        first, target = column * lift, column * (lift + 2 * MARGIN) + MARGIN
        count = min(max(len(samples) - first, 0), lift)
        join_slices(planes, index, first, lower[: (count + 31) // 32 * 32])
        source, llrs = samples[first : first + count], posteriors[target : target + lift]
        for lane in range(count):
            cell = lower[lane] * TABLE_LENGTH + (source[lane] >> TABLE_SHIFT) + TABLE_LENGTH // 2
            llrs[lane] = table[np.uint64(cell)]
        llrs[count:] = known_zero(table)


@kernel
def decide(posteriors: np.ndarray, lift: int, bits: np.ndarray) -> None:
    for column in range(8 * len(bits) // lift):
        source = column * (lift + 2 * MARGIN) + MARGIN
        for lane in range(0, lift, lanes(posteriors)):
            store_signs(bits, (column * lift + lane) >> 3, load(posteriors, source + lane))


@kernel
def decode(
    posteriors: np.ndarray,
    messages: np.ndarray,
    row_starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    lift: int,
    syndrome: np.ndarray,
    patience: int,
    max_iterations: int,
    scratch: np.ndarray,
    bits: np.ndarray,
) -> tuple[int, int]:
    """Iterate until the syndrome is met, or `patience` iterations bring no progress.

    Returns the iterations run and the checks left unsatisfied, with the hard decisions in `bits`.
    """
    iterations, idle, best = 0, 0, 1 << 62
    while True:
        decide(posteriors, lift, bits)
        parities = row_parities(bits.view(np.uint32), row_starts[:-1], row_starts[1:], columns, shifts, lift)
        unsatisfied = count_differences(parities, syndrome.view(np.uint32))
        if unsatisfied < best - (best >> PROGRESS_SHIFT):
            best, idle = unsatisfied, 0
        if unsatisfied == 0 or idle >= patience or iterations >= max_iterations:
            return iterations, unsatisfied
        iterate(posteriors, messages, row_starts, columns, shifts, lift, syndrome, scratch)
        iterations, idle = iterations + 1, idle + 1
