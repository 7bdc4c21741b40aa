"""From a bin's estimate to the codes that will reconcile it, or to the decision that it can give no key."""

import math
from dataclasses import replace
from functools import partial

from ..common.errors import Cause
from ..common.security.estimate import Estimate
from ..common.security.key_length import SHORTEST_KEY_BITS
from ..protocol.bins import FittedBin, Refusal, decoder_model
from ..protocol.budget import expected_key_bits
from ..protocol.releases import Release
from ..protocol.round import Round
from ..reconciliation.methods.base import Proposal, Requirements
from .refusals import Prospect, why_no_key, with_noise_moved

# Fewer disclosed pairs than this give no estimate worth the name.
FEWEST_PAIRS = 50
# An estimate on all signals is surely within this many standard errors of the small sample's.
_SURE_DEVIATIONS = 5


def _sizing_estimate(round_: Round, fitted: FittedBin) -> Estimate:
    """The estimate that will size the key or, if that comes later, the best that it could turn out to be."""
    if round_.settings.protocol.estimation == "before":
        return fitted.estimate
    return replace(with_noise_moved(fitted.estimate, -_SURE_DEVIATIONS), quadratures=2 * fitted.split.store.pairs)


def _too_small(round_: Round, fitted: FittedBin) -> Refusal | None:
    split = fitted.split
    if min(split.disclosed_pairs, split.undisclosed_pairs) < FEWEST_PAIRS:
        received = round_.signals_in(split.store.pairs)
        text = f"too few signals to estimate the channel: {received:,} were received, and a key takes millions"
        return Refusal(Cause.TOO_FEW_SIGNALS, text)
    signals = round_.signals_in(split.undisclosed_pairs)
    shapes = [method.string_shape(fitted.estimate, signals, split.key_quadratures, 1, 1) for method in round_.methods]
    symbols = min(int(shape.symbols) for shape in shapes)
    if symbols < (fewest := round_.bound.fewest_symbols(round_.epsilons)):
        shortage = f"which needs {math.ceil(fewest)} symbols and has {symbols}"
        return Refusal(Cause.TOO_FEW_SIGNALS, f"too few signals for the {round_.bound.name} bound, {shortage}")
    return None


def _best_proposal(round_: Round, needs: Requirements) -> Proposal:
    return max((method.propose(needs) for method in round_.methods), key=needs.key_bits)


def _prospect_of_a_longer_run(round_: Round, needs: Requirements, proposal: Proposal) -> Prospect:
    """Longer runs fill whole blocks, and so reach a higher β."""
    efficiency = proposal.efficiency
    if needs.quadratures < proposal.block_quadratures:
        longer = _best_proposal(round_, replace(needs, quadratures=proposal.block_quadratures))
        efficiency = max(efficiency, longer.efficiency)
    return Prospect(proposal.method, efficiency, proposal.slices, proposal.coded_slices)


def plan_reconciliation(round_: Round, fitted: FittedBin, decoders: int) -> Proposal | Refusal:
    """Return the allowed method's codes that are expected to leave the most key, or the reason why none leave any."""
    if refusal := _too_small(round_, fitted):
        return refusal
    protocol = round_.settings.protocol
    sizing = _sizing_estimate(round_, fitted)
    quadratures = fitted.split.key_quadratures
    is_hopeless = sizing.holevo >= sizing.i_ab or sizing.transmissivity_low == 0
    if is_hopeless or quadratures < max(method.fewest_quadratures for method in round_.methods):
        slices = protocol.nominal_slices
        return why_no_key(round_, fitted, Prospect(round_.methods[-1], protocol.efficiency, slices, slices))

    needs = Requirements(
        protocol,
        decoder_model(fitted.estimate, protocol.cutoff_sqrt_snu, fitted.split.angle_rad),
        quadratures,
        round_.bob_deviation_steps(fitted.estimate),
        decoders,
        key_bits=partial(expected_key_bits, round_, fitted, sizing),
        may_rank=round_.peer_release >= Release.V0_3,
        may_lengthen=round_.peer_release >= Release.V0_3,
    )
    proposal = _best_proposal(round_, needs)
    round_.journal.bins[fitted.index].planned_beta = max(proposal.efficiency, 0)
    if needs.key_bits(proposal) < SHORTEST_KEY_BITS:
        return why_no_key(round_, fitted, _prospect_of_a_longer_run(round_, needs, proposal))
    if proposal.efficiency < protocol.efficiency and protocol.scheme != "paper":
        target = f"β = {protocol.efficiency:g} is out of reach at SNR {fitted.estimate.snr:.3g}"
        round_.progress.warn(f"{target} with {proposal.shortfall_text()}")
    return proposal
