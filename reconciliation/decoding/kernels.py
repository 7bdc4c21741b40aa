"""Decoding on the CPU: iterations until a word settles or stalls."""

from typing import NamedTuple

import numpy as np
from numba import types

from ...common.simd.target import inlined, kernel, subroutine
from ...common.simd.tracing import traced
from ...common.simd.vectors import any_below, count_ones, lane_of, load_as, magnitude, min_unsigned, store_signs
from ..codes.syndromes import SPARE_BYTES, Rows, add_parities
from .arithmetic import WORD_LANES, lanes, load_word, settled_size
from .extension import Extension, confidence, update_row
from .faint import rests_at
from .layers import Listing, column_start, iterate
from .schedule import sort_edges

# Progress means that the number of unsatisfied checks falls to 1 − 2⁻⁶ of its best.
PROGRESS_SHIFT = 6
# Counting costs a good part of an iteration, so a word that is far from done gets several at a time. At the start that
# takes over 2⁻² of its checks to be wrong. The share halves with each iteration, down to 2⁻⁷.
FIRST_FAR_SHIFT = 2
FAR_SHIFT = 7
UNCHECKED_ITERATIONS = 3
# Skip settled columns only after so many iterations, and only while the unsatisfied checks still fall.
RESTING_ITERATIONS = 6
# With an extension, the core's checks stay half wrong for most of the way, so progress is also a rise in confidence:
# by a share 2⁻⁸ of it.
CONFIDENCE_SHIFT = 8
# The core says more the fewer of its checks are wrong. These are the 64ths at which it is worth updating once, twice
# and four times in an iteration. Above the first it waits, but only while confidence rises by a share 2⁻⁵.
CORE_ONCE = 30
CORE_TWICE = 16
CORE_FOUR_TIMES = 3
QUICK_SHIFT = 5


class Word(NamedTuple):
    """One word in the decoder. Its numbers are all int8 or all int16, and the packed strings end in SPARE_BYTES.

    posteriors  each block column's beliefs, lift + 2·MARGIN long
    messages    lift check-to-bit messages for each circulant; zero for a new word
    scratch     SCRATCH_LENGTH long; its content does not matter
    syndrome    lift packed bits for each block row
    failures    as long as the syndrome; gets a bit for each check that is unsatisfied
    decisions   gets the packed hard decisions, with each block column twice over
    settled     gets a bool for each block column: whether all its bits have settled
    """

    posteriors: np.ndarray
    messages: np.ndarray
    scratch: np.ndarray
    syndrome: np.ndarray
    failures: np.ndarray
    decisions: np.ndarray
    settled: np.ndarray


@traced
def _ones_in_four_bytes(octets: np.ndarray, start: int) -> int:
    return count_ones(lane_of(load_as(types.uint32, 1, octets, start), 0))


@subroutine
def _decide(word: Word, rows: Rows) -> int:
    """Make the hard decisions, and return the number of checks that they leave unsatisfied."""
    lift = rows.lift
    for column in range(len(word.settled)):
        source = column_start(column, lift)
        weakest = load_word(word.posteriors, source) | -1
        for lane in range(0, lift, WORD_LANES):
            beliefs = load_word(word.posteriors, source + lane)
            store_signs(word.decisions, (2 * column * lift + lane) >> 3, beliefs)
            store_signs(word.decisions, (2 * column * lift + lift + lane) >> 3, beliefs)
            weakest = min_unsigned(weakest, magnitude(beliefs))
        word.settled[column] = not any_below(weakest, settled_size(word.posteriors))
    add_parities(word.decisions, rows, word.syndrome, word.failures)
    unsatisfied = 0
    for start in range(0, len(word.failures) - SPARE_BYTES, 4):
        unsatisfied += _ones_in_four_bytes(word.failures, start)
    return unsatisfied


@kernel
def decode(
    word: Word, rows: Rows, listing: Listing, patience: int, max_iterations: int, is_heavy: np.ndarray, resting: Rows
) -> tuple[int, int]:
    """Iterate layers.iterate on one word until its syndrome is met, or it stalls.

    Returns the iterations that were run and the checks that are left unsatisfied. It stops after `patience`
    iterations with no progress. The listing starts with every edge. is_heavy says which block columns may ever rest,
    and `resting` is room for as many edges as the rows have.
    """
    checks = len(rows.firsts) * rows.lift
    iterations = 0
    idle = 0
    best = 1 << 62
    turn = 0
    while True:
        unsatisfied = _decide(word, rows)
        if unsatisfied < best - (best >> PROGRESS_SHIFT):
            best = unsatisfied
            idle = 0
        if unsatisfied == 0 or idle >= patience or iterations >= max_iterations:
            return iterations, unsatisfied
        far = unsatisfied > checks >> min(FIRST_FAR_SHIFT + iterations, FAR_SHIFT)
        if iterations >= RESTING_ITERATIONS:
            for column in range(len(is_heavy)):
                word.settled[column] &= is_heavy[column] & (2 * idle < patience)
            sort_edges(rows, lanes(word.posteriors), word.settled, turn, listing, resting)
            add_parities(word.decisions, resting, word.syndrome, listing.syndrome)
        for _ in range(min(UNCHECKED_ITERATIONS if far else 1, max_iterations - iterations)):
            iterate(word.posteriors, word.messages, rows, listing, word.scratch)
            iterations = iterations + 1
            idle = idle + 1
        turn += 1


@inlined
def _core_updates(unsatisfied: int, checks: int, rising_quickly: bool) -> int:
    if 64 * unsatisfied > CORE_TWICE * checks:
        return 0 if rising_quickly and 64 * unsatisfied > CORE_ONCE * checks else 1
    return 2 if 64 * unsatisfied > CORE_FOUR_TIMES * checks else 4


@kernel
def decode_extended(
    word: Word, rows: Rows, listing: Listing, patience: int, max_iterations: int, extension: Extension
) -> tuple[int, int]:
    """Do as `decode` does, for a core with an extension. The word must be int16, and no column rests."""
    extension_rows = len(extension.row_starts) - 1
    iterations = 0
    idle = 0
    fewest = 1 << 62
    most = 0
    while True:
        unsatisfied = _decide(word, rows)
        reached = confidence(word.posteriors, len(word.settled), rows.lift)
        updates = _core_updates(unsatisfied, len(rows.firsts) * rows.lift, reached > most + (most >> QUICK_SHIFT))
        if reached > most + (most >> CONFIDENCE_SHIFT):
            most = reached
            idle = 0
        if unsatisfied < fewest - (fewest >> PROGRESS_SHIFT):
            fewest = unsatisfied
            idle = 0
        # New parity in the extension can unseat a wrong codeword of the core, so there is always one iteration.
        if (unsatisfied == 0 and iterations) or idle >= patience or iterations >= max_iterations:
            return iterations, unsatisfied
        rests = rests_at(reached // (len(word.settled) * rows.lift)) if extension.is_faint else 0
        parts = max(updates, 1)
        for part in range(parts):
            for row in range(extension_rows * part // parts, extension_rows * (part + 1) // parts):
                degree = extension.row_starts[row + 1] - extension.row_starts[row]
                if (row + iterations) & (rests >> 2 * degree) & 3 == 0:
                    update_row(word.posteriors, extension, rows.lift, row)
            if updates:
                iterate(word.posteriors, word.messages, rows, listing, word.scratch)
        iterations = iterations + 1
        idle = idle + 1
