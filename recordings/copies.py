"""Exact copies among a recording's signals: in runs, forwards or backwards; close together; or one by one.

Digitised values are also equal by chance. Each test works out how often, from the recording itself.
"""

import math
from collections.abc import Iterable

import numpy as np

from ..common.simd.target import allocating_kernel, inlined
from .significance import UNSEEN, Confidence, Size, largest, size_of

# Of all hashes only those that start with enough zeros are kept, as anchors. The data chooses them, so a copy of an
# anchor is an anchor too, however far it has moved.
_MOST_ANCHORS = 1 << 19
_MULTIPLIER = 0x9E3779B97F4A7C15
_INVERSE = pow(_MULTIPLIER, -1, 1 << 64)
# A run is so long that about this share of the signals match by chance.
_CHANCE_SHARE = 1e-6
_LONGEST_RUN = 16
_LAGS = 2 * _LONGEST_RUN
_SAMPLE = 1 << 17
# The share of chance twins by which the model of them may be wrong.
_MODEL_ERROR = 0.002
# Values with so many times more equal angles than equal values come from a modulator of amplitude and phase.
_POLAR_RATIO = 30
_ANGLE_CELLS_PER_RADIAN = 1 << 20


@inlined
def _mixed(word: np.uint64) -> np.uint64:
    word = (word ^ word >> np.uint64(32)) * np.uint64(_MULTIPLIER)
    word = (word ^ word >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return word ^ word >> np.uint64(32)


@allocating_kernel
def signal_hashes(q: np.ndarray, p: np.ndarray, folded: bool) -> np.ndarray:
    """Hash each signal, given the bits of its float64 q and p as uint64. Folded hashes ignore signs and a swap."""
    hashes = np.empty(len(q), np.uint64)
    for index in range(len(q)):
        if folded:
            hashes[index] = _mixed(q[index] << np.uint64(1)) + _mixed(p[index] << np.uint64(1))
        else:
            hashes[index] = _mixed(_mixed(q[index]) + p[index])
    return hashes


@allocating_kernel
def run_anchors(hashes: np.ndarray, length: int, rarity_bits: int) -> np.ndarray:
    """Return a row for each run of `length` hashes that is an anchor: its own hash, and that of its two neighbours.

    Both are the same for the run backwards.
    """
    found = np.empty((len(hashes), 2), np.uint64)
    count = 0
    forwards = backwards = np.uint64(0)
    top_power = np.uint64(1)
    for _ in range(length - 1):
        top_power *= np.uint64(_MULTIPLIER)
    for index in range(len(hashes) - 1):
        leaving = hashes[index - length] if index >= length else np.uint64(0)
        forwards = (forwards - leaving * top_power) * np.uint64(_MULTIPLIER) + hashes[index]
        backwards = (backwards - leaving) * np.uint64(_INVERSE) + hashes[index] * top_power
        own = _mixed(min(forwards, backwards))
        if index >= length and own >> np.uint64(64 - rarity_bits) == 0:
            found[count, 0] = own
            found[count, 1] = leaving + hashes[index + 1]
            count += 1
    return found[:count].copy()


@allocating_kernel
def count_equal_at_lags(hashes: np.ndarray, lags: int) -> np.ndarray:
    """Count the uint32 hashes that equal the one 1, 2, … `lags` places earlier."""
    counts = np.zeros(lags, np.int64)
    for lag in range(1, min(lags + 1, len(hashes))):
        later = hashes[lag:]
        equal = np.int32(0)
        for index in range(len(later)):
            equal = np.int32(equal + np.int32(later[index] == hashes[index]))
        counts[lag - 1] = equal
    return counts


def _rarity_bits(count: int, least: int) -> int:
    return max(math.ceil(math.log2(count / _MOST_ANCHORS)), least)


def _chance_of_equality(values: np.ndarray) -> float:
    """The share of all pairs of the first values that are equal."""
    counts = np.unique(values[:_SAMPLE], return_counts=True)[1]
    return float(counts @ (counts - 1.0) / counts.sum() ** 2)


class RepeatedRuns:
    """Runs of hashes that come twice. `chance` is the probability that two unrelated hashes are equal."""

    def __init__(self, count: int, length: int, chance: float) -> None:
        self._length = length
        self._chance_share = count * chance**length
        self._rarity_bits = _rarity_bits(count, least=4)
        self._anchors: list[np.ndarray] = []

    def add(self, hashes: np.ndarray) -> None:
        """Take the next uint64 hashes, in time order."""
        self._anchors.append(run_anchors(hashes, self._length, self._rarity_bits))

    def share(self, confidence: Confidence) -> Size:
        """Return the share of the hashes that lie in a copy of an earlier run."""
        anchors = np.concatenate(self._anchors)
        own, neighbours = anchors[np.argsort(anchors[:, 0])].T
        matched = own[1:] == own[:-1]
        matches = int(matched.sum())
        expected = len(own) * self._chance_share
        threshold = 2 + expected + (confidence.deviations + 1) * math.sqrt(expected)
        if matches <= threshold:
            return UNSEEN
        # A copy of n signals has only n − length + 1 matches. The neighbours differ at its ends.
        ends = int((matched & (neighbours[1:] != neighbours[:-1])).sum())
        share = min((matches + (self._length - 1) * ends) / len(own), 1)
        return Size(best=share, least=share * (1 - threshold / matches))


class SingleCopies:
    """Signals that come twice with no order to them, as when a buffer is shuffled and sent again."""

    def __init__(self, count: int, on_a_plane: bool, folded: bool) -> None:
        self._folded = folded
        self._on_a_plane = on_a_plane
        self._highest_anchor = np.uint64((1 << 64 - _rarity_bits(count, least=3)) - 1)
        self._anchors: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, q: np.ndarray, p: np.ndarray, centre: complex, deviation: float) -> None:
        """Take the next signals' float64 quadratures. Each q is also tried with the p of an unrelated signal."""
        for is_real, partner in ((True, p), (False, np.roll(p, len(p) // 2 + 1)))[: 1 + self._on_a_plane]:
            hashes = signal_hashes(q.view(np.uint64), partner.view(np.uint64), self._folded)
            kept = np.flatnonzero(hashes <= self._highest_anchor)
            squares = (q[kept] - centre.real) ** 2 + (partner[kept] - centre.imag) ** 2
            self._anchors.append((hashes[kept], np.exp(-squares / (2 * deviation**2)), np.full(len(kept), is_real)))

    def share(self, confidence: Confidence) -> Size:
        """Return the share of the signals that are copies."""
        hashes, densities, is_real = map(np.concatenate, zip(*self._anchors, strict=True))
        if not is_real.any():
            return UNSEEN
        _, firsts, cells = np.unique(hashes, return_index=True, return_inverse=True)
        real = np.bincount(cells, is_real)
        sizes = [_from_lone_values(real, confidence)]
        if self._on_a_plane:
            sizes.append(_from_excess_twins(real, np.bincount(cells, ~is_real), densities[firsts], confidence))
        return largest(*sizes)


def _from_lone_values(counts: np.ndarray, confidence: Confidence) -> Size:
    """Under any law, independent signals with t twins on average have none with probability e^−t or more (Jensen)."""
    total = counts.sum()
    twins = float(counts @ (counts - 1) / total)
    # If a share s are copies, the lone values fall short by 2s².
    shortfall = math.exp(-twins) - np.count_nonzero(counts == 1) / total
    threshold = confidence.deviations * math.sqrt(2 / total) * min(twins, 1)
    if shortfall <= threshold:
        return UNSEEN
    return Size(best=math.sqrt(shortfall / 2), least=math.sqrt((shortfall - threshold) / 2))


def _share_of_copies(pairs_per_signal: float) -> float:
    """A value that comes m times makes (m − 1)/2 pairs for each signal, and a share (m − 1)/m of copies."""
    return min(pairs_per_signal, 2 * pairs_per_signal / (1 + 2 * pairs_per_signal))


def _from_excess_twins(real: np.ndarray, paired: np.ndarray, densities: np.ndarray, confidence: Confidence) -> Size:
    """Compare each value's count with its count among the q and p of unrelated signals.

    That takes out the chance twins of any grid along the axes. Those of a turned grid are in proportion to the density,
    which is uniform from 0 to 1 over Gaussian signals. The weight 4 − 6·density picks out the part that is not.
    """
    pairs = real * (real - 1) / 2
    terms = (pairs - paired * (paired - 1) / 2) * (4 - 6 * densities)
    threshold = confidence.deviations * math.sqrt(terms @ terms) + _MODEL_ERROR * pairs.sum()
    size = size_of(terms.sum() / real.sum(), threshold / real.sum())
    return Size(best=_share_of_copies(size.best), least=_share_of_copies(size.least))


def _is_polar(values: np.ndarray) -> bool:
    angles = np.rint(np.angle(values[:_SAMPLE]) * _ANGLE_CELLS_PER_RADIAN)
    return _chance_of_equality(angles) > _POLAR_RATIO * _chance_of_equality(values) + 1 / _ANGLE_CELLS_PER_RADIAN


class Copies:
    """All three tests, on the file's own values. `first` is its first piece, as complex128.

    With one_per_signal the real and the imaginary parts are two homodyne signals in a row.
    """

    def __init__(self, first: np.ndarray, signals: int, one_per_signal: bool) -> None:
        self._signals = signals
        self._one_per_signal = one_per_signal
        self._at_lags = np.zeros(_LAGS, np.int64)
        hashes = self._folded_hashes(*self._quadratures(first))
        rates = count_equal_at_lags(hashes.astype(np.uint32), _LAGS) / len(hashes)
        # A grid that is turned frame by frame gives equal values only close together.
        chance = max(_chance_of_equality(hashes), rates[_LONGEST_RUN:].max(), float(np.median(rates[:8])))
        lengths = (length for length in range(2, _LONGEST_RUN) if signals * chance**length < _CHANCE_SHARE)
        self._runs = RepeatedRuns(signals, next(lengths, _LONGEST_RUN), chance)
        # Folding multiplies the chance twins by eight, which only a fine grid can afford.
        on_a_plane = not (one_per_signal or _is_polar(first))
        self._singles = SingleCopies(signals, on_a_plane, folded=signals * chance < 1)

    def _quadratures(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._one_per_signal:
            return values.view(float), np.zeros(2 * len(values))
        return np.ascontiguousarray(values.real), np.ascontiguousarray(values.imag)

    @staticmethod
    def _folded_hashes(q: np.ndarray, p: np.ndarray) -> np.ndarray:
        return signal_hashes(q.view(np.uint64), p.view(np.uint64), True)

    def add(self, values: np.ndarray, centre: complex, deviation: float) -> None:
        """Take the next piece, as complex128. centre and deviation are those of the whole file."""
        q, p = self._quadratures(values)
        hashes = self._folded_hashes(q, p)
        self._runs.add(hashes)
        self._at_lags += count_equal_at_lags(hashes.astype(np.uint32), _LAGS)
        self._singles.add(q, p, centre, deviation)

    def in_runs(self, confidence: Confidence) -> Size:
        """Return the share of the signals that lie in a copy of an earlier run."""
        return self._runs.share(confidence)

    def one_by_one(self, confidence: Confidence) -> Size:
        """Return the share of the signals that copy an earlier one, whatever their neighbours do."""
        return largest(self._close_together(confidence), self._singles.share(confidence))

    def _close_together(self, confidence: Confidence) -> Size:
        """Frames that overlap give a spike at one lag. Chance gives as much at the next lag, or at a far one."""
        counts = self._at_lags[:_LONGEST_RUN]
        beside = np.maximum(np.append(0, counts[:-1]), self._at_lags[1 : _LONGEST_RUN + 1])
        chance = np.maximum(beside, self._at_lags[_LONGEST_RUN:].max())
        thresholds = 1.5 * chance + confidence.deviations * (np.sqrt(2 * chance) + 2)
        seen = counts > thresholds
        best = (counts - chance)[seen].sum() / self._signals
        least = (counts - thresholds)[seen].sum() / self._signals
        return Size(best=min(best, 1), least=min(least, 1))


def fingerprints_of_runs(pieces: Iterable[np.ndarray], rarity_bits: int) -> np.ndarray:
    """Return uint64 hashes of one in 2^rarity_bits of the long runs in complex128 pieces, chosen by their content.

    Two files that share such a hash share a stretch of signals, wherever it lies in each and whichever way it runs.
    """
    found = []
    for piece in pieces:
        q, p = (np.ascontiguousarray(part, np.float32).astype(float) for part in (piece.real, piece.imag))
        found.append(run_anchors(signal_hashes(q.view(np.uint64), p.view(np.uint64), False), _LAGS, rarity_bits)[:, 0])
    return np.unique(np.concatenate(found))
