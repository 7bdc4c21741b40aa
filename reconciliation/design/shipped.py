"""The shipped table of ensembles: one for each slice capacity and each price of decoding work."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .ensemble import Ensemble

TABLE_PATH = Path(__file__).with_name("ensembles.json")
# Bits of parity that one more edge update for each bit is worth, from the fastest codes to the tightest.
PRICES = (8e-4, 3e-4, 1.2e-4, 5e-5, 2e-5, 7e-6, 2.5e-6, 6e-7)
# Ensembles at a lower price than this have columns so heavy that only long blocks have room for them.
LOWEST_USUAL_PRICE = 2.5e-6
# The slices of one quantiser are an octave apart in spacing, so on this grid they all fall on table entries.
SPACINGS_PER_OCTAVE = 12


@dataclass(frozen=True)
class Entry:
    """An ensemble and what density evolution says of it, on the slice for which it was designed.

    spacing: the distance between the slice's bins, in standard deviations of Bob's value given Alice's.
    iterations: flooding iterations at the ensemble's rate. threshold_rate: the highest rate that decodes at all.
    """

    spacing: float
    capacity: float
    price: float
    iterations: float
    threshold_rate: float
    ensemble: Ensemble


def format_table(entries: Iterable[Any]) -> str:
    """JSON with a line for each dataclass: the entries of this table, or those of the rotations'."""
    return "[\n" + ",\n".join(json.dumps(asdict(entry), separators=(",", ":")) for entry in entries) + "\n]\n"


@cache
def shipped_entries() -> tuple[Entry, ...]:
    """Return the table of ensembles for slices, which is read once."""
    entries = []
    for row in json.loads(TABLE_PATH.read_text(encoding="utf-8")):
        shape = row.pop("ensemble")
        shape |= {key: tuple(value) for key, value in shape.items() if isinstance(value, list)}
        entries.append(Entry(**row, ensemble=Ensemble(**shape)))
    return tuple(entries)
