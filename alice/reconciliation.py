"""Step 5 at Alice: decoding Bob's blocks on her pool. Then, if it comes after, the estimate on all signals."""

from contextlib import closing
from dataclasses import replace

from ..common.hashing.polynomial import POINT_BYTES
from ..common.security.estimation import Estimate
from ..common.wire.peer import Peer
from ..protocol.bins import EstimatedBin, ReconciledBin, Sums
from ..protocol.estimates import settle_estimates
from ..protocol.exchange import carry, charge_the_rest, key_samples, side_for
from ..protocol.messages import FinalEstimation
from ..protocol.round import Round
from ..reconciliation.decoding.interface import Backend
from ..reconciliation.methods import SliceMethod
from ..reconciliation.pair import AliceHalf
from ..reconciliation.slicing.planner import with_paper_rates
from .estimation import PlannedBin, fit


def _tell_final_estimate(peer: Peer, round_: Round, one: EstimatedBin, half: AliceHalf) -> Estimate:
    """The confirmation has passed, so her bits are Bob's, and his rotations have given her his samples."""
    estimate = fit(round_, one.sums + Sums(*half.sums, half.ledger.plan.quadratures), states_va=True)
    figures = {"gain": estimate.gain, "noise_variance": estimate.noise_variance, "sample_va_snu": estimate.sample_va}
    peer.send(FinalEstimation.model_validate({"bin": one.index, **figures}))
    return estimate


def _reconcile_bin(
    peer: Peer, round_: Round, planned: PlannedBin, error_rates: list[float], backend: Backend
) -> ReconciledBin | None:
    one, method, protocol = planned.bin, planned.method, round_.settings.protocol
    if protocol.scheme == "paper" and isinstance(method, SliceMethod):
        method = replace(method, design=with_paper_rates(method.design, error_rates), replan_last=False)
    context = method.context(one.split.key_quadratures, round_.stream("block hash", one.index).bytes(POINT_BYTES))
    samples = key_samples(peer, round_, one)
    with closing(AliceHalf(side_for(peer, round_, one, samples), context, backend, peer.wake)) as half:
        if not carry(peer, half):
            return None
    next(samples, None)  # Lets the store give back its last piece.
    charge_the_rest(round_, one, half.ledger)
    estimate = _tell_final_estimate(peer, round_, one, half) if protocol.estimation == "after" else one.estimate
    return ReconciledBin(one, half.ledger, estimate, half.iterations.tolist())


def reconcile(
    peer: Peer, round_: Round, bins: list[PlannedBin], error_rates: dict[int, list[float]], backend: Backend
) -> list[ReconciledBin] | None:
    """Step 5. None if the confirmation of any bin fails."""
    reconciled = []
    with round_.progress.step(5, sum(one.bin.split.key_quadratures for one in bins)):
        for one in bins:
            if (result := _reconcile_bin(peer, round_, one, error_rates.get(one.bin.index, []), backend)) is None:
                return None
            reconciled.append(result)
        return settle_estimates(round_, reconciled)
