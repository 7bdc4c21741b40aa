"""Multi-edge codes of low rate: a short core, and a long extension of light rows that each have a bit of their own.

A word's first bits are the core. The extension's bits follow from those and the syndrome, so it can end anywhere.
Any change to what this file builds needs a new construction number, because both sides must build alike.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Annotated, Final, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ..codes.code import Code
from ..codes.database import get_code
from ..codes.description import CodeDescription
from ..codes.graph import shuffle_keys
from ..decoding.interface import Graph
from .ranking import ranked_places
from .rotation import DIMENSIONS

MAX_ROTATED_QUADRATURES = 1 << 23
# The heaviest rows of each construction. Only the later one ranks the groups.
UNRANKED: Final = 2
RANKED: Final = 3
_ROW_DEGREES = {UNRANKED: 4, RANKED: 6}
_MOST_ROWS = 1 << 16
_Rows = Annotated[int, Field(ge=0, le=_MOST_ROWS)]


class ExtendedDescription(BaseModel):
    """rows_by_degree[d − 1] counts the extension's block rows that meet d core columns.

    weights is (block columns, relative degree in the extension) for each run of the core's columns, in order.
    At a high SNR there is no extension, and the core is as long as the block.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    construction: Literal[2, 3] = UNRANKED
    core: CodeDescription
    rows_by_degree: tuple[_Rows, ...] = Field(max_length=_ROW_DEGREES[RANKED])
    weights: tuple[tuple[_Rows, Annotated[int, Field(ge=1, le=1000)]], ...] = Field(min_length=1, max_length=8)

    @property
    def length_bits(self) -> int:
        """The core's bits, and one for each check of the extension."""
        return (self.core.columns + sum(self.rows_by_degree)) * self.core.lift

    @property
    def information_bits(self) -> int:
        """The core's bits less its checks. The extension adds as many checks as bits."""
        return (self.core.columns - self.core.rows) * self.core.lift

    @model_validator(mode="after")
    def _check_buildable(self) -> Self:
        heaviest = _ROW_DEGREES[self.construction]
        if len(self.rows_by_degree) != heaviest:
            raise ValueError(f"this construction has rows of {heaviest} degrees")
        if sum(count for count, _ in self.weights) != self.core.columns or self.core.columns < 2 * heaviest:
            raise ValueError(f"the weights do not cover a core of {2 * heaviest} columns or more")
        if sum(self.rows_by_degree) > _MOST_ROWS or self.length_bits > 1.5 * MAX_ROTATED_QUADRATURES:
            raise ValueError("the code is too long")
        return self


@dataclass(frozen=True, eq=False)
class ExtendedCode:
    """A built core, and the extension's rows over its columns. Their own bits are not stored as columns."""

    core: Code
    extension: Code | None
    is_ranked: bool = False
    _needs_by_length: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def graph(self) -> Graph:
        """The two parts, as the decoder takes them."""
        return Graph(self.core, self.extension)

    @cached_property
    def digests(self) -> tuple[str, ...]:
        """The core's digest and, if there is an extension, that one's."""
        return tuple(code.digest for code in self.graph if code)

    @cached_property
    def _bytes_by_need(self) -> np.ndarray:
        """The bytes of a word, from those that gain least from a strong group: the core's, and then light rows'."""
        row_degrees = np.diff(self.extension.row_starts) if self.extension else np.zeros(0)
        needs = np.append(np.zeros(self.core.block_columns), row_degrees).astype(np.uint8)
        return np.argsort(np.repeat(needs, self.core.lift // 8), kind="stable").astype(np.uint32)

    def places(self, message: np.ndarray) -> np.ndarray:
        """Return, for each group of a block's int16 rotation, the byte of the word that its bits are, as uint32."""
        groups = len(message) // DIMENSIONS
        if not self.is_ranked:
            return np.arange(groups, dtype=np.uint32)
        if groups not in self._needs_by_length:
            self._needs_by_length[groups] = self._bytes_by_need[self._bytes_by_need < groups]
        return ranked_places(message, self._needs_by_length[groups])

    def extension_parity(self, core_bits: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The extension's syndrome from its own bits, or its own bits from its syndrome. All are packed."""
        return self.extension.syndrome(core_bits)[: len(own)] ^ own if self.extension else own


def _spread_evenly(counts: np.ndarray, seed: int) -> np.ndarray:
    """Item i, counts[i] times over, shuffled so that each item comes once in each equal part of the whole."""
    items = np.repeat(np.arange(len(counts)), counts)
    turns = np.arange(len(items)) - np.repeat(np.cumsum(counts) - counts, counts)
    return items[np.argsort(((turns << 30) + shuffle_keys(len(items), seed)) // counts[items], kind="stable")]


def _part_repeats(columns: list[int], row_starts: list[int], block_columns: int) -> None:
    """Where a row has a column twice, exchange the second with a later edge's."""
    for row in range(len(row_starts) - 1):
        for edge in range(row_starts[row] + 1, row_starts[row + 1]):
            later = edge + 1
            while columns[edge] in columns[row_starts[row] : edge]:
                if later < len(columns):
                    columns[edge], columns[later] = columns[later], columns[edge]
                    later += 1
                else:
                    columns[edge] = (columns[edge] + 1) % block_columns


@lru_cache(maxsize=8)
def build_extended(description: ExtendedDescription) -> ExtendedCode:
    """The core's shifts are chosen against its own short cycles, which are the code's light codewords.

    The extension's are random: each of its rows is too weak for a short cycle to matter.
    """
    core = get_code(description.core)
    if not any(description.rows_by_degree):
        return ExtendedCode(core, None)
    degrees = 1 + _spread_evenly(np.array(description.rows_by_degree), 0)
    row_starts = np.append(0, np.cumsum(degrees)).astype(np.int32)
    counts, weights = np.array(description.weights).T
    totals = np.cumsum(np.repeat(weights, counts))
    columns = _spread_evenly(np.diff(totals * int(row_starts[-1]) // totals[-1], prepend=0), 1).tolist()
    _part_repeats(columns, row_starts.tolist(), core.block_columns)
    shifts = (shuffle_keys(len(columns), 2) % core.lift).astype(np.int32)
    extension = Code(core.lift, core.block_columns, row_starts, np.array(columns, np.int32), shifts)
    return ExtendedCode(core, extension, description.construction == RANKED)
