"""Buffers for vector kernels."""

import numpy as np
from numpy.typing import DTypeLike

_CACHE_LINE_BYTES = 64


def aligned_zeros(length: int, dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line, so that whole vectors never straddle two."""
    size_bytes = length * np.dtype(dtype).itemsize
    raw = np.zeros(size_bytes + _CACHE_LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[start : start + size_bytes].view(dtype)
