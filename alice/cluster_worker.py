"""What runs on a Dask worker."""

import contextlib
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.decoding.block import Block, Device, Outcome, decode_until_outcome
from ..common.decoding.context import Context
from ..common.decoding.cpu import CpuDevice
from ..common.simd.memory import keep_buffers_in_the_heap
from ..common.slicing.plan import Plan
from ..gpu.runtime import why_no_gpu

_KEPT_STALLED_BLOCKS = 8
_KEPT_RECONCILIATIONS = 2


@dataclass
class History:
    """A block's samples and all its parity so far, as one opaque argument that Dask neither searches nor hashes."""

    parts: list[np.ndarray]

    def arrays(self) -> list[np.ndarray]:
        return [np.array(part).view(np.uint8) for part in self.parts]


@dataclass(frozen=True)
class Setup:
    plan_json: str
    tables: tuple[np.ndarray, ...]
    hash_point: bytes


class _WorkerState:
    """What a worker keeps of one reconciliation. It is only a cache: any worker can redo any block from its history."""

    def __init__(self, setup: Setup) -> None:
        keep_buffers_in_the_heap()  # Dask's own setting does the opposite.
        tables = tuple(table.copy() for table in setup.tables)
        self.context = Context(Plan.model_validate_json(setup.plan_json), tables, setup.hash_point)
        self.stalled: OrderedDict[tuple[int, int], Block] = OrderedDict()
        self.device: Device = CpuDevice(self.context)
        self.device_lock: Any = contextlib.nullcontext()
        if why_no_gpu() is None:
            from ..gpu.device import STREAMS, open_devices

            self.device, self.device_lock = open_devices(self.context)[0], threading.Semaphore(STREAMS)

    def reserve(self) -> Any:
        while (workspace := self.device.reserve()) is None:
            with _lock:
                self.forget_beyond(len(self.stalled) - 1)
            time.sleep(0.005)
        return workspace

    def forget_beyond(self, count: int) -> None:
        while len(self.stalled) > max(count, 0):
            self.device.release(self.stalled.popitem(last=False)[1].workspace)


_lock = threading.Lock()
_states: OrderedDict[str, _WorkerState] = OrderedDict()


def advance(token: str, setup: Setup, index: int, history: History) -> tuple[Outcome, str]:
    """On a worker: the outcome of a block after all the parity in its history, and this worker's address."""
    from distributed import get_worker

    samples, first, *extras = history.arrays()
    with _lock:
        if token not in _states:
            _states[token] = _WorkerState(setup)
            while len(_states) > _KEPT_RECONCILIATIONS:
                _states.popitem(last=False)
        state = _states[token]
        block = state.stalled.pop((index, len(extras) - 1), None)
    if block:
        extras = extras[-1:]
    else:
        block = Block(state.context, index, samples.view(np.int16), first)
        block.workspace = state.reserve()
    with state.device_lock:
        outcome = decode_until_outcome(state.device, block)
        for parity in extras:
            block.add_parity(parity)
            outcome = decode_until_outcome(state.device, block)
    with _lock:
        if block.done:
            state.device.release(block.workspace)
        else:
            state.stalled[index, len(history.parts) - 2] = block
            state.forget_beyond(_KEPT_STALLED_BLOCKS)
    return outcome, get_worker().address


def forget(token: str) -> None:
    with _lock:
        _states.pop(token, None)
