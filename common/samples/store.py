"""Holding a run's signals: in memory up to a budget, and past it in a file that has no name."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from io import FileIO
from pathlib import Path

import numpy as np

from ..errors import Cause, MachineError
from ..simd.allocation import aligned_zeros
from .selection import select, unpack

PIECE_SIGNALS = 1 << 20
Recipe = Callable[[], np.ndarray]


def piece_sizes(signals: int) -> list[int]:
    """Return the sizes of the pieces in which so many signals are stored and sent."""
    return [min(PIECE_SIGNALS, signals - start) for start in range(0, signals, PIECE_SIGNALS)]


def regroup(parts: Iterable[np.ndarray], sizes: Iterable[int]) -> Iterator[np.ndarray]:
    """The same items in groups of these sizes. Any that are left over stay out."""
    return map(np.concatenate, unjoined_groups(parts, sizes))


def unjoined_groups(parts: Iterable[np.ndarray], sizes: Iterable[int]) -> Iterator[list[np.ndarray]]:
    """As regroup, with each group as views of the parts that it spans."""
    remaining = iter(parts)
    part = np.empty(0)
    for size in sizes:
        held = []
        while size:
            if len(part) == 0:
                part = next(remaining)
            held.append(part[:size])
            part = part[size:]
            size -= len(held[-1])
        yield held


def _read(held: np.ndarray | Recipe) -> np.ndarray:
    return held() if callable(held) else held


@dataclass(frozen=True)
class SplitPiece:
    """A piece as the signals whose bit in the mask is clear and, if they were kept, those whose bit is set."""

    mask: np.ndarray
    parts: tuple[np.ndarray | Recipe, ...]

    def __call__(self) -> np.ndarray:
        rest, chosen = map(_read, self.parts)
        signals = np.empty(len(rest) + len(chosen), np.uint32)
        flags = unpack(self.mask, len(signals))
        signals[flags] = chosen
        signals[~flags] = rest
        return signals


class Spool:
    """One actor's memory budget. Its files are unlinked from the start, so even a kill leaves nothing behind."""

    def __init__(self, budget_bytes: int, folder: Path | None, most_signals: int) -> None:
        self._folder = folder
        self._files = ExitStack()
        self._piece_files: dict[int, FileIO] = {}
        # Fresh pages cost more than most of the work on them, so one arena is touched once and then reused.
        slots = min(budget_bytes // (4 * PIECE_SIGNALS), most_signals // PIECE_SIGNALS + 1)
        self._arena = aligned_zeros(slots * PIECE_SIGNALS, np.uint32)
        self._untouched = self._arena
        self._free_slots: list[np.ndarray] = []
        self._budget_signals = budget_bytes // 4
        self.spooled_bytes = 0
        self._reading = threading.Lock()

    def close(self) -> None:
        """Close the files, which frees their space on disk."""
        self._files.close()

    def _new_file(self) -> FileIO:
        return self._files.enter_context(tempfile.TemporaryFile(prefix="cvqkd-", dir=self._folder, buffering=0))

    def _failure(self, error: OSError) -> MachineError:
        return MachineError(f"cannot spool to {self._folder or tempfile.gettempdir()}: {error.strerror}", Cause.DISK)

    def spare(self, signals: int) -> None:
        """Hold so many signals fewer than the budget allows, but at least a third of it, which the hash can use."""
        self._untouched = self._untouched[: max(self._budget_signals - signals, self._budget_signals // 3)]

    @property
    def is_full(self) -> bool:
        """Whether there is no longer room in memory for a whole piece."""
        return not self._free_slots and len(self._untouched) < PIECE_SIGNALS

    def _room_for(self, count: int) -> np.ndarray | None:
        if self._free_slots and count == PIECE_SIGNALS:
            return self._free_slots.pop()
        if count > len(self._untouched):
            return None
        room, self._untouched = np.split(self._untouched, [count])
        return room

    def keep(self, signals: np.ndarray, recipe: Recipe | None, mask: np.ndarray | None) -> np.ndarray | Recipe:
        """A copy in memory while the budget lasts. After that the recipe, or failing that a way to read the disk."""
        if (room := self._room_for(len(signals))) is not None:
            room[:] = signals
            return room
        if recipe:
            return recipe
        if mask is None:
            return self._write(signals, 0)
        return SplitPiece(mask, (self._write(select(signals, mask, 0), 0), self._write(select(signals, mask, 1), 1)))

    def _write(self, signals: np.ndarray, part: int) -> Recipe:
        """Each part has a file of its own, so that it is read back in one sweep."""
        try:
            file = self._piece_files[part] = self._piece_files.get(part) or self._new_file()
            offset = file.seek(0, os.SEEK_END)
            pending = signals.view(np.uint8).data
            while pending:
                pending = pending[file.write(pending) :]
        except OSError as error:
            raise self._failure(error) from error
        self.spooled_bytes += signals.nbytes
        return partial(self._read, file, offset, len(signals))

    def _read(self, file: FileIO, offset: int, count: int) -> np.ndarray:
        signals = np.empty(count, np.uint32)
        with self._reading:
            file.seek(offset)
            size_bytes = file.readinto(signals.data)
        if size_bytes != signals.nbytes:
            raise MachineError("the spool file came back short", Cause.DISK)
        return signals

    def release(self, slot: np.ndarray) -> None:
        """Take back a piece's memory, for another piece to use."""
        self._free_slots.append(slot)

    def recycle(self) -> np.ndarray:
        """The arena as scratch bytes, once no store will be read again."""
        self._free_slots = []
        self._untouched = self._untouched[:0]
        while self._piece_files:  # A disk takes about a second to free each few gigabytes.
            threading.Thread(target=self._piece_files.popitem()[1].close, daemon=True).start()
        return self._arena.view(np.uint8)

    def octets(self, count: int, limit_bytes: int) -> np.ndarray:
        """Zeroed bytes, mapped from a file if there are more than the limit."""
        if count <= limit_bytes:
            return np.zeros(count, np.uint8)
        try:
            file = self._new_file()
            # Writing now turns a full disk into an error here, and not into a crash at some later store.
            zeros = memoryview(bytes(1 << 20))
            left = count
            while left:
                left -= file.write(zeros[:left])
        except OSError as error:
            raise self._failure(error) from error
        self.spooled_bytes += count
        return np.asarray(np.memmap(file, np.uint8, "r+", shape=(count,)))


class SignalStore:
    """Pairs of quadratures in time order, in pieces of PIECE_SIGNALS and a last shorter one.

    A pair is one heterodyne signal, or two homodyne signals that were measured in different bases. `masks` may be set
    beforehand, with one for each piece. Selecting by one then reads only that part from disk.
    """

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._pieces: list[np.ndarray | Recipe | None] = []
        self._open: list[np.ndarray] = []
        self.pairs = 0
        self.masks: list[np.ndarray] = []

    def append(self, signals: np.ndarray, recipe: Recipe | None = None) -> None:
        """Store more uint32 pairs. `recipe` makes them again, which saves spooling a piece that they fill."""
        room = PIECE_SIGNALS - self.pairs % PIECE_SIGNALS
        self.pairs += min(room, len(signals))
        if len(signals) < room:
            self._open.append(signals.copy())
            return
        whole = np.concatenate([*self._open, signals[:room]]) if self._open else signals[:room]
        mask = self.masks[len(self._pieces)] if self.masks else None
        self._pieces.append(self._spool.keep(whole, recipe if len(signals) == room == PIECE_SIGNALS else None, mask))
        self._open = []
        if len(signals) > room:
            self.append(signals[room:])

    def append_parts(self, signals: np.ndarray, mask: np.ndarray, bits: tuple[int, ...], recipe: Recipe | None) -> None:
        """Store a piece's signals whose bit in the mask is 0, or 0 and 1. Only `selected` can then read it."""

        def made_again(bit: int) -> np.ndarray:
            assert recipe
            return select(recipe(), mask, bit)

        def kept(bit: int) -> np.ndarray | Recipe:
            again = recipe and partial(made_again, bit)
            if again and self._spool.is_full:  # Selecting them now would be wasted work.
                return again
            return self._spool.keep(select(signals, mask, bit), again, None)

        self._pieces.append(SplitPiece(mask, tuple(map(kept, bits))))
        self.pairs += len(signals)

    def piece(self, index: int) -> np.ndarray:
        """Return one piece's uint32 pairs, from memory, from disk or made again."""
        if index == len(self._pieces):
            return np.concatenate(self._open)
        piece = self._pieces[index]
        assert piece is not None, "the store was already released"
        return _read(piece)

    def selected(self, index: int, mask: np.ndarray, wanted: int) -> np.ndarray:
        """The piece's signals whose bit in the mask equals `wanted`."""
        piece = self._pieces[index] if index < len(self._pieces) else None
        if isinstance(piece, SplitPiece) and piece.mask is mask:
            return _read(piece.parts[wanted])
        return select(self.piece(index), mask, wanted)

    def release(self, index: int) -> None:
        """Give back a piece that will not be read again."""
        if index < len(self._pieces):
            if isinstance(slot := self._pieces[index], np.ndarray):
                self._spool.release(slot)
            self._pieces[index] = None

    def pieces(self, release: bool = False) -> Iterator[np.ndarray]:
        """Each piece in turn. With `release` this is the last reading, and a piece lasts until the next is taken."""
        for index in range(-(-self.pairs // PIECE_SIGNALS)):
            yield self.piece(index)
            if release:
                self.release(index)
