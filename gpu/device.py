"""Launching the CUDA decoder through CuPy. This code has not run on a GPU; the tests run it on a CPU stand-in."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.errors import Cause, MachineError
from ..common.samples.selection import pack
from ..reconciliation.decoding.interface import Attempt, Graph, Task
from ..reconciliation.decoding.schedule import RESTING_DEGREE
from . import kernel
from .runtime import load_cupy

# Threads, each with a stream, that drive one device: while one batch is copied, the other is decoded.
STREAMS = 2
_MEMORY_SHARE = 0.8
_MOST_BLOCKS = 1024
_ALIGNMENT_BYTES = 256
_TALLY_BYTES = 120
# A display's watchdog ends a launch after about two seconds. These limits on a launch's edge updates, in all and in
# one thread, allow 0.5 ns and 1 µs for each, which is an estimate for a GTX 1060.
MOST_LAUNCH_UPDATES = 1 << 30
MOST_THREAD_UPDATES = 1 << 19
# A turn is a count of the unsatisfied checks and the iterations up to the next. This is its most updates of an edge.
_UPDATES_PER_TURN = 4


def _section_bytes(graph: Graph) -> dict[str, int]:
    """The parts of one block's memory. There is a row split at most for each block column, own columns included."""
    code = graph.code
    own_columns = graph.extension.block_rows if graph.extension else 0
    splits = code.block_columns + own_columns
    rows = min(code.block_rows + splits, len(code.columns))
    extension_rows = own_columns and own_columns + splits
    return {
        "posteriors": 2 * code.length_bits,
        "messages": 2 * graph.block_edges * code.lift,
        "weights": 2 * extension_rows * code.lift,
        "extension_starts": 4 * (extension_rows + 1),
        "row_starts": 4 * (rows + 1),
        "syndrome": rows * code.lift // 8,
        "known": 2 * code.length_bits // 8,
        "decisions": code.length_bits // 8,
        "awake_until": 4 * code.block_columns,
        "tally": _TALLY_BYTES,
    }


def _turn_updates(task: Task) -> int:
    return _UPDATES_PER_TURN * task.graph.block_edges * task.graph.code.lift


@dataclass
class _Slot:
    memory: Any
    narrow: bool = False


