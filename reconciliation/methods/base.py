"""What the six steps and the predictions ask of a method of reconciliation, whichever it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...common.arrays import Real
from ...common.security.estimate import Estimate
from ...common.security.key_length import StringShape
from ...common.security.leak import Leak
from ...common.settings.party import ProtocolSettings
from ..decoding.interface import Context
from ..messages import Offer
from ..slicing.model import GaussianModel
from ..slicing.quantiser import Quantiser


class Exposure(NamedTuple):
    """How far Bob's key samples may be from Gaussian ones, which each method turns into its own charge.

    deviation_steps is their deviation in steps of a sample. The divergences are in bits, for all of them together:
    grid_bits is that of a digitiser's grid, and shape_bits that of their law at large.
    """

    quadratures: int
    deviation_steps: float
    grid_bits: int = 0
    shape_bits: int = 0


@dataclass(frozen=True)
class Requirements:
    """What Alice plans for. key_bits gives the key that a proposal is expected to leave.

    may_rank and may_lengthen say whether Bob's release can rank the groups of a rotation, and take longer blocks of
    slices than the default.
    """

    protocol: ProtocolSettings
    model: GaussianModel
    quadratures: int
    bob_deviation_steps: float
    decoders: int
    key_bits: Callable[["Proposal"], float]
    may_rank: bool
    may_lengthen: bool


class Method(ABC):
    """A way to reconcile. It has no state: it plans, checks the peer's plan, and says what it costs the key."""

    name: str
    fewest_quadratures: int

    @abstractmethod
    def propose(self, needs: Requirements) -> "Proposal":
        """At Alice: choose the codes for a bin."""

    @abstractmethod
    def allows_quantiser(self, protocol: ProtocolSettings, quantiser: Quantiser | None) -> bool:
        """At Bob: say whether the quantiser in Alice's estimate is one that these settings allow."""

    @abstractmethod
    def allows_offer(
        self, protocol: ProtocolSettings, offer: Offer, quadratures: int, quantiser: Quantiser | None
    ) -> bool:
        """At Bob: say whether Alice's plan covers these quadratures, in blocks that the settings allow."""

    @abstractmethod
    def string_shape(
        self, estimate: Estimate, signals: Real, quadratures: Real, slices: Real, coded_slices: Real
    ) -> StringShape:
        """Describe the string that this method makes of so many key signals and quadratures."""

    @abstractmethod
    def own_leak(self, exposure: Exposure) -> Leak:
        """Return what this method leaks beside its parity, because Bob's samples are not exactly Gaussian."""

    @abstractmethod
    def expected_efficiency(self, snr: float, block_quadratures: int, slices: int, target: float) -> tuple[float, int]:
        """Return quickly, for a prediction, the β that the planner expects and the slices that it would code."""

    @abstractmethod
    def planned_block_quadratures(self, setting: int, quadratures: Real) -> Real:
        """Return the block length that a prediction should assume, for this setting and so many quadratures."""


class Proposal(Protocol):
    """The codes that a method has chosen for one bin."""

    @property
    def method(self) -> Method:
        """The method that chose them."""

    @property
    def quantiser(self) -> Quantiser | None:
        """How Bob's samples become bits. It is None where he draws his bits at random."""

    @property
    def block_quadratures(self) -> int:
        """The length of a full block."""

    @property
    def entropy(self) -> float:
        """The expected entropy of Bob's string, in bits per quadrature."""

    @property
    def leak(self) -> float:
        """The expected parity, hashes and replies, in bits per quadrature."""

    @property
    def efficiency(self) -> float:
        """The expected β."""

    @property
    def slices(self) -> int:
        """The bits of Bob's string for each quadrature."""

    @property
    def coded_slices(self) -> int:
        """How many of those are protected by a code, and not disclosed."""

    def shortfall_text(self) -> str:
        """Describe these codes, for the warning that they miss the target β."""

    def context(self, quadratures: int, hash_point: bytes) -> Context:
        """Build the plan for so many quadratures, and all else that Alice's decoders need."""
