"""Low-rate ensembles, the shipped table of them, and how one becomes a code of a given length and rate."""

import json
import math
from dataclasses import astuple, dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from ..codes.description import MIN_LIFT, CodeDescription
from .extended_code import RANKED, UNRANKED, ExtendedDescription

# Fewer core columns would not hold the shares of the degrees, and narrower circulants decode slowly.
_CORE_COLUMNS = 150
_FEWEST_CORE_COLUMNS = 16
_WIDEST_LIFT = 1024
_MOST_BLOCK_ROWS = 1 << 15
# The core's rows take more arithmetic, and more than one update in an iteration.
_CORE_EDGE_WORK = 3.0


@dataclass(frozen=True)
class Shape:
    """An ensemble, whatever the length of its extension.

    The core has rate core_rate. A share `twos` of its columns has degree 2 in it and the others 3, and in the
    extension the former have twos_weight times the degree of the latter. row_shares[d − 1] of the extension's rows
    meet d core columns. A ranked ensemble gives the weakest groups of eight to the core, and the strongest to the
    heaviest rows.
    """

    core_rate: float
    twos: float
    twos_weight: float
    row_shares: tuple[float, ...]
    is_ranked: bool = False

    @property
    def row_degree(self) -> float:
        """The mean number of core columns that a row of the extension meets."""
        return float(np.dot(self.row_shares, np.arange(len(self.row_shares)) + 1))

    def work_per_bit(self, rate: float) -> float:
        """Return an iteration's work for each bit of a code of this rate, in updates of an edge of the extension."""
        core_share = rate / self.core_rate
        return _CORE_EDGE_WORK * core_share * (3 - self.twos) + (1 - core_share) * self.row_degree

    def describe(self, length_bits: int, rate: float) -> ExtendedDescription:
        """The code of this shape that holds length_bits, at this rate or the next above it."""
        core_bits = length_bits * rate / self.core_rate
        wanted_lift = max(core_bits / _CORE_COLUMNS, 2 * length_bits / _MOST_BLOCK_ROWS, MIN_LIFT)
        lift = min(1 << int(math.log2(wanted_lift)), _WIDEST_LIFT)
        information = math.ceil(length_bits * rate / lift)
        columns = max(round(information / self.core_rate), information + 4, _FEWEST_CORE_COLUMNS)
        twos = round(self.twos * columns)
        core = CodeDescription(
            lift=lift,
            core_rows=min(columns - information, columns * 2 // 3),
            groups=((twos, 2, 0), (columns - twos, 3, 0)),
        )
        rows = max(-(-length_bits // lift) - columns, 1)
        ends = np.round(np.cumsum(self.row_shares) / sum(self.row_shares) * rows).astype(int)
        return ExtendedDescription(
            construction=RANKED if self.is_ranked else UNRANKED,
            core=core,
            rows_by_degree=tuple(np.diff(ends, prepend=0).tolist()),
            weights=((twos, round(100 * self.twos_weight)), (columns - twos, 100)),
        )


@dataclass(frozen=True)
class LowRateEntry:
    """A shape, and what density evolution says of it at the SNR for which it was designed.

    efficiency and threshold are rates over the capacity of the rotated channel: the one that takes `iterations`
    flooding iterations, and the highest that decodes at all.
    """

    snr: float
    price: float
    efficiency: float
    iterations: float
    threshold: float
    shape: Shape


@cache
def shipped_low_rate_entries(is_ranked: bool) -> tuple[LowRateEntry, ...]:
    """Return a table of low-rate ensembles, which is read once."""
    path = Path(__file__).with_name("ranked_ensembles.json" if is_ranked else "ensembles.json")
    entries = []
    for row in json.loads(path.read_text(encoding="utf-8")):
        shape = row.pop("shape")
        entries.append(LowRateEntry(**row, shape=Shape(**shape | {"row_shares": tuple(shape["row_shares"])})))
    return tuple(entries)


@lru_cache(maxsize=256)
def entries_at(snr: float, is_ranked: bool) -> list[LowRateEntry]:
    """An ensemble for each price, from the fastest to the tightest. Between the table's SNRs they are interpolated."""
    entries = []
    table = shipped_low_rate_entries(is_ranked)
    for price in sorted({entry.price for entry in table}, reverse=True):
        row = [entry for entry in table if entry.price == price]
        numbers = [(*astuple(entry)[2:5], *astuple(entry.shape)[:3], *entry.shape.row_shares) for entry in row]
        places = np.log([entry.snr for entry in row])
        mixed = [float(np.interp(math.log(snr), places, column)) for column in np.transpose(numbers)]
        efficiency, iterations, threshold, core_rate, twos, twos_weight, *row_shares = mixed
        shape = Shape(core_rate, twos, twos_weight, tuple(row_shares), is_ranked)
        entries.append(
            LowRateEntry(min(max(snr, row[0].snr), row[-1].snr), price, efficiency, iterations, threshold, shape)
        )
    return entries
