"""Code ensembles, and how one becomes a code of a given length and rate."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..codes.description import MIN_LIFT, CodeDescription

_FEWEST_BLOCK_COLUMNS = 400
_BLOCK_COLUMNS = 1500
_MOST_BLOCK_COLUMNS = 5000
_WIDEST_USEFUL_LIFT = 2048
_MAX_EXTENSION_DEGREE = 512


@dataclass(frozen=True)
class Ensemble:
    """Classes of core columns, each with its degree in the core rows and its share. Rows are as even as can be.

    A multi-edge-type ensemble has core_share < 1. Each of its other columns has degree 1 and an extension row of
    its own, and a core column of each class meets on average extension_degrees of those rows.
    """

    rate: float
    degrees: tuple[int, ...]
    shares: tuple[float, ...]
    core_share: float = 1.0
    extension_degrees: tuple[float, ...] = ()

    @property
    def multi_edge(self) -> bool:
        """Whether the ensemble has an extension, and is not a plain irregular one."""
        return self.core_share < 1

    @property
    def mean_core_degree(self) -> float:
        """The mean number of core rows that a core column meets."""
        return float(np.dot(self.degrees, self.shares))

    @property
    def core_row_degree(self) -> float:
        """The mean number of columns that a core row meets."""
        return self.core_share * self.mean_core_degree / (self.core_share - self.rate)

    @property
    def extension_row_degree(self) -> float:
        """Core columns in an extension row."""
        if not self.multi_edge:
            return 0.0
        return self.core_share * float(np.dot(self.extension_degrees, self.shares)) / (1 - self.core_share)

    @cached_property
    def edges_per_bit(self) -> float:
        """The edges of the whole graph over its columns, which is the work of one iteration per bit."""
        return self.core_share * self.mean_core_degree + (1 - self.core_share) * (self.extension_row_degree + 1)

    def at_rate(self, rate: float) -> "Ensemble":
        """The same shape at a nearby rate: other row degrees if irregular, a longer or shorter extension if not."""
        if not self.multi_edge:
            return replace(self, rate=rate)
        core_share = min(0.99, self.core_share * rate / self.rate)
        scale = (1 / core_share - 1) / (1 / self.core_share - 1)
        degrees = tuple(max(1.0, degree * scale) for degree in self.extension_degrees)
        return replace(self, rate=min(rate, 0.98 * core_share), core_share=core_share, extension_degrees=degrees)

    def describe(self, length_bits: int, rate: float) -> CodeDescription:
        """The code of this shape nearest to `rate` that holds length_bits."""
        core_share = self.at_rate(rate).core_share
        # Wide circulants decode faster, and many columns give fine steps of rate.
        wanted_columns = min(max(length_bits / 128, _FEWEST_BLOCK_COLUMNS), _BLOCK_COLUMNS)
        wanted_columns = max(wanted_columns, min(length_bits / _WIDEST_USEFUL_LIFT, _MOST_BLOCK_COLUMNS))
        # Few rows leave no room for heavy columns, so a high-rate core takes more and smaller circulants.
        wanted_core_rows = max(32, 5 * max(self.degrees))
        wanted_columns = min(max(wanted_columns, wanted_core_rows / max(core_share - rate, 1e-6)), _MOST_BLOCK_COLUMNS)
        lift = max(MIN_LIFT, 1 << max(0, math.ceil(math.log2(length_bits / wanted_columns))))
        columns = max(8, -(-length_bits // lift))
        rows = min(max(round(columns * (1 - rate)), 3), columns - 1)
        extension_rows = max(0, min(round(columns * (1 - core_share)), rows - 3))
        core_rows = rows - extension_rows
        core_columns = columns - extension_rows
        counts = np.diff(np.round(np.cumsum([0, *self.shares]) / sum(self.shares) * core_columns)).astype(int)
        degrees = np.repeat(np.minimum(self.degrees, max(3, core_rows // 2)), counts)
        extension = np.zeros(core_columns, int)
        if extension_rows:
            wanted = np.repeat(self.extension_degrees, counts)
            edges = np.cumsum(wanted) * self.extension_row_degree * extension_rows / wanted.sum()
            extension = (
                np.diff(np.round(edges), prepend=0).astype(int).clip(0, min(extension_rows, _MAX_EXTENSION_DEGREE))
            )
        kinds, counts = np.unique(np.stack([degrees, extension], axis=1), axis=0, return_counts=True)
        groups = tuple((int(count), int(core), int(extra)) for (core, extra), count in zip(kinds, counts, strict=True))
        return CodeDescription(lift=lift, core_rows=core_rows, extension_rows=extension_rows, groups=groups)
