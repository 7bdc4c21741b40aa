"""Writing files so that a reader sees the whole of one or none of it."""

import csv
import io
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..errors import InputError


def cache_folder() -> Path:
    if chosen := os.environ.get("CVQKD_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cvqkd"


def write_atomically(path: Path, content: bytes, mode: int = 0o644, replace: bool = True) -> None:
    """Without `replace`, a file that is already there raises FileExistsError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".partial")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            os.fchmod(descriptor, mode)
        (os.replace if replace else os.link)(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def write_output(path: Path, content: bytes | str) -> None:
    """Write a file that the user asked for, with a plain message if that cannot be done."""
    try:
        write_atomically(path, content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def csv_text(rows: Iterable[Mapping[str, object]]) -> str:
    """A table in which no text can be taken for a spreadsheet formula."""
    table = [
        {
            key: f"'{cell}" if isinstance(cell, str) and cell[:1] in tuple("=+-@\t\r") else cell
            for key, cell in row.items()
        }
        for row in rows
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in table for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(table)
    return text.getvalue()
