"""A user's own loss against time, or a range track with loss against range."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..common.files.table import read_table
from ..common.settings.world import LossTableSettings
from .geometry import Track

_NAMES = {
    "time": r"time|zeit|temps|^t\b|^sec",
    "range": r"range|dist",
    "elevation": r"elev|^el\b",
    "loss": r"loss|atten|db|effic|transm|^eta\b",
}
_SCALES = {
    "time": {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0},
    "range": {"m": 1e-3},
    "elevation": {"rad": 180 / np.pi, "radians": 180 / np.pi},
}


@dataclass(frozen=True)
class _Column:
    name: str
    values: np.ndarray


def _read_columns(path: Path, axis: str, quantity: str) -> tuple[dict[str, _Column], np.ndarray]:
    """The columns that can be named, sorted along `axis`, and the line of each row."""
    table = read_table(path)
    rows, width = table.values.shape
    if rows < 2 or width < 2:
        raise InputError(f"{path} needs at least two rows and two columns, {axis} and {quantity}")
    names = [re.sub(r"[\s_]+", " ", name.lower()) for name in table.header] or [""] * width
    places: dict[str, int] = {}
    for kind, pattern in _NAMES.items():
        matches = [
            index for index, name in enumerate(names) if re.search(pattern, name) and index not in places.values()
        ]
        matches = [index for index in matches if "total" in names[index]] or matches
        if len(matches) > 1 and kind in (axis, quantity):
            raise InputError(f"{path}: more than one column could be the {kind}; keep one, or name one 'total'")
        if matches:
            places[kind] = matches[0]
    if axis == "time" and "time" not in places and "range" in places and quantity == "loss":
        raise InputError(f"{path} gives loss against range, so it needs a range track too (--range-track FILE)")
    for kind in (axis, quantity):
        unnamed = [index for index in range(width) if index not in places.values()]
        if kind not in places and (width > 2 or not unnamed):
            raise InputError(f"{path}: cannot tell which column is the {kind}; name it in a header line")
        places.setdefault(kind, unnamed[0] if unnamed else 0)
    if (bad := np.flatnonzero(~(np.abs(table.values[:, list(places.values())]) < 1e15).all(axis=1))).size:
        raise InputError(f"{path}, line {table.lines[bad[0]]}: a value is NaN or infinite")
    order = np.argsort(table.values[:, places[axis]], kind="stable")
    values, lines = table.values[order], table.lines[order]
    same_place, same_row = np.diff(values[:, places[axis]]) == 0, (np.diff(values, axis=0) == 0).all(axis=1)
    if (clash := np.flatnonzero(same_place & ~same_row)).size:
        raise InputError(
            f"{path}: lines {lines[clash[0]]} and {lines[clash[0] + 1]} have the same {axis} and different values"
        )
    if same_place.all():
        raise InputError(f"{path} has only one {axis}")
    columns = {}
    for kind, index in places.items():
        scales = [_SCALES.get(kind, {}).get(word) for word in re.findall(r"[a-z]+", names[index])]
        columns[kind] = _Column(names[index], values[:, index] * next(filter(None, scales), 1.0))
    return columns, lines


def _transmissivity(path: Path, column: _Column, lines: np.ndarray, unit: str) -> np.ndarray:
    name, values = column.name, column.values
    if unit == "auto":
        if "db" in name or values.max() <= 0 > values.min():
            unit = "db"
        elif re.search(r"effic|transm|linear|^eta\b", name):
            unit = "linear"
        elif values.max() > 1 and "%" not in name:
            unit = "db"
        else:
            raise InputError(
                f"{path}: the losses could be in dB or linear; say which with --loss-unit or loss_table.unit"
            )
    if unit == "db":
        if values.min() < 0 < values.max():
            raise InputError(
                f"{path}, line {lines[np.argmin(values)]}: the dB values change sign, and a link has no gain"
            )
        return 10 ** (-np.minimum(np.abs(values), 300) / 10)
    values = values / 100 if "%" in name else values
    if (bad := np.flatnonzero((values < 0) | (values > 1))).size:
        raise InputError(f"{path}, line {lines[bad[0]]}: a transmissivity of {values[bad[0]]:g} is not between 0 and 1")
    return values


def read_loss_table(settings: LossTableSettings) -> tuple[Track, np.ndarray]:
    """The track, and the transmissivity at each of its times."""
    path = Path(settings.file)
    columns, lines = _read_columns(path, "range" if settings.range_track_file else "time", "loss")
    transmissivity = _transmissivity(path, columns["loss"], lines, settings.unit)
    if settings.range_track_file:
        known_km = columns["range"].values
        columns, lines = _read_columns(Path(settings.range_track_file), "time", "range")
        range_km = columns["range"].values
        # A track may overshoot the table by the rounding of its last row, and no more.
        if (outside := np.flatnonzero((range_km < 0.99 * known_km[0]) | (range_km > 1.01 * known_km[-1]))).size:
            raise InputError(
                f"{settings.range_track_file}, line {lines[outside[0]]}: "
                f"a range of {range_km[outside[0]]:g} km is outside "
                f"{path}, which covers {known_km[0]:g} to {known_km[-1]:g} km"
            )
        transmissivity = np.interp(range_km, known_km, transmissivity)
    time_s = columns["time"].values
    known = (columns[kind].values if kind in columns else None for kind in ("elevation", "range"))
    return Track(time_s - time_s[0], *known), transmissivity  # type: ignore[arg-type]
