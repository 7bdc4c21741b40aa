"""A built quasi-cyclic code, and the extra parity that comes from splitting its rows."""

import hashlib
import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .description import CodeDescription
from .graph import choose_shifts, place_edges, shuffle_keys
from .syndromes import Rows, row_parities

_SPLITS_PER_CORE_SPLIT = 6


@dataclass(frozen=True, eq=False)
class Code:
    """Block row r holds the edges row_starts[r]:row_starts[r + 1]; its check t meets bit (t + shift) mod lift."""

    lift: int
    block_columns: int
    row_starts: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray

    @property
    def block_rows(self) -> int:
        """The number of rows of circulants. The code has lift times as many checks."""
        return len(self.row_starts) - 1

    @property
    def length_bits(self) -> int:
        """The length of a word."""
        return self.block_columns * self.lift

    @property
    def edge_count(self) -> int:
        """The number of ones in the parity-check matrix."""
        return len(self.columns) * self.lift

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the matrix in hexadecimal, by which two sides know that they built the same one."""
        numbers = np.concatenate([[self.lift, self.block_columns, self.block_rows], *self._arrays()])
        return hashlib.sha256(numbers.astype("<i4").tobytes()).hexdigest()

    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.row_starts, self.columns, self.shifts

    @cached_property
    def splits(self) -> np.ndarray:
        """(first edge, middle edge) of each row split in turn: the heaviest row of its kind, at its middle.

        The parity of the first half turns one check into two, and leaves every edge and its message in place.
        A multi-edge-type code stalls in its extension more often than in its core, so most splits go there.
        """
        scatter = shuffle_keys(self.block_rows, 0).tolist()
        starts = self.row_starts.tolist()
        lone = np.append(0, np.cumsum(np.bincount(self.columns)[self.columns] == 1))
        heaps: tuple[list[tuple[int, int, int]], ...] = ([], [])
        for row, in_extension in enumerate((np.diff(lone[self.row_starts]) > 0).tolist()):
            heapq.heappush(heaps[in_extension], (starts[row] - starts[row + 1], scatter[row], starts[row]))
        splits: list[tuple[int, int]] = []
        while len(splits) < self.block_columns and (
            open_heaps := [heap for heap in heaps if heap and heap[0][0] <= -2]
        ):
            heap = open_heaps[-1 if len(splits) % _SPLITS_PER_CORE_SPLIT != _SPLITS_PER_CORE_SPLIT - 1 else 0]
            negative_degree, key, first = heapq.heappop(heap)
            half = -negative_degree // 2
            splits.append((first, first + half))
            heapq.heappush(heap, (-half, key, first))
            heapq.heappush(heap, (negative_degree + half, key, first + half))
        return np.array(splits, np.int32).reshape(-1, 2)

    def syndrome(self, bits: np.ndarray) -> np.ndarray:
        """H·bits, both packed in bytes. A short string is padded with zeros."""
        return self._parities(bits, self.row_starts[:-1], self.row_starts[1:])

    def split_parity(self, bits: np.ndarray, first_split: int, end_split: int) -> np.ndarray:
        """Return the packed parity of the first half of each row in this range of splits."""
        chosen = self.splits[first_split:end_split]
        return self._parities(bits, chosen[:, 0].copy(), chosen[:, 1].copy())

    def apply_splits(
        self, row_starts: np.ndarray, syndrome: np.ndarray, first_split: int, parity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows and their syndrome after the splits whose parity is given."""
        starts = row_starts.tolist()
        rows = list(syndrome.reshape(-1, self.lift // 8))
        for (first, middle), half in zip(self.splits[first_split:], parity.reshape(-1, self.lift // 8), strict=False):
            row = starts.index(int(first))
            starts.insert(row + 1, int(middle))
            rows[row : row + 1] = [half, rows[row] ^ half]
        return np.array(starts, np.int32), np.concatenate(rows)

    def _parities(self, bits: np.ndarray, firsts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        padded = np.zeros(self.length_bits // 8, np.uint8)
        padded[: len(bits)] = bits
        return row_parities(padded, Rows(firsts, ends, self.columns, self.shifts, self.lift))


def build_code(description: CodeDescription) -> Code:
    """Build the code that a description stands for. Every platform builds the same one."""
    counts, core, extension = np.array(sorted(description.groups, key=lambda group: group[1:]), np.int64).T
    edge_rows, starts = place_edges(
        np.repeat(core, counts),
        np.repeat(extension, counts),
        description.core_rows,
        description.extension_rows,
        description.seed,
    )
    edge_columns = np.repeat(np.arange(description.columns), np.diff(starts))
    row_starts = np.concatenate([[0], np.cumsum(np.bincount(edge_rows, minlength=description.rows))])
    by_row = np.argsort(edge_rows, kind="stable")
    shifts = choose_shifts(edge_rows, starts, by_row, row_starts, edge_columns, description.lift, description.seed)
    # A random order within each row gives both halves of a split the same mix of degrees.
    order = np.lexsort((shuffle_keys(len(edge_rows), description.seed), edge_rows))
    arrays = (row_starts, edge_columns[order], shifts[order])
    return Code(description.lift, description.columns, *(array.astype(np.int32) for array in arrays))
