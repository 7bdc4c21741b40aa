"""Slice reconciliation (Van Assche et al. 2004): Bob quantises his samples, and Alice decodes them bit by bit."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...common.arrays import Real
from ...common.security.estimate import Estimate
from ...common.security.key_length import StringShape
from ...common.security.leak import Leak
from ...common.settings.flag_table import DEFAULT_BLOCK_QUADRATURES, MAX_BLOCK_QUADRATURES, MIN_BLOCK_QUADRATURES
from ...common.settings.party import ALICE_DEVIATION_STEPS, ProtocolSettings
from ..messages import CodePlan, Offer
from ..slicing.block import SliceContext
from ..slicing.block_length import best_block_length
from ..slicing.llrs import llr_tables
from ..slicing.model import GaussianModel
from ..slicing.planner import Design, choose_design, make_plan, paper_design, with_paper_rates
from ..slicing.quantiser import Quantiser
from .base import Exposure, Method, Requirements

_FEWEST_QUADRATURES = 100
# With fewer slices than this, the quantiser itself loses a good part of what keeps β below 1.
SLICES_OF_LITTLE_LOSS = 7
# Below this SNR neither method reaches β = 0.95 in blocks of the usual length, so "auto" may take long ones.
_HIGHEST_LENGTHENED_SNR = 0.5
LONG_BLOCK_QUADRATURES = 1 << 23


def _leaves_length_open(protocol: ProtocolSettings) -> bool:
    return protocol.reconciliation == "auto" and protocol.block_length_quadratures == DEFAULT_BLOCK_QUADRATURES


class Slicing(Method):
    """The paper's method, which is the better one above an SNR of about 0.35."""

    name = "slices"
    fewest_quadratures = _FEWEST_QUADRATURES

    def propose(self, needs: Requirements) -> "SliceProposal":
        """Choose the quantiser and each slice's code, and with --block-length auto the length too."""
        protocol = needs.protocol

        def design_at(length: int) -> Design:
            if protocol.scheme == "paper":
                return paper_design(needs.model, protocol.nominal_slices)
            length = min(length, needs.quadratures)
            return choose_design(needs.model, protocol.slice_count, protocol.labelling, length, protocol.efficiency)

        def key_bits(design: Design) -> float:
            return needs.key_bits(SliceProposal(needs.model, design, needs.quadratures))

        if protocol.block_length_quadratures == "auto":
            design, length = best_block_length(design_at, key_bits, needs.quadratures, needs.decoders)
            return SliceProposal(needs.model, design, length)
        length = protocol.block_length_quadratures // 2 * 2
        design = design_at(length)
        may_lengthen = (
            needs.may_lengthen and _leaves_length_open(protocol) and needs.model.snr < _HIGHEST_LENGTHENED_SNR
        )
        if may_lengthen and design.efficiency < protocol.efficiency and needs.quadratures > length:
            return SliceProposal(needs.model, design_at(LONG_BLOCK_QUADRATURES), LONG_BLOCK_QUADRATURES)
        return SliceProposal(needs.model, design, length)

    def allows_quantiser(self, protocol: ProtocolSettings, quantiser: Quantiser | None) -> bool:
        """Allow a quantiser with the agreed labels and number of slices. Alice chooses its step."""
        labelling = "gray" if protocol.scheme == "paper" else protocol.labelling
        if quantiser is None:
            return False
        return quantiser.labelling == labelling and protocol.slice_count in (None, quantiser.slices)

    def allows_offer(
        self, protocol: ProtocolSettings, offer: Offer, quadratures: int, quantiser: Quantiser | None
    ) -> bool:
        """Allow blocks of the agreed length, and a shorter last one, with the quantiser of step 3."""
        if not isinstance(offer, CodePlan):
            return False
        shortest = MIN_BLOCK_QUADRATURES
        longest = MAX_BLOCK_QUADRATURES
        if protocol.block_length_quadratures != "auto":
            shortest = longest = protocol.block_length_quadratures // 2 * 2
        if _leaves_length_open(protocol):
            longest = LONG_BLOCK_QUADRATURES
        full = offer.plan.layouts[0].quadratures
        return (
            min(shortest, quadratures) <= full <= longest
            and offer.plan.layouts[-1].quadratures <= full
            and (offer.plan.quadratures, offer.plan.quantiser) == (quadratures, quantiser)
        )

    def string_shape(
        self, estimate: Estimate, signals: Real, quadratures: Real, slices: Real, coded_slices: Real
    ) -> StringShape:
        """Describe a string with one symbol for each signal, whose entropy is measured."""
        bound = estimate.bound
        symbol_bits = estimate.devices.detection.quadratures * bound.counted_slices(slices, coded_slices)
        return StringShape(signals, quadratures, signals, symbol_bits, bound.entropy_samples(signals, quadratures))

    def own_leak(self, exposure: Exposure) -> Leak:
        """Charge the grid, which Eve may know better than Ĥ shows. Ĥ already has the shape of Bob's law."""
        return Leak(grid=exposure.grid_bits)

    def expected_efficiency(self, snr: float, block_quadratures: int, slices: int, target: float) -> tuple[float, int]:
        """Plan with natural labels, taking the table of ensembles at its word."""
        model = GaussianModel(snr)
        design = choose_design(model, slices, "natural", block_quadratures, target, checked=False)
        return max(design.efficiency, 0), max(SliceProposal(model, design, block_quadratures).coded_slices, 1)

    def planned_block_quadratures(self, setting: int, quadratures: Real) -> Real:
        """Return one length for all elements of the array, because slices are slow to plan."""
        return np.minimum(setting, np.max(quadratures))


