"""Launching the CUDA decoder through CuPy. This code has not run on a GPU; the tests run it on a CPU stand-in."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.decoding.block import Attempt, Block
from ..common.decoding.context import Context
from ..common.errors import LinkError
from ..common.slicing.quantiser import empty_planes
from . import kernel
from .runtime import load_cupy

# Threads, each with a stream, that drive one device: while one batch is copied, the other is decoded.
STREAMS = 2
_MEMORY_SHARE = 0.8
_MOST_BLOCKS = 1024
_ALIGNMENT_BYTES = 256


def make_kernel(cupy: Any) -> Any:
    return cupy.RawKernel(kernel.SOURCE_PATH.read_text(encoding="utf-8"), kernel.NAME, options=kernel.OPTIONS)


def _section_bytes(context: Context) -> dict[str, int]:
    """The parts of one block's memory, each large enough for any of the codes with all its rows split."""
    codes, layout = context.all_codes, context.plan.layouts[0]
    length = max((code.length_bits for code in codes), default=0)
    return {
        "posteriors": 2 * length,
        "messages": 2 * max((code.edge_count for code in codes), default=0),
        "samples": 2 * layout.quadratures,
        "planes": empty_planes(len(layout.slices), layout.quadratures).nbytes,
        "row_starts": 4 * max((code.block_rows + code.block_columns + 1 for code in codes), default=0),
        "syndrome": 2 * length // 8,
        "decisions": length // 8,
        "result": 8,
    }


@dataclass
class _Slot:
    memory: Any
    # The slices below this one are on the device. None: so is nothing of the present block.
    slices_held: int | None = None


class GpuDevice:
    def __init__(self, cupy: Any, number: int, context: Context) -> None:
        self._cupy, self._number, self._context = cupy, number, context
        self._offsets, self._slot_bytes = {}, 0
        for name, size in _section_bytes(context).items():
            self._offsets[name] = self._slot_bytes
            self._slot_bytes += -(-size // _ALIGNMENT_BYTES) * _ALIGNMENT_BYTES
        self._spare: list[_Slot] = []
        self._slots = 0
        self._lock, self._thread = threading.Lock(), threading.local()
        with cupy.cuda.Device(number) as device:
            self._kernel = make_kernel(cupy)
            try:
                self._tables = [cupy.asarray(table) for table in context.tables]
                self._graphs = {
                    code: (cupy.asarray(code.columns), cupy.asarray(code.shifts)) for code in set(context.all_codes)
                }
                # Allocated now, so that running short later can only ever cost a slot.
                self._job_tables = [
                    cupy.empty(8 * len(kernel.JOB_FIELDS) * _MOST_BLOCKS, np.uint8) for _ in range(STREAMS)
                ]
            except cupy.cuda.memory.OutOfMemoryError as error:
                raise self._too_small() from error
            device.synchronize()
            free_bytes, _ = cupy.cuda.runtime.memGetInfo()
            free_bytes += cupy.get_default_memory_pool().free_bytes()
        self._most_slots = min(max(int(_MEMORY_SHARE * free_bytes / self._slot_bytes), 1), _MOST_BLOCKS)

    def _too_small(self) -> LinkError:
        needed_mib = self._slot_bytes / 2**20
        return LinkError(
            f"GPU {self._number} has no room for one block ({needed_mib:,.0f} MiB); "
            "lower --block-length or use --backend cpu"
        )

    @property
    def batch_blocks(self) -> int:
        return max(1, self._most_slots // STREAMS)

    def reserve(self) -> _Slot | None:
        with self._lock:
            if self._spare:
                return self._spare.pop()
            if self._slots >= self._most_slots:
                return None
            try:
                with self._cupy.cuda.Device(self._number):
                    slot = _Slot(self._cupy.empty(self._slot_bytes, np.uint8))
            except self._cupy.cuda.memory.OutOfMemoryError as error:
                if self._slots == 0:
                    raise self._too_small() from error
                self._most_slots = self._slots
                return None
            self._slots += 1
            return slot

    def release(self, slot: _Slot) -> None:
        with self._lock:
            self._spare.append(_Slot(slot.memory))

    def _section(self, slot: _Slot, name: str, size_bytes: int, skip_bytes: int = 0) -> Any:
        start = self._offsets[name] + skip_bytes
        return slot.memory[start : start + size_bytes]

    def _upload(self, slot: _Slot, name: str, array: np.ndarray, skip_bytes: int = 0) -> None:
        # From pageable memory the copy is staged before the call returns, so the array need not outlive it.
        self._section(slot, name, array.nbytes, skip_bytes).set(
            array.reshape(-1).view(np.uint8), stream=self._thread.stream
        )

    def _job(self, block: Block) -> list[int]:
        slot, code, index = block.workspace, block.code, block.slice_index
        plane_bytes = block.planes.shape[1]
        if slot.slices_held is None:
            self._upload(slot, "samples", block.samples)
        if (held := slot.slices_held or 0) < index:
            self._upload(slot, "planes", block.planes[held:index], held * plane_bytes)
        slot.slices_held = index
        self._upload(slot, "row_starts", block.row_starts)
        self._upload(slot, "syndrome", block.syndrome)
        columns, shifts = self._graphs[code]
        patience, max_iterations = block.limits
        fields = {name: slot.memory.data.ptr + offset for name, offset in self._offsets.items()} | {
            "table": self._tables[index].data.ptr,
            "columns": columns.data.ptr,
            "shifts": shifts.data.ptr,
            "plane_words": plane_bytes // 4,
            "quadratures": len(block.samples),
            "slice": index,
            "block_columns": code.block_columns,
            "rows": len(block.row_starts) - 1,
            "lift": code.lift,
            "narrow": self._context.tables[index].itemsize == 1,
            "fresh": block.fresh,
            "patience": patience,
            "max_iterations": max_iterations,
        }
        return [fields[name] for name in kernel.JOB_FIELDS]

    def _download(self, block: Block) -> Attempt:
        slot, stream = block.workspace, self._thread.stream
        iterations, unsatisfied = self._section(slot, "result", 8).get(stream=stream).view(np.int32).tolist()
        bits = self._section(slot, "decisions", block.code.length_bits // 8).get(stream=stream)
        attempt = Attempt(iterations, unsatisfied, bits)
        # A slice that is not right yet may yet be disclosed, and is then uploaded like any other disclosed one.
        slot.slices_held = block.slice_index + block.is_right(attempt)
        return attempt

    def attempt(self, blocks: Sequence[Block]) -> list[Attempt]:
        cupy = self._cupy
        with self._lock:
            table = self._job_tables.pop()
        try:
            with cupy.cuda.Device(self._number):
                if not hasattr(self._thread, "stream"):
                    self._thread.stream = cupy.cuda.Stream(non_blocking=True)
                with self._thread.stream as stream:
                    jobs = np.array([self._job(block) for block in blocks], np.uint64).reshape(-1).view(np.uint8)
                    table[: len(jobs)].set(jobs, stream=stream)
                    threads = min(max(block.code.lift for block in blocks), kernel.MAX_THREADS)
                    self._kernel((len(blocks),), (threads,), (table,))
                    stream.synchronize()
                    return [self._download(block) for block in blocks]
        except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
            raise LinkError(f"GPU {self._number} failed: {error}") from error
        finally:
            with self._lock:
                self._job_tables.append(table)


def open_devices(context: Context) -> list[GpuDevice]:
    cupy = load_cupy()
    return [GpuDevice(cupy, number, context) for number in range(cupy.cuda.runtime.getDeviceCount())]
