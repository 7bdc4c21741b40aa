"""Multidimensional reconciliation (Leverrier et al. 2008): Bob draws bits, and sends a rotation that encodes them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...common.arrays import Real
from ...common.security.estimate import Estimate
from ...common.security.key_length import StringShape
from ...common.security.leak import Leak
from ...common.settings.flag_table import DEFAULT_BLOCK_QUADRATURES
from ...common.settings.party import ALICE_DEVIATION_STEPS, ProtocolSettings
from ..messages import Offer, RotationCodePlan
from ..multidimensional.block import RotationContext
from ..multidimensional.extended_code import MAX_ROTATED_QUADRATURES
from ..multidimensional.plan import MIN_ROTATED_QUADRATURES
from ..multidimensional.planner import RotationDesign, design_for, make_rotation_plan
from ..multidimensional.rotation import DIMENSIONS, lattice_leak_bits
from ..slicing.model import GaussianModel
from ..slicing.quantiser import Quantiser
from .base import Exposure, Method, Requirements


class Rotating(Method):
    """The method for lossy links, where slices would lose too much."""

    name = "multidimensional"
    fewest_quadratures = MIN_ROTATED_QUADRATURES

    def propose(self, needs: Requirements) -> "RotationProposal":
        """Choose the one code that all blocks use."""
        longest = needs.protocol.longest_rotated_block
        design = design_for(needs.model.snr, needs.quadratures, longest, needs.protocol.efficiency, needs.may_rank)
        return RotationProposal(design, needs.bob_deviation_steps)

    def allows_quantiser(self, protocol: ProtocolSettings, quantiser: Quantiser | None) -> bool:
        """Allow only an estimate with no quantiser, which is how Alice asks for a rotation."""
        return quantiser is None

    def allows_offer(
        self, protocol: ProtocolSettings, offer: Offer, quadratures: int, quantiser: Quantiser | None
    ) -> bool:
        """Allow a plan for all whole groups of eight, in blocks no longer than was agreed."""
        longest = max(protocol.longest_rotated_block or quadratures, MIN_ROTATED_QUADRATURES) + DIMENSIONS
        return (
            isinstance(offer, RotationCodePlan)
            and offer.plan.quadratures == quadratures // DIMENSIONS * DIMENSIONS
            and offer.plan.block_quadratures(0) <= longest
        )

    def string_shape(
        self, estimate: Estimate, signals: Real, quadratures: Real, slices: Real, coded_slices: Real
    ) -> StringShape:
        """Describe uniform bits in symbols of eight, because Eve's knowledge of one group's bits is correlated."""
        rotated_signals = quadratures / estimate.devices.detection.quadratures
        return StringShape(rotated_signals, quadratures, quadratures / DIMENSIONS, DIMENSIONS, entropy_samples=None)

    def own_leak(self, exposure: Exposure) -> Leak:
        """Charge every divergence from a circular Gaussian, since the rotation may give that much of the bits away."""
        lattice_bits = lattice_leak_bits(exposure.quadratures, exposure.deviation_steps)
        return Leak(rotation=lattice_bits + exposure.grid_bits + exposure.shape_bits)

    def expected_efficiency(self, snr: float, block_quadratures: int, slices: int, target: float) -> tuple[float, int]:
        """Plan for blocks of at most this length, taking the table of ensembles at its word."""
        return design_for(snr, block_quadratures, None, target, checked=False).efficiency, 1

    def planned_block_quadratures(self, setting: int, quadratures: Real) -> Real:
        """Return the longest block allowed. The default setting leaves the length to the planner."""
        return np.minimum(MAX_ROTATED_QUADRATURES if setting == DEFAULT_BLOCK_QUADRATURES else setting, quadratures)


ROTATING = Rotating()


@dataclass(frozen=True)
class RotationProposal:
    """A design, and the deviation of Bob's samples in steps, which scales Alice's LLRs."""

    design: RotationDesign
    bob_deviation_steps: float
    method: ClassVar[Method] = ROTATING
    quantiser = None
    entropy = 1.0
    slices = 1
    coded_slices = 1

    @property
    def block_quadratures(self) -> int:
        """The length of the longest block. The others are at most eight quadratures shorter."""
        return self.design.block_quadratures

    @property
    def leak(self) -> float:
        """One less the expected rate, in bits per quadrature."""
        return 1 - self.design.rate

    @property
    def efficiency(self) -> float:
        """The expected rate over the capacity of the Gaussian channel."""
        return self.design.efficiency

    def shortfall_text(self) -> str:
        """Name the method and the block length."""
        return (
            f"multidimensional reconciliation and blocks of {self.block_quadratures:,}; "
            f"using the best codes, for about {self.efficiency:.3f}"
        )

    def context(self, quadratures: int, hash_point: bytes) -> RotationContext:
        """Build the plan for so many quadratures, with the channel in steps of the two sides' samples."""
        model = GaussianModel(self.design.snr)
        gain = model.correlation * self.bob_deviation_steps / ALICE_DEVIATION_STEPS
        noise_variance = (model.noise * self.bob_deviation_steps) ** 2
        return RotationContext(make_rotation_plan(self.design, quadratures), gain, noise_variance, hash_point)
