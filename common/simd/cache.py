"""Numba's cache of compiled kernels, made safe against stale code, damaged files and a full disk."""

import contextlib
import hashlib
import pickle
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from ..files.writing import private_temporary_folder

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source_and_imports(path: Path) -> tuple[bytes, list[Path]]:
    source = path.read_bytes()
    imported = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source.decode()):
        place = path.parents[len(dots) - 1].joinpath(*module.split("."))
        modules = [place, *(place / name for name in re.findall(r"\w+", names))] if place.is_dir() else [place]
        imported += [file for each in modules if (file := each.with_suffix(".py")).is_file()]
    return source, imported


@cache
def sources_digest(path: Path) -> str:
    """Hash a module and all that it imports from its own package, however indirectly.

    A kernel can take helpers and constants from any of them, and Numba checks only the kernel's own file.
    """
    files = [path]
    for file in files:
        # Nothing from this module is compiled into a kernel.
        files += [each for each in _source_and_imports(file)[1] if each not in files and each != Path(__file__)]
    return hashlib.sha256(b"".join(_source_and_imports(file)[0] for file in files)).hexdigest()[:8]


class _CheckedFiles(caching.IndexDataCacheFile):
    """Stores each kernel with its key and a checksum. Without the key, a rebuilt index could give another one."""

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        with contextlib.suppress(OSError):  # The next process compiles it again.
            super().save(key, (key, zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        try:
            stored_key, checksum, content = super().load(key)
            return pickle.loads(content) if (stored_key, checksum) == (key, zlib.crc32(content)) else None
        except Exception:  # There is no entry, or a damaged one, which can raise anything.
            return None

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:
            return {}


class _CheckedCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        super().__init__(function)
        self._allocates = allocates
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first set up its whole compiler. Only a kernel that makes arrays needs any of that to run.
        if self._allocates:
            context.refresh()
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)


def keep_on_disk(compiled: Any, allocates: bool) -> None:
    """Give a Numba function a cache. If no folder can be written, it is compiled in each process."""
    try:
        compiled._cache = _CheckedCache(compiled.py_func, allocates)
    except RuntimeError:  # Neither the install nor the home folder can be written.
        usual_folder = numba.config.CACHE_DIR
        with contextlib.suppress(OSError, RuntimeError):
            numba.config.CACHE_DIR = str(private_temporary_folder() / "kernels")
            compiled._cache = _CheckedCache(compiled.py_func, allocates)
        numba.config.CACHE_DIR = usual_folder
