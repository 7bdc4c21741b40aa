"""Step 5 at Alice: decoding Bob's blocks on her pool. Then, if it comes after, the estimate on all signals."""

from contextlib import closing

from ..common.hashing.polynomial import POINT_BYTES
from ..common.security.estimate import Estimate
from ..common.wire.peer import Peer
from ..protocol.bins import AgreedBin, ReconciledBin, Sums
from ..protocol.checks import checks_key_signals, judge_again
from ..protocol.exchange import close_ledger, mixes_blocks, pass_messages, settle_estimates, side_for
from ..protocol.messages import FinalEstimation
from ..protocol.round import Round
from ..reconciliation.alice_half import AliceHalf
from ..reconciliation.decoding.interface import Backend, Context
from ..reconciliation.methods.slices import SliceProposal
from .checks import KeySignalChecks
from .estimation import PlannedBin
from .subset import fit


def _context(round_: Round, planned: PlannedBin, error_rates: list[float]) -> Context:
    proposal = planned.proposal
    if round_.settings.protocol.scheme == "paper" and isinstance(proposal, SliceProposal):
        proposal = proposal.at_paper_rates(error_rates)
    hash_point = round_.stream("block hash", planned.index).bytes(POINT_BYTES)
    return proposal.context(planned.split.key_quadratures, hash_point)


def _key_signal_checks(round_: Round, planned: PlannedBin, context: Context) -> KeySignalChecks | None:
    if not checks_key_signals(round_, planned):
        return None
    sizes = [context.plan.block_quadratures(block) for block in range(context.plan.block_count)]
    return KeySignalChecks(round_, planned.split.key_stretches(mixes_blocks(round_, planned)), sizes)


def _tell_final_estimate(peer: Peer, round_: Round, planned: PlannedBin, half: AliceHalf) -> Estimate:
    """The confirmation has passed, so her bits are Bob's, and his rotations have given her his samples."""
    sums = planned.sums + Sums(*half.sums, half.ledger.plan.quadratures)
    estimate = fit(round_, sums, states_va=True, own_noise_snu=planned.estimate.devices.own_noise)
    figures = {"gain": estimate.gain, "noise_variance": estimate.noise_variance, "sample_va_snu": estimate.sample_va}
    peer.send(FinalEstimation.model_validate({"bin": planned.index, **figures}))
    return estimate


def _reconcile_bin(
    peer: Peer, round_: Round, planned: PlannedBin, error_rates: list[float], backend: Backend
) -> ReconciledBin | None:
    context = _context(round_, planned, error_rates)
    checks = _key_signal_checks(round_, planned, context)
    half = AliceHalf(side_for(round_, planned), context, backend, peer.wake, checks.add_block if checks else None)
    with closing(half):
        if not pass_messages(peer, half):
            return None
    sizing = planned.estimate
    if round_.settings.protocol.estimation == "after":
        sizing = _tell_final_estimate(peer, round_, planned, half)
    judged: AgreedBin = planned
    if checks and planned.charges:
        findings = checks.added_to(planned.charges.alice, sizing)
        judged = judge_again(round_, planned, findings, sizing)
        peer.send(findings)
    return close_ledger(round_, judged, half.ledger, sizing, half.iterations.tolist())


def reconcile(
    peer: Peer, round_: Round, bins: list[PlannedBin], error_rates: dict[int, list[float]], backend: Backend
) -> list[ReconciledBin] | None:
    """Carry out step 5, and return the bins that go on. Return None if the confirmation of any bin fails."""
    reconciled = []
    with round_.progress.step(5, sum(planned.split.key_quadratures for planned in bins)):
        for planned in bins:
            result = _reconcile_bin(peer, round_, planned, error_rates.get(planned.index, []), backend)
            if result is None:
                return None
            reconciled.append(result)
        return settle_estimates(round_, reconciled)