SLICING = Slicing()


@dataclass(frozen=True)
class SliceProposal:
    """A design in blocks of one length. With replan_last, a shorter last block gets codes of its own."""

    model: GaussianModel
    design: Design
    block_quadratures: int
    replan_last: bool = True
    method: ClassVar[Method] = SLICING

    @property
    def quantiser(self) -> Quantiser:
        """The bins into which Bob sorts his samples."""
        return self.design.quantiser

    @property
    def entropy(self) -> float:
        """The entropy of those bins under the model, in bits per quadrature."""
        return self.design.statistics.entropy

    @property
    def leak(self) -> float:
        """The expected leak of all slices together, in bits per quadrature."""
        return self.design.leak

    @property
    def efficiency(self) -> float:
        """The expected β, which includes the quantiser's own loss."""
        return self.design.efficiency

    @property
    def slices(self) -> int:
        """The quantiser's bits, m."""
        return self.quantiser.slices

    @property
    def coded_slices(self) -> int:
        """How many slices have a code. The others carry too little, and are disclosed."""
        return sum(option.ensemble is not None for option in self.design.options)

    def shortfall_text(self) -> str:
        """Name the slices and the block length, and advise more slices where they would help."""
        labelling = self.quantiser.labelling
        is_coarse = labelling == "natural" and self.slices < SLICES_OF_LITTLE_LOSS
        return (
            f"{self.slices} {labelling} slices and blocks of {self.block_quadratures:,}; "
            f"using the best codes, for about {self.efficiency:.3f}"
            + ". More --slices or a longer --block-length may reach it"
            * is_coarse
        )

    def at_paper_rates(self, bit_error_rates: list[float]) -> "SliceProposal":
        """Return the same slices with the rates that the paper sets from the measured errors of step 4."""
        return replace(self, design=with_paper_rates(self.design, bit_error_rates), replan_last=False)

    def context(self, quadratures: int, hash_point: bytes) -> SliceContext:
        """Build the plan for so many quadratures, and each slice's table of LLRs."""
        plan = make_plan(self.design, quadratures, self.block_quadratures, self.replan_last)
        return SliceContext(plan, llr_tables(self.design, self.model, ALICE_DEVIATION_STEPS), hash_point)
