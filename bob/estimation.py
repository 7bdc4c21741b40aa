"""Step 3 at Bob: disclosing the subset, and hearing Alice's estimate and her decision."""

import numpy as np

from ..common.errors import Cause
from ..common.samples.selection import amplitude_at_least, select
from ..common.samples.store import PIECE_SIGNALS, piece_sizes
from ..common.security.estimate import Estimate
from ..common.wire.message import NOTHING
from ..common.wire.peer import Peer, printable
from ..protocol.bins import AgreedBin, Bin, DroppedBin, Refusal, SplitBin, glimpse_of, live_bins
from ..protocol.checks import NOTHING_FOUND, hear_findings, judge_recordings, tell_findings
from ..protocol.messages import Estimation, Findings, Subset
from ..protocol.notes import announce_estimates, note_dropped, note_fit
from ..protocol.round import Round
from ..reconciliation.methods.base import Method
from ..reconciliation.slicing.quantiser import Quantiser
from .reception import ToldBin, choose_subset
from .verification import Tally, check_fit


def _disclose(peer: Peer, round_: Round, received: Bin, tally: Tally) -> SplitBin:
    cutoff_steps = round_.settings.protocol.cutoff_sqrt_snu / round_.settings.bob_unit
    store = received.store
    sizes = piece_sizes(received.store.pairs)
    kept_for_key = []
    glimpse = None
    chosen_already = store.masks and store.pairs == round_.settings.protocol.signals
    masks = store.masks if chosen_already else choose_subset(round_, received.index, store.pairs)

    def split(index: int) -> tuple[np.ndarray, np.ndarray]:
        if not cutoff_steps:
            return store.selected(index, masks[index], 1), NOTHING
        piece = store.piece(index)
        return select(piece, masks[index], 1), amplitude_at_least(piece, cutoff_steps) & ~masks[index]

    for index, (signals, kept) in enumerate(round_.in_order(split, range(len(masks)))):
        chosen = masks[index]
        glimpse = glimpse_of(signals) if glimpse is None else glimpse
        if cutoff_steps:
            kept_for_key.append(kept)
        peer.send(
            Subset(bin=received.index, start=index * PIECE_SIGNALS, chosen=chosen, signals=signals, kept_for_key=kept)
        )
        tally.add(signals.view(np.int16))
        round_.advance(round_.signals_in(sizes[index]))
    return SplitBin(received.index, received.store, masks, kept_for_key, glimpse=glimpse)


def _hear_estimate(
    peer: Peer, round_: Round, split: SplitBin, tally: Tally, own_noise_snu: float
) -> tuple[Estimation, Estimate]:
    message = peer.receive(Estimation)
    peer.require(message.bin == split.index, "its estimate is for another bin")
    suits_bound = (message.sample_va_snu is not None) == round_.states_sample_va
    peer.require(suits_bound, "its estimate does not suit the bound")
    quadratures = tally.sums.quadratures
    estimate = round_.estimate(message.gain, message.noise_variance, quadratures, message.sample_va_snu, own_noise_snu)
    note_fit(round_, split, estimate, message.quantiser)
    return message, estimate


def _alices_refusal(round_: Round, message: Estimation) -> Refusal | None:
    if message.refusal or (message.quantiser is None and not round_.settings.protocol.may_rotate):
        return Refusal(Cause.NO_KEY, printable(message.refusal) or "Alice gave no reason")
    return None


def _verify(peer: Peer, round_: Round, estimate: Estimate, tally: Tally, is_recorded: bool) -> None:
    protocol = round_.settings.protocol
    check_fit(peer, round_, estimate, tally.sums)
    if not protocol.skip_checks:
        tally.check_range(is_recorded)
        peer.require(estimate.impossibility() is None, "its estimate fits no physical channel")
    shows_signal = protocol.estimation == "after" or bool(estimate.transmissivity_low > 0)
    peer.require(shows_signal, "its estimate shows no signal")


def _agreed_method(peer: Peer, round_: Round, quantiser: Quantiser | None) -> Method:
    methods = [method for method in round_.methods if method.allows_quantiser(round_.settings.protocol, quantiser)]
    peer.require(bool(methods), "its quantiser is not the agreed one")
    return methods[0]


def _estimate_bin(peer: Peer, round_: Round, received: Bin, findings: Findings | None) -> AgreedBin | DroppedBin:
    tally = received.tally if isinstance(received, ToldBin) else Tally()
    if findings:
        tell_findings(peer, round_, findings)
    split = received.split if isinstance(received, ToldBin) else _disclose(peer, round_, received, tally)
    alices = hear_findings(peer, round_) if findings else NOTHING_FOUND
    message, estimate = _hear_estimate(peer, round_, split, tally, findings.own_noise_snu if findings else 0.0)
    if refusal := _alices_refusal(round_, message):
        return note_dropped(round_, split, refusal)
    _verify(peer, round_, estimate, tally, is_recorded=bool(findings))
    method = _agreed_method(peer, round_, message.quantiser)
    charges = judge_recordings(peer, round_, alices, findings, estimate) if findings else None
    return AgreedBin(split, tally.sums, estimate, charges, method, message.quantiser)


def estimate_channel(peer: Peer, round_: Round, bins: list[Bin], findings: Findings | None = None) -> list[AgreedBin]:
    """Carry out step 3, and return the bins that go on. Raises AbortError if there are none.

    findings is what Bob found in his recording, if he has one.
    """
    with round_.progress.step(3, sum(round_.signals_in(received.store.pairs) for received in bins)):
        decisions = [_estimate_bin(peer, round_, received, findings) for received in bins]
        announce_estimates(round_)
        return live_bins(round_, decisions)
