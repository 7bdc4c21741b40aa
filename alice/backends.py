"""Choosing where Alice's decoders run."""

import os
from collections.abc import Callable

from ..common.decoding.context import Context
from ..common.decoding.cpu import CpuDevice
from ..common.decoding.interface import Backend, DecoderPool
from ..common.errors import InputError
from ..common.settings.protocol import RunSettings
from ..gpu.runtime import why_no_gpu
from .pool import ThreadPool

# A seeded run must not depend on the machine, so its block length is planned for a fixed number of decoders.
_SEEDED_DECODERS = 2
_GPU_DECODERS = 64


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuBackend:
    name = "cpu"

    def __init__(self, workers: int) -> None:
        self._workers = self.planned_decoders = workers

    def open_pool(self, context: Context, notify: Callable[[], None]) -> DecoderPool:
        return ThreadPool(context, [CpuDevice(context)] * self._workers, notify)

    def close(self) -> None:
        """Threads end with their pool."""


class GpuBackend:
    name = "gpu"
    planned_decoders = _GPU_DECODERS

    def open_pool(self, context: Context, notify: Callable[[], None]) -> DecoderPool:
        from ..gpu.device import STREAMS, open_devices

        return ThreadPool(context, [device for device in open_devices(context) for _ in range(STREAMS)], notify)

    def close(self) -> None:
        """Device memory goes with its pool."""


def open_backend(settings: RunSettings) -> Backend:
    workers = settings.workers or available_cores()
    backend: Backend
    if settings.backend == "dask" or settings.scheduler:
        from .cluster_pool import DaskBackend

        backend = DaskBackend(settings, workers)
    elif settings.backend == "cpu":
        backend = CpuBackend(workers)
    elif (missing := why_no_gpu()) is None:
        backend = GpuBackend()
    elif settings.backend == "gpu":
        raise InputError(f"--backend gpu cannot be used: {missing}")
    else:
        backend = CpuBackend(workers)
    if settings.seed is not None:
        backend.planned_decoders = _SEEDED_DECODERS
    return backend
