"""Real reconciliations of simulated blocks within one process, for measuring codes without the rest of the protocol."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..common.decoding.block import Block, Device, Stalled, decode_until_outcome
from ..common.decoding.context import Context, llr_tables
from ..common.decoding.cpu import CpuDevice
from ..common.decoding.parity import first_parity, helping
from ..common.samples.gaussian import add_noise, draw_signals
from ..common.samples.randomness import Randomness
from ..common.security.leak import REPLY_BITS
from ..common.slicing.model import GaussianModel
from ..common.slicing.planner import Design, make_plan

_DEVIATION_SAMPLES = 4096.0


@dataclass(frozen=True)
class Trial:
    """seconds is one core's time for step 5 of both sides. iterations and requests are means for a block, by slice."""

    quadratures: int
    efficiency: float
    seconds: float
    iterations: list[float]
    requests: list[float]

    @property
    def quadratures_per_second(self) -> float:
        return self.quadratures / self.seconds


class Bench:
    """A design's codes, and seeded blocks of Alice's and Bob's samples for them."""

    def __init__(self, snr: float, design: Design, block_quadratures: int, seed: int = 0) -> None:
        self._model, self._design, self._randomness = GaussianModel(snr), design, Randomness(seed, "trial")
        plan = make_plan(design, block_quadratures, block_quadratures)
        self.context = Context(
            plan, llr_tables(plan, self._model, _DEVIATION_SAMPLES), self._randomness.stream().bytes(8)
        )
        self.layout, self.codes = plan.layouts[0], self.context.codes[0]

    def samples(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for index in range(count):
            stream = self._randomness.stream(index)
            alice = draw_signals(self.layout.quadratures // 2, _DEVIATION_SAMPLES, stream)
            bob = add_noise(alice, self._model.correlation, self._model.noise * _DEVIATION_SAMPLES, stream)
            yield alice.view(np.int16), bob.view(np.int16)

    def encode(self, alice: np.ndarray, bob: np.ndarray) -> tuple[Block, np.ndarray, int]:
        """Alice's block, Bob's slices, and the bits that he sent first."""
        planes = self.context.plan.quantiser.slice_samples(bob, _DEVIATION_SAMPLES)
        parity = first_parity(planes, self.layout, self.codes, self.context.hash_point)
        return Block(self.context, 0, alice, parity), planes, 8 * len(parity)

    def reconcile(self, device: Device, alice: np.ndarray, bob: np.ndarray) -> tuple[int, list[int], list[int]]:
        """The bits leaked, and each slice's iterations and requests for parity."""
        block, planes, leaked_bits = self.encode(alice, bob)
        block.workspace, requests = device.reserve(), [0] * len(planes)
        while isinstance(outcome := decode_until_outcome(device, block), Stalled):
            index = outcome.slice_index
            extra = helping(self.layout, index, self.codes[index], requests[index])
            block.add_parity(extra.parity(planes[index, : self.layout.slice_bytes], self.codes[index]))
            leaked_bits += 8 * extra.size_bytes
            requests[index] += 1
        device.release(block.workspace)
        if not np.array_equal(outcome.planes, planes):
            raise ArithmeticError("a block passed its hash with wrong bits")
        return leaked_bits + REPLY_BITS * (1 + sum(requests)), outcome.iterations, requests

    def run(self, blocks: int, make_device: Callable[[Context], Device] = CpuDevice) -> Trial:
        device, seconds, results = make_device(self.context), 0.0, []
        for alice, bob in self.samples(blocks):
            start = time.perf_counter()
            results.append(self.reconcile(device, alice, bob))
            seconds += time.perf_counter() - start
        leaks, iterations, requests = (np.mean(column, axis=0) for column in zip(*results, strict=True))
        efficiency = (self._design.statistics.entropy - leaks / self.layout.quadratures) / self._model.information_bits
        return Trial(
            blocks * self.layout.quadratures, float(efficiency), seconds, iterations.tolist(), requests.tolist()
        )
