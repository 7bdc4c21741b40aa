"""What runs on a Dask worker."""

import contextlib
import copy
import logging
import os
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from ..common.simd.allocation import keep_buffers_in_the_heap
from ..gpu.device import STREAMS, device_count
from ..gpu.fallback import DeviceWithFallback
from ..gpu.runtime import why_no_gpu
from ..reconciliation.decoding.cpu import CpuDevice
from ..reconciliation.decoding.interface import Block, Context, Decoded, Device, Outcome, decode_until_outcome
from ..reconciliation.warm import load_decoders, load_encoders

_KEPT_STALLED_BLOCKS = 16
_KEPT_RECONCILIATIONS = 2


class Order:
    """One task's blocks, as one opaque argument that Dask neither searches nor hashes.

    A block's history is its samples, its first parity, and all its extra parity so far.
    """

    def __init__(self, release: str, token: str, context: Context, histories: dict[int, list[np.ndarray]]) -> None:
        self.release = release
        self.token = token
        self.context = context
        self.histories = histories


@dataclass
class _Held:
    block: Block
    workspace: Any


class _WorkerState:
    """What a worker keeps of one reconciliation. It is only a cache: any worker can redo any block from its history."""

    def __init__(self, order: Order) -> None:
        if order.release != version("cvqkd"):
            raise RuntimeError(f"a worker has cvqkd {version('cvqkd')}, and needs version {order.release}")
        keep_buffers_in_the_heap()  # Dask's own setting does the opposite.
        self.context = copy.deepcopy(order.context)  # Arrays that have just arrived may be read-only.
        self.stalled: OrderedDict[tuple[int, int], _Held] = OrderedDict()
        self.device: Device = CpuDevice(self.context.graphs)
        self.device_lock: Any = contextlib.nullcontext()
        if why_no_gpu() is None:
            # The workers of one machine spread over its devices, and may share one.
            warn = logging.getLogger("cvqkd").warning
            self.device = DeviceWithFallback(os.getpid() % device_count(), self.context.graphs, warn)
            self.device_lock = threading.Semaphore(STREAMS)

    def _reserve(self) -> Any:
        while (workspace := self.device.reserve()) is None:
            with _lock:
                self._forget_beyond(len(self.stalled) - 1)
            time.sleep(0.005)
        return workspace

    def _forget_beyond(self, count: int) -> None:
        while len(self.stalled) > max(count, 0):
            self.device.release(self.stalled.popitem(last=False)[1].workspace)

    def advance(self, index: int, history: list[np.ndarray]) -> Outcome:
        """The outcome of a block after all the parity in its history."""
        samples, first, *extras = (np.require(part, requirements=["C", "A", "W"]) for part in history)
        with _lock:
            held = self.stalled.pop((index, len(history) - 1), None)
        if held:
            extras = extras[-1:]
        else:
            held = _Held(self.context.new_block(index, samples, first), self._reserve())
        with self.device_lock:
            outcome = decode_until_outcome(self.device, held.block, held.workspace)
            for parity in extras:
                held.block.add_parity(parity)
                outcome = decode_until_outcome(self.device, held.block, held.workspace)
        with _lock:
            if isinstance(outcome, Decoded):
                self.device.release(held.workspace)
            else:
                self.stalled[index, len(history)] = held
                self._forget_beyond(_KEPT_STALLED_BLOCKS)
        return outcome


_lock = threading.Lock()
_states: OrderedDict[str, _WorkerState] = OrderedDict()


def get_ready() -> None:
    """On a worker: do what it can before the first block."""
    keep_buffers_in_the_heap()
    load_decoders(may_slice=True)
    load_encoders(may_slice=True, may_rotate=False)
    why_no_gpu()  # With a device, this imports CuPy and compiles the decoder.


def advance(order: Order) -> tuple[list[Outcome], str]:
    """On a worker: the outcome of each block, and this worker's address."""
    from distributed import get_worker

    with _lock:
        if order.token not in _states:
            _states[order.token] = _WorkerState(order)
            while len(_states) > _KEPT_RECONCILIATIONS:
                _states.popitem(last=False)
        state = _states[order.token]
    return [state.advance(index, history) for index, history in order.histories.items()], get_worker().address


def forget(token: str) -> None:
    """On a worker: drop the codes and the beliefs of the reconciliation with this token."""
    with _lock:
        _states.pop(token, None)
