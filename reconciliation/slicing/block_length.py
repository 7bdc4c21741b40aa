"""The block length that gives the most key bits a second with P decoders."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .planner import Design

CANDIDATE_LENGTHS = tuple(1 << bits for bits in (14, 15, 16, 17, 18, 19, 20, 21, 23))


@dataclass(frozen=True)
class Speed:
    """One decoder's speed. Only the ratios of the defaults matter, which were measured on an AMD EPYC (Zen 3).

    Narrow circulants use the vectors badly. The longest blocks fall out of the cache, which costs a little.
    """

    lengths: tuple[int, ...] = (1 << 14, 1 << 17, 1 << 18, 1 << 19, 1 << 20, 1 << 21, 1 << 23)
    seconds_per_edge: tuple[float, ...] = (0.76e-9, 0.7e-9, 0.56e-9, 0.52e-9, 0.5e-9, 0.48e-9, 0.51e-9)
    seconds_per_block: float = 2.5e-3

    def block_seconds(self, design: Design, length: int) -> float:
        """Return the time that one decoder takes for a block of this design and length."""
        per_edge = float(np.interp(math.log(length), np.log(self.lengths), self.seconds_per_edge))
        return self.seconds_per_block + length * design.work * per_edge

    def matching(self, design: Design, length: int, block_seconds: float) -> "Speed":
        """The same curve on a machine that took this long for one block."""
        factor = block_seconds / self.block_seconds(design, length)
        return Speed(
            self.lengths, tuple(factor * each for each in self.seconds_per_edge), factor * self.seconds_per_block
        )

    def seconds(self, design: Design, length: int, quadratures: int, decoders: int) -> float:
        """Δt = ⌈N/(N_R·P)⌉·t_block."""
        length = min(length, quadratures)
        return math.ceil(quadratures / (length * decoders)) * self.block_seconds(design, length)


def best_block_length(
    design_for: Callable[[int], Design], key_bits: Callable[[Design], float], quadratures: int, decoders: int
) -> tuple[Design, int]:
    """Return the design and the length, among the candidates, with the most key bits per second of step 5."""
    lengths = sorted({min(length, quadratures) for length in CANDIDATE_LENGTHS}, reverse=True)

    def merit(choice: tuple[Design, int]) -> float:
        bits = key_bits(choice[0])
        return bits / Speed().seconds(*choice, quadratures, decoders) if bits > 0 else bits

    # Key bits a second has one peak, and short blocks are the slowest to plan, so stop once it is well past.
    best = design_for(lengths[0]), lengths[0]
    for length in lengths[1:]:
        choice = design_for(length), length
        if merit(choice) < 0.85 * merit(best):
            break
        best = max(best, choice, key=merit)
    return best
