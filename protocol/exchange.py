"""Step 5 on either side: carrying the messages of a half of the reconciliation to and from the peer."""

import numpy as np

from ..common.errors import Cause, ProtocolError
from ..common.security.estimate import Estimate
from ..common.wire.peer import Peer
from ..reconciliation.half import Half, Side
from ..reconciliation.ledger import Ledger
from .bins import AgreedBin, DroppedBin, ReconciledBin, Refusal, live_bins
from .budget import leak_beside_parity
from .notes import announce_estimates, note_dropped, note_estimate
from .releases import Release
from .round import Round


def mixes_blocks(round_: Round, agreed: AgreedBin) -> bool:
    """Say whether each block takes signals from the whole bin. It does wherever the channel may drift."""
    may_drift = bool(round_.settings.protocol.bin_edges_transmissivity or agreed.charges)
    return may_drift and round_.peer_release > Release.V0_1


def side_for(round_: Round, agreed: AgreedBin) -> Side:
    """Return what this side's half of a bin's reconciliation is given. Its samples can be read only once."""

    def on_block(_block: int, quadratures: int, _planes: np.ndarray) -> None:
        round_.advance(quadratures)

    samples = agreed.split.key_samples(mixes_blocks(round_, agreed))
    cores_only = round_.peer_release > Release.V0_1
    return Side(samples, round_.epsilon_ec, agreed.index, round_.large_octets, on_block, cores_only)


def pass_messages(peer: Peer, half: Half) -> bool:
    """Pass messages between the peer and this half until it finishes. Return whether the strings are then equal."""

    def hear() -> bool:
        message = peer.poll(*half.expected) if half.expected else None
        try:
            if message:
                half.receive(message)
        except ProtocolError as error:
            raise peer.violation(str(error)) from error
        return bool(message)

    def serve() -> bool:
        heard = hear()
        if message := half.next_message():
            peer.send(message)
        return heard or bool(message)

    while not half.finished:
        # While the decoders have work, their own limits on iterations bound the wait.
        peer.wait(serve, None if half.busy else f"sent {half.expected[0].__name__}" if half.expected else "read")
    return bool(half.matched)


def close_ledger(
    round_: Round, agreed: AgreedBin, ledger: Ledger, sizing: Estimate, iterations: list[int] | None = None
) -> ReconciledBin:
    """Add to the ledger all else that is public, and return the bin with the estimate that sizes its key."""
    ledger.leak += leak_beside_parity(round_, agreed, agreed.method, ledger.plan.quadratures)
    return ReconciledBin(
        agreed.split, agreed.sums, sizing, agreed.charges, agreed.method, agreed.quantiser, ledger, iterations
    )


def _judge_final_estimate(round_: Round, reconciled: ReconciledBin) -> ReconciledBin | DroppedBin:
    note_estimate(round_, reconciled.index, reconciled.estimate)
    if not round_.settings.protocol.skip_checks and (problem := reconciled.estimate.impossibility()):
        return note_dropped(round_, reconciled.split, Refusal(Cause.IMPOSSIBLE_ESTIMATE, problem))
    return reconciled


def settle_estimates(round_: Round, bins: list[ReconciledBin]) -> list[ReconciledBin]:
    """With estimation after reconciliation, drop each bin whose estimate on all signals is impossible."""
    if round_.settings.protocol.estimation == "before":
        return bins
    decisions = [_judge_final_estimate(round_, reconciled) for reconciled in bins]
    announce_estimates(round_)
    return live_bins(round_, decisions)
