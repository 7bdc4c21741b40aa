"""A key on its way to disk: written in full before the peer is told so, and named only when the run has succeeded."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import psutil

from ..errors import InputError, LinkError

_UNCONFIRMED = ".unconfirmed"


def prepare_key_path(path: Path) -> None:
    """Refuse at once a place that cannot take the key, and clear what a killed run left there."""
    for taken in (path, path.with_name(path.name + _UNCONFIRMED)):
        if os.path.lexists(taken):
            raise InputError(f"{taken} already exists, and a key is never overwritten; move it or choose another --out")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
        for stale in path.parent.glob(f".{path.name}.*.staged"):
            owner = stale.suffixes[-2][1:]
            if owner.isdecimal() and not psutil.pid_exists(int(owner)):
                stale.unlink()
    except OSError as error:
        raise InputError(f"cannot write to {path.parent}: {error.strerror}") from error


class StagedFile:
    """On Linux the staged file has no name, so no kill can leave part of a key behind."""

    def __init__(self, path: Path, parts: Iterable[np.ndarray]) -> None:
        self._path, self._descriptor = path, -1
        self._named: Path | None = None
        try:
            self._descriptor = self._open()
            with os.fdopen(self._descriptor, "wb", closefd=False) as file:
                file.writelines(part.data for part in parts)
            os.fsync(self._descriptor)
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise LinkError(f"cannot write {path}: {error.strerror}") from error
            raise

    def _open(self) -> int:
        if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
            try:
                return os.open(self._path.parent, os.O_TMPFILE | os.O_WRONLY, 0o600)
            except OSError:
                pass  # Not every file system has unnamed files.
        self._named = self._path.with_name(f".{self._path.name}.{os.getpid()}.staged")
        return os.open(self._named, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600)

    def commit(self, confirmed: bool = True) -> Path:
        path = self._path if confirmed else self._path.with_name(self._path.name + _UNCONFIRMED)
        try:
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                # A link, unlike a rename, fails if the name is taken.
                os.link(self._named or f"/proc/self/fd/{self._descriptor}", path.name, dst_dir_fd=folder)
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            raise LinkError(f"cannot create {path}: {error.strerror}") from error
        return path

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        if self._named:
            self._named.unlink(missing_ok=True)
