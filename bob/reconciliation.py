"""Step 5 at Bob: parity for each block, and more on request. Then, if it comes after, the estimate on all signals."""

from functools import partial

from ..common.errors import require
from ..common.samples.randomness import Stream
from ..common.security.estimate import Estimate
from ..common.wire.peer import Peer
from ..protocol.bins import AgreedBin, ReconciledBin
from ..protocol.checks import checks_key_signals, judge_again
from ..protocol.exchange import close_ledger, pass_messages, settle_estimates, side_for
from ..protocol.messages import FinalEstimation, Findings
from ..protocol.round import Round
from ..reconciliation.bob_half import BobHalf
from ..reconciliation.messages import Offer
from .verification import Tally, check_fit


def _check_offer(round_: Round, agreed: AgreedBin, offer: Offer) -> None:
    quadratures = agreed.split.key_quadratures
    is_allowed = agreed.method.allows_offer(round_.settings.protocol, offer, quadratures, agreed.quantiser)
    require(is_allowed, "its plan does not fit the agreed method, quantiser, block length or number of quadratures")


def _hear_final_estimate(peer: Peer, round_: Round, agreed: AgreedBin, tally: Tally) -> Estimate:
    message = peer.receive(FinalEstimation)
    peer.require(message.bin == agreed.index, "its estimate is for another bin")
    quadratures = tally.sums.quadratures
    own_noise_snu = agreed.estimate.devices.own_noise
    estimate = round_.estimate(message.gain, message.noise_variance, quadratures, message.sample_va_snu, own_noise_snu)
    check_fit(peer, round_, estimate, tally.sums)
    if not round_.settings.protocol.skip_checks:
        tally.check_range(recorded=bool(agreed.charges))
    return estimate


def _reconcile_bin(peer: Peer, round_: Round, agreed: AgreedBin) -> ReconciledBin | None:
    estimates_after = round_.settings.protocol.estimation == "after"
    tally = Tally(agreed.sums)

    def stream(purpose: str) -> Stream:
        return round_.stream(purpose, agreed.index)

    half = BobHalf(
        side_for(round_, agreed),
        round_.bob_deviation_steps(agreed.estimate),
        stream,
        partial(_check_offer, round_, agreed),
        on_samples=tally.add if estimates_after else None,
    )
    if not pass_messages(peer, half):
        return None
    sizing = _hear_final_estimate(peer, round_, agreed, tally) if estimates_after else agreed.estimate
    if checks_key_signals(round_, agreed):
        agreed = judge_again(round_, agreed, peer.receive(Findings), sizing)
    return close_ledger(round_, agreed, half.ledger, sizing)


def reconcile(peer: Peer, round_: Round, bins: list[AgreedBin]) -> list[ReconciledBin] | None:
    """Carry out step 5, and return the bins that go on. Return None if Alice says that a confirmation failed."""
    reconciled = []
    with round_.progress.step(5, sum(agreed.split.key_quadratures for agreed in bins)):
        for agreed in bins:
            result = _reconcile_bin(peer, round_, agreed)
            if result is None:
                return None
            reconciled.append(result)
        return settle_estimates(round_, reconciled)
