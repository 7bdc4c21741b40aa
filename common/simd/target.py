"""What the CPU that Numba compiles for can do, and the options that every kernel shares."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.dispatcher import Dispatcher

from ..files.writing import private_temporary_folder


def enabled_features(triple: str) -> frozenset[str]:
    features = numba.config.CPU_FEATURES  # Empty under NUMBA_CPU_NAME=generic.
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
        # LLVM lists nothing for Apple silicon, all of which has these, and compiles for it by its CPU's name.
        if not features and triple.startswith(("arm64-apple", "aarch64-apple")):
            features = "+neon,+aes"
    return frozenset(name[1:] for name in features.split(",") if name.startswith("+"))


FEATURES = enabled_features(llvmlite.binding.get_process_triple())
ARCHITECTURE = llvmlite.binding.get_process_triple().split("-")[0]


@cache
def _sources_digest(folder: Path) -> str:
    """Of the files that a kernel in this folder can take code or constants from: its neighbours, and this package."""
    vectors = sorted(Path(__file__).parent.glob("*.py"))
    neighbours = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    used = [*(path.read_bytes() for path in vectors), *(text for text in neighbours if b".simd." in text)]
    return hashlib.sha256(b"".join(used)).hexdigest()[:8]


def _folders_used_by(function: Callable[..., Any]) -> list[Path]:
    """Its own folder, and those of the kernels and helpers that its module has imported."""
    helpers = (value.py_func for value in function.__globals__.values() if isinstance(value, Dispatcher))
    return sorted({Path(each.__code__.co_filename).parent for each in (function, *helpers)})


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep on disk, and release the GIL so that heartbeats and other workers go on."""
    # Numba checks only the kernel's own file, so after an upgrade it could load one that holds an old helper.
    function.__qualname__ += "_" + "".join(map(_sources_digest, _folders_used_by(function)))
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # Neither the install nor the home folder can be written.
        usual_folder = numba.config.CACHE_DIR
        with contextlib.suppress(OSError, RuntimeError):  # With no private folder either, there is no cache.
            numba.config.CACHE_DIR = str(private_temporary_folder() / "kernels")
            compiled.enable_caching()
        numba.config.CACHE_DIR = usual_folder
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of kernels. It allocates nothing, so it can do without reference counts."""
    return numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function)
