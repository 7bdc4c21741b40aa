"""Multidimensional reconciliation at Alice: a block on its way through the decoder."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.hashing.polynomial import block_hash
from ...common.samples.selection import dot, pack, unpack
from ..decoding.cpu import start_from
from ..decoding.extension import to_weights
from ..decoding.faint import FAINT_LANES
from ..decoding.interface import Attempt, Decoded, Graph, Outcome, Stalled, Start, Task, WeightedRows, iteration_limits
from .extended_code import ExtendedCode, build_extended
from .outer import corrected
from .plan import CORE_BITS, MOST_OUTER_REQUESTS, OUTER_SUMS, RotationPlan, outer_sums_after
from .ranking import take_from_places
from .rotation import DIMENSIONS, llr_scale, rotate_back, rotation_llrs

# Above this rate, which is an SNR of about 0.09, taking the rows as faint costs more iterations than it saves time.
_HIGHEST_FAINT_RATE = 0.06
# So many of both sides' samples stay in the cache while they are summed.
_CACHED_QUADRATURES = 1 << 16


@dataclass(frozen=True, eq=False)
class RotationContext:
    """gain and noise_variance are those of y = gain·x + z, with x and y in steps of the two sides' samples."""

    plan: RotationPlan
    gain: float
    noise_variance: float
    hash_point: bytes

    @cached_property
    def code(self) -> ExtendedCode:
        """The core and the extension, built from the plan in the process that first needs them."""
        return build_extended(self.plan.code)

    @property
    def graphs(self) -> list[Graph]:
        """The one graph that every block uses."""
        return [self.code.graph]

    @property
    def block_quadratures(self) -> int:
        """The length of the first block, which is the longest."""
        return self.plan.block_quadratures(0)

    def new_block(self, index: int, samples: np.ndarray, parity: np.ndarray) -> "RotationBlock":
        """Start a block. Its int16 samples are Alice's own, followed by Bob's rotation."""
        return RotationBlock(self, index, samples, parity)


class RotationBlock:
    """A Block of a rotation. Only the core is decoded, and the other bits then follow from the syndrome."""

    def __init__(self, context: RotationContext, index: int, samples: np.ndarray, parity: np.ndarray) -> None:
        self._context = context
        self._plan = context.plan
        self._code = context.code
        self._index = index
        self._samples, self._rotation = samples.reshape(2, -1)
        parts = np.split(parity, np.cumsum(self._plan.first_parity_sizes(index))[:-1])
        self._core_syndrome = parts[0].copy()
        self._extension_syndrome = parts[1]
        self._disclosed = parts[2]
        self._hash = parts[3].tobytes()
        self._sums = np.zeros(0, np.uint8)
        self._requests = {CORE_BITS: 0, OUTER_SUMS: 0}
        self._pinned_bytes = self._iterations = 0
        self._last: Attempt | None = None
        self._rows: WeightedRows | None = None
        self.outcome: Outcome | None = None

    @cached_property
    def _places(self) -> np.ndarray:
        return self._code.places(self._rotation)

    def _begin(self) -> Start:
        core = self._code.core
        count = len(self._samples)
        llrs = np.empty(self._plan.code.length_bits, np.int16)
        scale = llr_scale(self._context.gain, self._context.noise_variance)
        rotation_llrs(self._samples, self._rotation, self._places, scale, llrs)
        # Past the block's end, bits of the core are known zeros, and rows of the extension say nothing.
        llrs[count:] = 0
        llrs[count : core.length_bits] = np.iinfo(np.int16).max
        weights = llrs[core.length_bits :]
        syndrome = self._extension_syndrome
        rate = self._plan.code.information_bits / self._plan.code.length_bits
        is_faint = rate < _HIGHEST_FAINT_RATE and core.lift >= FAINT_LANES
        to_weights(weights, np.pad(syndrome, (0, len(weights) // 8 - len(syndrome))), is_faint)
        if self._code.extension:
            self._rows = WeightedRows(self._code.extension.row_starts, weights, is_faint)
        return start_from(llrs[: core.length_bits], core.lift)

    def task(self) -> Task:
        """Return the next attempt, with any core bits that Bob has disclosed since the last one pinned."""
        fresh = self._disclosed[self._pinned_bytes :]
        self._pinned_bytes = len(self._disclosed)
        positions = self._plan.disclosed_positions(self._pinned_bytes - len(fresh), self._pinned_bytes)
        limits = iteration_limits(self._plan.expected_iterations, extended=bool(self._code.extension))
        start = None if self._last else self._begin()
        known = positions, unpack(fresh, len(positions))
        return Task(self._code.graph, self._code.core.row_starts, self._core_syndrome, limits, start, known, self._rows)

    def record(self, attempt: Attempt) -> None:
        """Accept the core if it passes its hash, or else decide which kind of parity to ask for."""
        self._iterations += attempt.iterations
        self._last = attempt
        self._judge(attempt)

    def add_parity(self, parity: np.ndarray) -> None:
        """Take more core bits, or power sums that may mend the last attempt with no more decoding."""
        assert isinstance(self.outcome, Stalled) and self._last
        self._requests[self.outcome.part] += 1
        if self.outcome.part == OUTER_SUMS:
            self._sums = np.append(self._sums, parity)
            self._judge(self._last)
        else:
            self._disclosed = np.append(self._disclosed, parity)
            self.outcome = None

    def _is_right(self, core: np.ndarray | None) -> bool:
        return core is not None and block_hash(core, self._context.hash_point) == self._hash

    def _judge(self, attempt: Attempt) -> None:
        core: np.ndarray | None = attempt.bits[: self._plan.core_bytes]
        outer_requests = self._requests[OUTER_SUMS]
        nearly_right = attempt.unsatisfied <= outer_sums_after(MOST_OUTER_REQUESTS) // 2
        if core is not None and nearly_right and outer_requests and not self._is_right(core):
            core = corrected(core, self._sums)
        if len(self._disclosed) == self._plan.core_bytes:
            order = np.argsort(self._plan.disclosed_positions(0, len(self._disclosed)))
            self._accept(pack(unpack(self._disclosed, len(order))[order]))
        elif core is not None and nearly_right and self._is_right(core):
            self._accept(core)
        else:
            outer = nearly_right and outer_requests < MOST_OUTER_REQUESTS
            self.outcome = Stalled(self._index, OUTER_SUMS if outer else CORE_BITS)

    def _accept(self, core: np.ndarray) -> None:
        own = self._code.extension_parity(core, self._extension_syndrome)
        word = np.concatenate([core, own])[: len(self._samples) // 8]
        bits = np.empty_like(word)
        take_from_places(word, self._places, bits)
        self.outcome = Decoded(self._index, bits[None], [self._iterations], self._sums_with_bob(bits), word)

    def _sums_with_bob(self, bits: np.ndarray) -> tuple[int, int, int]:
        """Σx², Σxy and Σy², with y recovered from Bob's rotation."""
        xx = xy = yy = 0
        for start in range(0, len(self._samples), _CACHED_QUADRATURES):
            x = self._samples[start : start + _CACHED_QUADRATURES]
            y = rotate_back(self._rotation[start : start + _CACHED_QUADRATURES], bits[start // DIMENSIONS :])
            xx += dot(x, x)
            xy += dot(x, y)
            yy += dot(y, y)
        return xx, xy, yy
