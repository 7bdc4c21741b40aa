"""What the CPU that Numba compiles for can do, and the options that every kernel shares."""

from collections.abc import Callable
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


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep on disk, and release the GIL so that heartbeats and other workers go on."""
    return numba.njit(nogil=True, cache=True, error_model="numpy")(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of kernels. It allocates nothing, so it can do without reference counts."""
    return numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function)
