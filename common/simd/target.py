"""What the CPU that Numba compiles for can do, and the options that every kernel shares."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba


def _enabled_features() -> frozenset[str]:
    features = numba.config.CPU_FEATURES  # Empty under NUMBA_CPU_NAME=generic.
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return frozenset(name[1:] for name in features.split(",") if name.startswith("+"))


FEATURES = _enabled_features()
ARCHITECTURE = llvmlite.binding.get_process_triple().split("-")[0]
# LLVM splits a vector that is wider than the registers, so 16 lanes suit SSE2 and NEON too.
INT16_LANES = 32 if "avx512bw" in FEATURES else 16


def _sources_digest(folder: Path) -> str:
    """Of every file that a kernel can take code or constants from."""
    sources = ((path, path.read_bytes()) for path in sorted(folder.glob("*/*.py")))
    used = (text for path, text in sources if path.parent.name == "simd" or b"..simd" in text)
    return hashlib.sha256(b"".join(used)).hexdigest()[:8]


_SOURCES = _sources_digest(Path(__file__).parents[1])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep on disk, and release the GIL so that heartbeats and other workers go on."""
    # Numba checks only the kernel's own file, so after an upgrade it could load one that holds an old helper.
    function.__qualname__ += f"_{_SOURCES}"
    return numba.njit(nogil=True, cache=True, error_model="numpy")(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of kernels. It allocates nothing, so it can do without reference counts."""
    return numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function)
