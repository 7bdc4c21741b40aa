"""Recorded quadratures: checking them, turning them into 16-bit signals, and saving a run's own."""

import math
import os
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from io import BytesIO
from itertools import chain
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.key_file import StagedFile
from ..files.quadratures import Quadratures
from .gaussian import SAMPLE_LIMIT
from .selection import unpack
from .store import PIECE_SIGNALS, SignalStore

_FEWEST_SIGNALS = 10
_MOST_AT_THE_RAILS = 1e-3
_KURTOSIS_TOLERANCE = 0.1


def to_complex(signals: np.ndarray) -> np.ndarray:
    return signals.view(np.int16).astype(np.float32).view(np.complex64)


def to_signals(values: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    return np.clip(np.rint(parts), -SAMPLE_LIMIT, SAMPLE_LIMIT).astype(np.int16).view(np.uint32)


def save_signals(path: Path, store: SignalStore, unit: float) -> None:
    """Write complex64 (N,) in shot-noise units. It is raw key material, so the file is private."""
    header = BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (store.signals,)})
    pieces = (to_complex(piece) * np.float32(unit) for piece in store.pieces())
    with closing(StagedFile(path, chain([np.frombuffer(header.getvalue(), np.uint8)], pieces))) as staged:
        if os.path.lexists(path):  # From an attempt that was started again; older files are refused before the run.
            path.unlink()
        staged.commit()


class Recording:
    """One side's file. mean, deviation and unit (one √SNU) are in the file's own units."""

    def __init__(self, path: Path, quadratures: Quadratures, unit: float = 1.0) -> None:
        self._path, (self._q, self._p), self.unit = path, quadratures, unit
        self.signals = self._q.size
        if self.signals < _FEWEST_SIGNALS:
            raise InputError(f"{path} holds only {self.signals} signals")
        self.mean = self._checked_mean()
        moments, extremes = np.zeros(2), np.array([[np.inf, np.inf], [-np.inf, -np.inf]])
        for piece in self._pieces():
            for axis, part in enumerate((piece.real, piece.imag)):
                extremes[:, axis] = min(extremes[0, axis], part.min()), max(extremes[1, axis], part.max())
            squares = (piece - self.mean).view(float) ** 2
            moments += squares.sum(), squares @ squares
        if np.any(extremes[0] == extremes[1]) or not moments[1] > 0:
            raise InputError(f"{path}: a quadrature never varies, and heterodyne data needs both")
        variance, fourth = moments / (2 * self.signals)
        self.deviation, self._kurtosis, self._extremes = math.sqrt(variance), fourth / variance**2, extremes

    def _piece(self, start: int) -> np.ndarray:
        """Up to PIECE_SIGNALS signals from `start`, as complex128."""
        count, width = min(PIECE_SIGNALS, self.signals - start), self._q.shape[1]
        piece = np.empty(count, complex)
        with np.errstate(all="ignore"):
            for source, target in ((self._q, piece.real), (self._p, piece.imag)):
                if len(source) == 1:
                    target[:] = source[0, start : start + count]
                else:
                    target[:] = source[np.divmod(np.arange(start, start + count), width)]
        return piece

    def _pieces(self) -> Iterator[np.ndarray]:
        return map(self._piece, range(0, self.signals, PIECE_SIGNALS))

    def _checked_mean(self) -> complex:
        total = 0j
        for index, piece in enumerate(self._pieces()):
            # The upper limit keeps fourth powers finite.
            if (bad := np.flatnonzero(~(np.abs(piece.view(float)) < 1e60))).size:
                place = index * PIECE_SIGNALS + bad[0] // 2
                raise InputError(f"{self._path} has NaN or infinite values, first at signal {place} (counting from 0)")
            total += piece.sum()
        return total / self.signals

    def _share_at_the_rails(self) -> float:
        count = 0
        for piece in self._pieces():
            for axis, part in enumerate((piece.real, piece.imag)):
                count += sum(int(np.count_nonzero(part == extreme)) for extreme in self._extremes[:, axis])
        return (count - 4) / (2 * self.signals)

    def check_shape(self, is_modulation: bool) -> None:
        at_rails = self._share_at_the_rails()
        clipped = at_rails > _MOST_AT_THE_RAILS + 5 / self.signals
        gaussian = abs(self._kurtosis - 3) < _KURTOSIS_TOLERANCE + 6 * math.sqrt(12 / self.signals)
        clipping = f"{at_rails:.2%} of its values sit at the ends of its range"
        if is_modulation and not gaussian:
            raise InputError(
                f"{self._path}: the modulation is plainly not Gaussian (kurtosis {self._kurtosis:.2f}, "
                "against 3), and the "
                "security formula holds for Gaussian modulation only"
                + (f"; it is discrete or clipped: {clipping}" * clipped)
            )
        if clipped:
            raise InputError(
                f"{self._path} shows heavy clipping: {clipping}. That hides noise, so record with more headroom"
            )

    def mean_of(self, masks: list[np.ndarray]) -> complex:
        """The mean of the chosen signals, with one mask for each piece."""
        total, count = 0j, 0
        for piece, mask in zip(self._pieces(), masks, strict=True):
            chosen = piece[unpack(mask, len(piece))]
            total, count = total + chosen.sum(), count + len(chosen)
        return total / max(count, 1)

    def load_into(self, store: SignalStore, centre: complex, step: float) -> None:
        def signals_from(start: int) -> np.ndarray:
            return to_signals((self._piece(start) - centre) / step)

        for start in range(0, self.signals, PIECE_SIGNALS):
            store.append(signals_from(start), partial(signals_from, start))
