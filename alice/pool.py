"""The pool of threads that drives this machine's CPU or GPUs."""

import threading
from collections.abc import Callable, Sequence

import numpy as np

from ..common.decoding.block import Block, Device, Outcome
from ..common.decoding.context import Context
from ..common.security.leak import MAX_BLOCKS_IN_FLIGHT


def blocks_in_flight(decoders: int, block_quadratures: int) -> int:
    """Enough to keep every decoder busy across a round trip to Bob, and few enough for long blocks to fit memory."""
    spare = min(2 * decoders + 4, (1 << 26) // block_quadratures)
    return min(MAX_BLOCKS_IN_FLIGHT, decoders + max(spare, (1 << 22) // max(block_quadratures, 1 << 13), 1))


class ThreadPool:
    """One thread for each entry of `devices`. A block stays with the device that holds its beliefs."""

    def __init__(self, context: Context, devices: Sequence[Device], notify: Callable[[], None]) -> None:
        self._context, self._notify = context, notify
        decoders = sum(device.batch_blocks for device in devices)
        self.blocks_in_flight = blocks_in_flight(decoders, context.plan.layouts[0].quadratures)
        self._changed = threading.Condition()
        self._ready: dict[int, Block] = {}
        self._stalled: dict[int, Block] = {}
        self._outcomes: list[Outcome] = []
        self._error: BaseException | None = None
        self._closed = False
        for device in devices:
            threading.Thread(target=self._work, args=(device,), name="decoder", daemon=True).start()

    def submit(self, block: int, samples: np.ndarray, parity: np.ndarray) -> None:
        self._file(Block(self._context, block, samples, parity))

    def add_parity(self, block: int, parity: np.ndarray) -> None:
        stalled = self._stalled.pop(block)
        stalled.add_parity(parity)
        self._file(stalled)

    def collect(self) -> list[Outcome]:
        with self._changed:
            if self._error:
                raise self._error
            outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _file(self, block: Block) -> None:
        with self._changed:
            if outcome := block.outcome:
                self._outcomes.append(outcome)
                if not block.done:
                    self._stalled[block.index] = block
                elif block.device:
                    block.device.release(block.workspace)
            else:
                self._ready[block.index] = block
            self._changed.notify_all()
        if outcome:
            self._notify()

    def _take(self, device: Device) -> list[Block]:
        """The oldest blocks that this device holds or has room for."""
        batch: list[Block] = []
        for index in sorted(self._ready):
            block = self._ready[index]
            if block.device is None and (workspace := device.reserve()) is not None:
                block.device, block.workspace = device, workspace
            if block.device is device:
                batch.append(self._ready.pop(index))
                if len(batch) >= device.batch_blocks:
                    break
        return batch

    def _work(self, device: Device) -> None:
        try:
            while True:
                with self._changed:
                    while not self._closed and not (batch := self._take(device)):
                        self._changed.wait()
                    if self._closed:
                        return
                for block, attempt in zip(batch, device.attempt(batch), strict=True):
                    block.record(attempt)
                    self._file(block)
        except Exception as error:  # Raised again in Alice's own thread, by collect.
            self._error = error
            self._notify()
