"""Real reconciliations of simulated blocks within one process, for measuring codes without the rest of the protocol."""

import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.samples.gaussian import add_noise, draw_signals
from ..common.samples.randomness import Randomness
from ..common.samples.selection import unpack
from ..common.settings.party import ALICE_DEVIATION_STEPS
from ..reconciliation.alice_half import AliceHalf
from ..reconciliation.bob_half import BobHalf
from ..reconciliation.decoding.interface import Backend
from ..reconciliation.decoding.pool import InlineBackend
from ..reconciliation.half import Side
from ..reconciliation.methods.base import Proposal
from ..reconciliation.methods.slices import SliceProposal
from ..reconciliation.pair import converse
from ..reconciliation.slicing.block import SliceContext
from ..reconciliation.slicing.model import GaussianModel
from ..reconciliation.slicing.parity import first_parity
from ..reconciliation.slicing.planner import Design

_EPSILON_EC = 1e-10
_DISTINCT_BLOCKS = 16


@dataclass(frozen=True)
class Trial:
    """seconds is the time of both sides' step 5, less that of drawing the samples.

    iterations has each slice's mean for a block. requests is a block's mean number of requests for parity.
    """

    quadratures: int
    efficiency: float
    seconds: float
    iterations: list[float]
    requests: float
    leaked_bits: int

    @property
    def quadratures_per_second(self) -> float:
        """The speed of step 5, with both sides on one core."""
        return self.quadratures / self.seconds


class Bench:
    """A proposal of codes, and seeded blocks of Alice's and Bob's samples at a true SNR."""

    def __init__(self, snr: float, proposal: Proposal, seed: int = 0) -> None:
        self.model = GaussianModel(snr)
        self.proposal = proposal
        self._randomness = Randomness(seed, "trial")
        self._hash_point = self._randomness.stream().bytes(8)
        self._drawing_s = 0.0

    def samples(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield Alice's and Bob's int16 samples for so many blocks. They are the same on every call."""
        for index in range(count):
            start = time.perf_counter()
            stream = self._randomness.stream(index)
            alice = draw_signals(self.proposal.block_quadratures // 2, ALICE_DEVIATION_STEPS, stream)
            bob = add_noise(alice, self.model.correlation, self.model.noise * ALICE_DEVIATION_STEPS, stream)
            self._drawing_s += time.perf_counter() - start
            yield alice.view(np.int16), bob.view(np.int16)

    def reconcile(self, pairs: Iterator[tuple[np.ndarray, np.ndarray]], blocks: int, backend: Backend) -> Trial:
        """Run the pair that real runs use over so many blocks of (Alice's, Bob's) samples."""
        quadratures = blocks * self.proposal.block_quadratures
        woken = threading.Event()
        context = self.proposal.context(quadratures, self._hash_point)
        for_alice, for_bob = itertools.tee(pairs)
        bob_side = Side((pair[1] for pair in for_bob), _EPSILON_EC)
        bob = BobHalf(bob_side, ALICE_DEVIATION_STEPS, self._randomness.stream, lambda offer: None)
        alice_side = Side((pair[0] for pair in for_alice), _EPSILON_EC)
        with closing(AliceHalf(alice_side, context, backend, woken.set)) as alice:
            start = time.perf_counter()
            self._drawing_s = 0.0
            converse(alice, bob, woken)
            seconds = time.perf_counter() - start - self._drawing_s
        if not np.array_equal(alice.ledger.string, bob.ledger.string):
            raise ArithmeticError("a block passed its hash with wrong bits")
        leaked_bits = bob.ledger.leak.total
        efficiency = (self.proposal.entropy - leaked_bits / quadratures) / self.model.information_bits
        iterations = (alice.iterations / blocks).tolist()
        return Trial(quadratures, efficiency, seconds, iterations, bob.ledger.requests / blocks, leaked_bits)

    def run(self, blocks: int) -> Trial:
        """On one core, after a first block that loads the kernels and touches the memory."""
        backend = InlineBackend()
        self.reconcile(self.samples(1), 1, backend)
        return self.reconcile(self.samples(blocks), blocks, backend)

    def pool_seconds(self, backend: Backend, blocks: int) -> float:
        """The wall time in which a backend's pool gets through this many blocks."""
        pairs = list(self.samples(min(blocks, _DISTINCT_BLOCKS)))
        return self.reconcile(itertools.islice(itertools.cycle(pairs), blocks), blocks, backend).seconds


class SliceBench(Bench):
    """A bench for slices, which also lays open one block's codes, slices and LLRs."""

    proposal: SliceProposal

    def __init__(self, snr: float, design: Design, block_quadratures: int, seed: int = 0) -> None:
        super().__init__(snr, SliceProposal(GaussianModel(snr), design, block_quadratures), seed)
        self.layout = self.context.plan.layouts[0]
        self.codes = self.context.codes[0]

    @cached_property
    def context(self) -> SliceContext:
        """The plan and the LLR tables for a single block."""
        return self.proposal.context(self.proposal.block_quadratures, self._hash_point)

    def encode(self, bob: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bob's slices, and the parity that he sends first."""
        planes = self.proposal.quantiser.slice_samples(bob, ALICE_DEVIATION_STEPS)
        return planes, first_parity(planes, self.layout, self.codes, self._hash_point)

    def exact_llrs(self, alice: np.ndarray, planes: np.ndarray, index: int) -> np.ndarray:
        """A slice's LLRs in floating point, given the slices below it."""
        values, places = np.unique(alice, return_inverse=True)
        lower = sum(unpack(planes[bit], len(alice)).astype(int) << bit for bit in range(index))
        return self.model.llrs(self.proposal.quantiser, values / ALICE_DEVIATION_STEPS)[index][lower, places]
