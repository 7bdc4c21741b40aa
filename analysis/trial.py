"""Real reconciliations of simulated blocks within one process, for measuring codes without the rest of the protocol."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..common.decoding.block import Block, Device, Stalled, decode_until_outcome
from ..common.decoding.context import Context, llr_tables
from ..common.decoding.cpu import CpuDevice
from ..common.decoding.interface import Backend
from ..common.decoding.parity import first_parity, helping
from ..common.samples.gaussian import add_noise, draw_signals
from ..common.samples.randomness import Randomness
from ..common.samples.selection import unpack
from ..common.security.leak import REPLY_BITS
from ..common.settings.protocol import ALICE_DEVIATION_SAMPLES
from ..common.slicing.model import GaussianModel
from ..common.slicing.planner import Design, make_plan

_MOST_BLOCKS = 1 << 20
_DISTINCT_BLOCKS = 16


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
        plan = make_plan(design, _MOST_BLOCKS * block_quadratures, block_quadratures)
        self.context = Context(
            plan, llr_tables(plan, self._model, ALICE_DEVIATION_SAMPLES), self._randomness.stream().bytes(8)
        )
        self.layout, self.codes = plan.layouts[0], self.context.codes[0]

    def samples(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for index in range(count):
            stream = self._randomness.stream(index)
            alice = draw_signals(self.layout.quadratures // 2, ALICE_DEVIATION_SAMPLES, stream)
            bob = add_noise(alice, self._model.correlation, self._model.noise * ALICE_DEVIATION_SAMPLES, stream)
            yield alice.view(np.int16), bob.view(np.int16)

    def encode(self, bob: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bob's slices, and the parity that he sends first."""
        planes = self.context.plan.quantiser.slice_samples(bob, ALICE_DEVIATION_SAMPLES)
        return planes, first_parity(planes, self.layout, self.codes, self.context.hash_point)

    def exact_llrs(self, alice: np.ndarray, planes: np.ndarray, index: int) -> np.ndarray:
        """A slice's LLRs in floating point, given the slices below it."""
        values, places = np.unique(alice, return_inverse=True)
        lower = sum(unpack(planes[bit], len(alice)).astype(int) << bit for bit in range(index))
        return self._model.llrs(self.context.plan.quantiser, values / ALICE_DEVIATION_SAMPLES)[index][lower, places]

    def extra_parity(self, planes: np.ndarray, index: int, earlier_requests: int) -> np.ndarray:
        extra = helping(self.layout, index, self.codes[index], earlier_requests)
        return extra.parity(planes[index, : self.layout.slice_bytes], self.codes[index])

    def reconcile(self, device: Device, alice: np.ndarray, bob: np.ndarray) -> tuple[int, list[int], list[int]]:
        """The bits leaked, and each slice's iterations and requests for parity."""
        planes, parity = self.encode(bob)
        block, leaked_bits = Block(self.context, 0, alice, parity), 8 * len(parity)
        block.workspace, requests = device.reserve(), [0] * len(planes)
        while isinstance(outcome := decode_until_outcome(device, block), Stalled):
            index = outcome.slice_index
            parity = self.extra_parity(planes, index, requests[index])
            block.add_parity(parity)
            leaked_bits += 8 * len(parity)
            requests[index] += 1
        device.release(block.workspace)
        if not np.array_equal(outcome.planes, planes):
            raise ArithmeticError("a block passed its hash with wrong bits")
        return leaked_bits + REPLY_BITS * (1 + sum(requests)), outcome.iterations, requests

    def run(self, blocks: int) -> Trial:
        device, seconds, results = CpuDevice(self.context), 0.0, []
        self.reconcile(device, *next(self.samples(1)))  # Loads the kernels and touches the memory.
        for alice, bob in self.samples(blocks):
            start = time.perf_counter()
            results.append(self.reconcile(device, alice, bob))
            seconds += time.perf_counter() - start
        leaks, iterations, requests = (np.mean(column, axis=0) for column in zip(*results, strict=True))
        efficiency = (self._design.statistics.entropy - leaks / self.layout.quadratures) / self._model.information_bits
        return Trial(
            blocks * self.layout.quadratures, float(efficiency), seconds, iterations.tolist(), requests.tolist()
        )

    def pool_seconds(self, backend: Backend, blocks: int) -> float:
        """The wall time in which a backend's pool decodes this many blocks, with Bob's part done beforehand."""
        encoded = [(alice, *self.encode(bob)) for alice, bob in self.samples(min(blocks, _DISTINCT_BLOCKS))]
        woken, submitted, done = threading.Event(), 0, 0
        requests: Counter[Stalled] = Counter()
        with closing(backend.open_pool(self.context, woken.set)) as pool:
            start = time.perf_counter()
            while done < blocks:
                while submitted < min(blocks, done + pool.blocks_in_flight):
                    pool.submit(submitted, *encoded[submitted % len(encoded)][::2])
                    submitted += 1
                woken.wait(0.1)
                woken.clear()
                for outcome in pool.collect():
                    planes = encoded[outcome.block % len(encoded)][1]
                    if isinstance(outcome, Stalled):
                        pool.add_parity(
                            outcome.block, self.extra_parity(planes, outcome.slice_index, requests[outcome])
                        )
                        requests[outcome] += 1
                    elif np.array_equal(outcome.planes, planes):
                        done += 1
                    else:
                        raise ArithmeticError("a block passed its hash with wrong bits")
            return time.perf_counter() - start
