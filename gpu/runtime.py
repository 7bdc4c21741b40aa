"""Finding out whether a GPU can be used."""

import ctypes
import importlib.util
import sys
import warnings
from typing import Any


def load_cupy() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cupy
    return cupy


def _has_driver() -> bool:
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


def why_no_gpu() -> str | None:
    """What is missing, or None if the decoder compiles and loads on a device."""
    if "cupy" not in sys.modules:
        if importlib.util.find_spec("cupy") is None:
            return "CuPy is not installed; install the gpu extra"
        if not _has_driver():  # Importing CuPy to find this out would slow every run's start.
            return "no NVIDIA driver was found (libcuda.so.1)"
    try:
        cupy = load_cupy()
    except ImportError as error:
        return f"CuPy cannot be loaded: {str(error).strip().splitlines()[-1]}"
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return "no CUDA device is visible"
    except cupy.cuda.runtime.CUDARuntimeError as error:
        missing = "no CUDA device is visible" if "NoDevice" in str(error) else "the NVIDIA driver is missing or too old"
        return f"{missing} ({error})"
    from .device import make_kernel

    try:
        make_kernel(cupy).compile()
    except Exception as error:  # NVRTC may be missing, or too new for the device, and CuPy has a type for each way.
        return f"the CUDA decoder does not compile for this device: {error}"
    return None
