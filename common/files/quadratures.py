"""Finding the two quadratures of each signal in a recorded file."""

import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .layouts import DataLayout
from .table import read_table
from .text import read_bytes, read_json, read_text

# Two arrays of one shape. Row after row, they are the q and the p of the signals in time order.
Quadratures = tuple[np.ndarray, np.ndarray]

_ROLE_NAMES = {"alice": ("x", "alice", "a", "tx", "symbols"), "bob": ("y", "bob", "b", "rx")}
_PART_NAMES = (("q", "p"), ("x", "p"), ("i", "q"), ("re", "im"), ("real", "imag"))
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def _pick(path: Path, arrays: Mapping[str, Any], role: str, variable: str | None) -> Any:
    names = [name for name in arrays if not name.startswith(("__", "#"))]
    folded = {name.lower(): name for name in names}
    listing = ", ".join(names[:12]) or "nothing"
    if variable:
        if variable not in names:
            raise InputError(f"{path} has no variable {variable!r}; it holds {listing}")
        return arrays[variable]
    for first, second in _PART_NAMES:
        if first in folded and second in folded:
            q, p = (np.asarray(arrays[folded[name]]).ravel() for name in (first, second))
            if len(q) != len(p):
                raise InputError(f"{path}: {first} has {len(q)} values and {second} has {len(p)}")
            return np.stack([q, p], axis=1)
    found = [folded[name] for name in _ROLE_NAMES[role] if name in folded]
    found = found or [name for name in names if np.size(arrays[name]) > 1]
    if len(found) != 1:
        raise InputError(f"{path} holds {listing}; say which is {role.title()}'s with --{role}-variable")
    return arrays[found[0]]


def _read_matlab(path: Path, head: bytes, role: str, variable: str | None) -> Any:
    if _HDF5_MARK not in (head[:8], head[512:520]):
        import scipy.io

        return _pick(path, scipy.io.loadmat(path), role, variable)
    import h5py

    with h5py.File(path, "r") as file:
        local = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        datasets = {name: file[name] for name in local if isinstance(file[name], h5py.Dataset)}
        array = np.asarray(_pick(path, datasets, role, variable))
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    return array.T if head.startswith(b"MATLAB") else array  # MATLAB stores its axes in reverse.


def _read_json(path: Path, role: str, variable: str | None) -> np.ndarray:
    content = read_json(path)
    try:
        if isinstance(content, dict):
            content = _pick(path, content, role, variable)
        return np.asarray(content, dtype=float)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path} is not a JSON list of numbers or of equally long lists of numbers") from error


def _read_columns(path: Path) -> np.ndarray:
    table = read_table(path, single_column_allowed=True)
    values, names = table.values, tuple(re.sub(r"[\W_].*", "", name.lower()) for name in table.header)
    if (bad := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
        raise InputError(f"{path}, line {table.lines[bad[0]]}: NaN or infinite value, one of {bad.size} such lines")
    if values.shape[1] in (2, 3) and len(values) > 2 and np.all(np.diff(values[:, 0]) > 0):
        values, names = values[:, 1:], names[1:]  # An index or a time.
    if len(names) == 1 and names[0] != "x" and any(names[0] in pair for pair in _PART_NAMES):
        raise InputError(f"{path} has only the column {names[0]}, and heterodyne data needs both quadratures")
    return values[:, ::-1] if names[::-1] in _PART_NAMES else values


def _read_array(path: Path, role: str, variable: str | None) -> np.ndarray:
    head = read_bytes(path, 1024)
    if not head:
        raise InputError(f"{path} is empty")
    matlab = head.startswith(b"MATLAB") or _HDF5_MARK in (head[:8], head[512:520])
    if not (matlab or head.startswith((b"\x93NUMPY", b"PK"))):
        is_json = path.suffix.lower() == ".json" or (
            path.stat().st_size < 1 << 26 and re.match(r'\s*(\[\s*[-\d\[]|\{\s*")', read_text(path))
        )
        return _read_json(path, role, variable) if is_json else _read_columns(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if matlab:
                return np.asarray(_read_matlab(path, head, role, variable))
            if head.startswith(b"PK"):
                with zipfile.ZipFile(path) as archive:
                    if not all(name.endswith(".npy") for name in archive.namelist()):
                        raise InputError(f"{path} is a zip file or a workbook, and not an .npz; save it as CSV or .npy")
                with np.load(path, allow_pickle=False) as arrays:
                    return np.asarray(_pick(path, arrays, role, variable))
            return np.load(path, mmap_mode="r", allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # These libraries raise many types for a damaged file.
        raise InputError(f"{path} is damaged, or holds Python objects and not numbers: {error}") from error


def _guess_layout(path: Path, array: np.ndarray, het_convention: bool) -> DataLayout:
    if array.dtype.kind == "c":
        return "complex"
    if array.ndim == 2 and array.shape[1] == 2:
        return "columns"
    if het_convention and array.ndim == 2:
        return "halves"
    if sum(length > 1 for length in array.shape) <= 1:
        return "interleaved"
    if array.ndim == 2 and array.shape[0] == 2:
        return "rows"
    raise InputError(
        f"{path}: an array of shape {array.shape} has an ambiguous layout; give --layout halves (each row all q, "
        "then all p) or --layout interleaved (q, p, q, p, …)"
    )


def _is_het_file(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return {"x.npy", "y.npy"} <= {name.lower() for name in archive.namelist()}


def read_quadratures(path: Path, role: str, layout: DataLayout = "auto", variable: str | None = None) -> Quadratures:
    """Views into the file's array, which for .npy is mapped and not read."""
    array = _read_array(path, role, variable)
    if array.dtype.kind not in "fiuc":
        raise InputError(f"{path} holds {array.dtype} values, and not real or complex numbers")
    if array.size == 0 or array.ndim not in (1, 2):
        raise InputError(f"{path} holds an array of shape {array.shape}, which is not a list of signals")
    if layout == "auto":
        layout = _guess_layout(path, array, _is_het_file(path))
    if (layout == "complex") != (array.dtype.kind == "c"):
        raise InputError(f"{path} holds {array.dtype} values, which do not suit --layout {layout}")
    rows = array.reshape(1, -1) if array.ndim == 1 or array.shape[1] == 1 else array
    if layout == "complex":
        return rows.real, rows.imag
    if layout in ("columns", "rows"):
        pair = rows.T if layout == "columns" else rows
        if len(pair) != 2:
            raise InputError(f"{path} holds an array of shape {array.shape}, which does not have two {layout}")
        return pair[:1], pair[1:]
    half, odd = divmod(rows.shape[1], 2)
    if odd:
        raise InputError(f"{path} has rows of {rows.shape[1]} values, an odd number, so they do not pair up as q and p")
    return (rows[:, :half], rows[:, half:]) if layout == "halves" else (rows[:, 0::2], rows[:, 1::2])