class GpuDevice:
    """Memory is taken a block at a time, as it is needed, so that several processes can share a device."""

    def __init__(self, cupy: Any, number: int, graphs: list[Graph]) -> None:
        self._cupy = cupy
        self._number = number
        self._offsets = {}
        self._slot_bytes = 0
        sections = [_section_bytes(graph) for graph in graphs]
        for name in sections[0] if graphs else ():
            self._offsets[name] = self._slot_bytes
            size = max(each[name] for each in sections)
            self._slot_bytes += -(-size // _ALIGNMENT_BYTES) * _ALIGNMENT_BYTES
        self._spare: list[_Slot] = []
        self._slots = 0
        self._lock = threading.Lock()
        self._thread = threading.local()
        with self._failures_named(), cupy.cuda.Device(number) as device:
            self._kernel = self._compile()
            self._graphs = {graph: self._upload_graph(graph) for graph in dict.fromkeys(graphs)}
            # Allocated now, so that running short later can only ever cost a slot.
            table_bytes = 8 * (1 + len(kernel.JOB_FIELDS) * _MOST_BLOCKS)
            self._job_tables = [cupy.empty(table_bytes, np.uint8) for _ in range(STREAMS)]
            self._multiprocessors = device.attributes["MultiProcessorCount"]
            device.synchronize()
            free_bytes, _ = cupy.cuda.runtime.memGetInfo()
            free_bytes += cupy.get_default_memory_pool().free_bytes()
        self._most_slots = min(max(int(_MEMORY_SHARE * free_bytes / max(self._slot_bytes, 1)), 1), _MOST_BLOCKS)

    @contextmanager
    def _failures_named(self) -> Iterator[None]:
        cupy = self._cupy
        try:
            yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            text = f"has no room for one block ({self._slot_bytes / 2**20:,.0f} MiB)"
            raise MachineError(f"GPU {self._number} {text}; lower --block-length", Cause.GPU) from error
        except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
            raise MachineError(f"GPU {self._number} failed: {error}", Cause.GPU) from error

    def _compile(self) -> Any:
        """For this device now, since each card may need a build of its own."""
        compiled = kernel.make_kernel(self._cupy)
        try:
            compiled.compile()
        except Exception as error:  # CuPy has a type for each way in which this can fail.
            raise MachineError(
                f"the CUDA decoder does not compile for GPU {self._number}: {error}", Cause.GPU
            ) from error
        return compiled

    def _upload_graph(self, graph: Graph) -> dict[str, Any]:
        codes = zip(("origins", "extension_origins"), graph, strict=True)
        return {name: self._cupy.asarray(code.columns * code.lift + code.shifts) for name, code in codes if code}

    @property
    def batch_blocks(self) -> int:
        """Each stream's share of the blocks that fit in the device's memory."""
        return max(1, self._most_slots // STREAMS)

    def reserve(self) -> _Slot | None:
        """Return device memory for one more block, or None if there is no room just now."""
        with self._lock:
            if self._spare:
                return self._spare.pop()
            if self._slots >= self._most_slots:
                return None
            with self._failures_named(), self._cupy.cuda.Device(self._number):
                try:
                    slot = _Slot(self._cupy.empty(self._slot_bytes, np.uint8))
                except self._cupy.cuda.memory.OutOfMemoryError:
                    if self._slots == 0:
                        raise
                    self._most_slots = self._slots
                    return None
            self._slots += 1
            return slot

    def release(self, slot: _Slot) -> None:
        """Keep a finished block's memory for the next one."""
        with self._lock:
            self._spare.append(slot)

    def _section(self, slot: _Slot, name: str, size_bytes: int) -> Any:
        return slot.memory[self._offsets[name] : self._offsets[name] + size_bytes]

    def _upload(self, slot: _Slot, name: str, array: np.ndarray) -> None:
        # From pageable memory the copy is staged before the call returns, so the array need not outlive it.
        self._section(slot, name, array.nbytes).set(array.reshape(-1).view(np.uint8), stream=self._thread.stream)

    def _job(self, task: Task, slot: _Slot) -> dict[str, int]:
        """Upload a task, and return the fields of its struct Job."""
        code = task.graph.code
        rows = task.extension_rows
        if task.start:
            llrs = np.empty(code.length_bits, task.start.dtype)
            slot.narrow = task.start.dtype.itemsize == 1
            task.start.write_llrs(llrs, code.lift)
            self._upload(slot, "posteriors", llrs)
        if rows:
            self._upload(slot, "extension_starts", rows.row_starts)
            self._upload(slot, "weights", rows.weights)
        if task.known:
            known = np.zeros((2, code.length_bits), bool)
            known[0, task.known[0]] = True
            known[1, task.known[0]] = task.known[1]
            self._upload(slot, "known", pack(known))
        self._upload(slot, "row_starts", task.row_starts)
        self._upload(slot, "syndrome", task.syndrome)
        restless = np.bincount(code.columns, minlength=code.block_columns) < RESTING_DEGREE
        self._upload(slot, "awake_until", restless.astype(np.uint32) * np.iinfo(np.uint32).max)
        self._upload(slot, "tally", np.zeros(_TALLY_BYTES, np.uint8))
        fields = {name: slot.memory.data.ptr + offset for name, offset in self._offsets.items()}
        fields |= {name: array.data.ptr for name, array in self._graphs[task.graph].items()}
        fields |= {
            "block_columns": code.block_columns,
            "rows": len(task.row_starts) - 1,
            "extension_rows": len(rows.row_starts) - 1 if rows else 0,
            "faint": bool(rows and rows.is_faint),
            "lift": code.lift,
            "lift_bits": code.lift.bit_length() - 1,
            "narrow": slot.narrow,
            "fresh": task.start is not None,
            "has_known": task.known is not None,
            "patience": task.limits[0],
            "max_iterations": task.limits[1],
        }
        return fields

    def _tally(self, slot: _Slot) -> list[int]:
        """A word's iterations, its unsatisfied checks, and whether it needs another launch."""
        return self._section(slot, "tally", _TALLY_BYTES).get(stream=self._thread.stream).view(np.int64)[:3].tolist()

    def _download(self, task: Task, slot: _Slot) -> Attempt:
        iterations, unsatisfied, _ = self._tally(slot)
        bits = self._section(slot, "decisions", task.graph.code.length_bits // 8).get(stream=self._thread.stream)
        return Attempt(iterations, unsatisfied, bits)

    def _team(self, work: Sequence[tuple[Task, _Slot]]) -> tuple[int, int]:
        """The thread blocks that share each word, and their threads. A small batch gets more, to fill the card."""
        row_threads = max(task.graph.code.lift // kernel.THREAD_CHECKS for task, _ in work)
        threads = min(max(row_threads, 32), kernel.MAX_THREADS)
        room = self._multiprocessors * kernel.LEAST_BLOCKS_AT_ONCE // STREAMS // len(work)
        return max(min(row_threads // threads, room, self._multiprocessors), 1), threads

    def _launch(self, work: Sequence[tuple[Task, _Slot]], jobs: list[dict[str, int]], table: Any) -> None:
        """Give each word as many turns as are safe from a watchdog, and at least one."""
        team, threads = self._team(work)
        updates = [_turn_updates(task) for task, _ in work]
        turns = max(min(MOST_LAUNCH_UPDATES // sum(updates), MOST_THREAD_UPDATES * team * threads // max(updates)), 1)
        words = [0, *((job | {"turns": turns}).get(name, 0) for job in jobs for name in kernel.JOB_FIELDS)]
        table[: 8 * len(words)].set(np.array(words, np.uint64).view(np.uint8), stream=self._thread.stream)
        self._kernel((len(work) * team,), (threads,), (table, np.int32(team)))
        self._thread.stream.synchronize()

    def _decode(self, work: Sequence[tuple[Task, _Slot]], table: Any) -> None:
        jobs = [self._job(*each) for each in work]
        most_words = max(MOST_LAUNCH_UPDATES // max(_turn_updates(task) for task, _ in work), 1)
        waiting = list(range(len(work)))
        while waiting:
            launched = waiting[:most_words]
            self._launch([work[index] for index in launched], [jobs[index] for index in launched], table)
            for index in launched:
                jobs[index] |= {"fresh": False, "has_known": False}
            waiting = waiting[most_words:] + [index for index in launched if self._tally(work[index][1])[2]]

    def attempt(self, work: Sequence[tuple[Task, _Slot]]) -> list[Attempt]:
        """Decode a batch of words on this thread's stream, in launches that are short enough for a watchdog."""
        cupy = self._cupy
        with self._lock:
            table = self._job_tables.pop()
        try:
            with self._failures_named(), cupy.cuda.Device(self._number):
                if not hasattr(self._thread, "stream"):
                    self._thread.stream = cupy.cuda.Stream(non_blocking=True)
                with self._thread.stream:
                    self._decode(work, table)
                    return [self._download(*each) for each in work]
        finally:
            with self._lock:
                self._job_tables.append(table)


def device_count() -> int:
    """Return the number of CUDA devices that this process can see."""
    return load_cupy().cuda.runtime.getDeviceCount()


def open_device(number: int, graphs: list[Graph]) -> GpuDevice:
    """Compile the decoder for one device, and upload these graphs to it."""
    return GpuDevice(load_cupy(), number, graphs)
