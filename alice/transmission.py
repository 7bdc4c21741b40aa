"""Steps 1 and 2 at Alice: sending her signals, and keeping those that Bob detected. Or else, loading her recording."""

import operator
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ..common.samples.gaussian import SLOT_SIGNALS
from ..common.samples.selection import count_set, select
from ..common.samples.store import PIECE_SIGNALS, Recipe, SignalStore, piece_sizes
from ..common.settings.party import ALICE_DEVIATION_STEPS
from ..common.wire.peer import Peer
from ..common.wire.quantum import Pulses
from ..protocol.bins import Bin
from ..protocol.early_subset import keep_undisclosed, may_disclose_early, new_store
from ..protocol.messages import Bases, Detections, Disclosing, Subset
from ..protocol.round import Round
from ..protocol.sifting import DROPPED_BIN, Sifter, checked_count, finish_sifting
from ..recordings.recording import Recording
from .subset import HeardBin, add_up_subset

# They must fit in the windows of the three links, or each actor would wait for the next.
_PIECES_AHEAD = 6


def _draw(round_: Round, index: int, count: int) -> np.ndarray:
    return round_.settings.modulation.draw(count, ALICE_DEVIATION_STEPS, round_.stream("modulation", index))


def _recipe(round_: Round, start: int) -> Recipe:
    return partial(_draw, round_, start // PIECE_SIGNALS, min(round_.settings.protocol.signals - start, PIECE_SIGNALS))


def _send(channel: Peer, round_: Round) -> Iterator[np.ndarray]:
    """Draw each piece, and yield it once it is sent."""
    total = round_.settings.protocol.signals
    starts = range(0, total, PIECE_SIGNALS)
    drawn = round_.in_order(operator.call, (_recipe(round_, start) for start in starts))
    for start, signals in zip(starts, drawn, strict=True):
        channel.send(Pulses(start=start, total=total, unit=round_.settings.alice_unit, signals=signals))
        yield signals


def _running_ahead(pieces: Iterator[np.ndarray]) -> Iterator[Recipe]:
    """Yield each piece once a few more are sent, so that the channel and Bob never wait."""
    waiting = deque(islice(pieces, _PIECES_AHEAD))
    while waiting:
        waiting.extend(islice(pieces, 1))
        yield waiting.popleft().view


def _hear_subset_meanwhile(peer: Peer, round_: Round, pieces: Iterator[np.ndarray]) -> HeardBin:
    store = new_store(round_)

    def keep(message: Subset, piece: np.ndarray, _disclosed: np.ndarray) -> None:
        keep_undisclosed(round_, store, piece, message.chosen, _recipe(round_, message.start))

    total = round_.settings.protocol.signals
    return HeardBin(0, store, *add_up_subset(peer, round_, Bin(0, store), total, _running_ahead(pieces), keep))


def transmit(channel: Peer, peer: Peer, round_: Round, offers_early_subset: bool = False) -> Bin:
    """Carry out step 1: draw the signals, send them into the channel, and return them as one bin."""
    with round_.progress.step(1, round_.settings.protocol.signals):
        pieces = _send(channel, round_)
        if may_disclose_early(peer, round_, offers_early_subset):
            pieces = chain([next(pieces)], pieces)
            if peer.receive(Disclosing).is_early:
                return _hear_subset_meanwhile(peer, round_, pieces)
        sent = SignalStore(round_.spool)
        for signals in pieces:
            sent.append(signals, _recipe(round_, sent.pairs))
            round_.advance(len(signals))
    return Bin(0, sent)


def _receive_bases(peer: Peer, start: int, count: int) -> np.ndarray:
    message = peer.receive(Bases)
    peer.require(message.start == start, "its bases are for other signals")
    checked_count(peer, message.data, count)
    return message.data


def _receive_detections(peer: Peer, round_: Round, start: int, count: int) -> tuple[Detections, np.ndarray | None]:
    message = peer.receive(Detections)
    protocol = round_.settings.protocol
    slots = -(-count // SLOT_SIGNALS) if protocol.bin_edges_transmissivity else 0
    known = bool(np.all((message.bins < protocol.bins) | (message.bins == DROPPED_BIN)))
    peer.require((message.start, len(message.bins), known) == (start, slots, True), "its detections do not fit")
    if len(message.arrived):
        checked_count(peer, message.arrived, count)
    if not round_.settings.detection.needs_sifting:
        return message, None
    return message, _receive_bases(peer, start, count_set(message.arrived) if len(message.arrived) else count)


def sift(peer: Peer, round_: Round, transmitted: Bin, data_folder: Path | None = None) -> list[Bin]:
    """Carry out step 2: keep the signals that arrived, in Bob's bins and, with homodyne detection, in his bases."""
    sent = transmitted.store
    with round_.progress.step(2, sent.pairs):
        if isinstance(transmitted, HeardBin):
            return finish_sifting(round_, [transmitted])
        counts = piece_sizes(sent.pairs)
        heard = [_receive_detections(peer, round_, index * PIECE_SIGNALS, count) for index, count in enumerate(counts)]
        bins = [transmitted]
        if any(len(message.arrived) or len(message.bins) or bases is not None for message, bases in heard):
            sifter = Sifter(round_)
            for piece, (message, bases) in zip(sent.pieces(release=True), heard, strict=True):
                signals = select(piece, message.arrived, 1) if len(message.arrived) else piece
                sifter.add(signals, len(piece), message.arrived, message.bins, bases)
                round_.progress.advance(len(piece))
                peer.check_alone()
            bins = sifter.bins
        return finish_sifting(round_, bins, data_folder)


def load_recording(peer: Peer, round_: Round, recording: Recording, by_bases: bool) -> list[Bin]:
    """Store Alice's recording as one bin, in place of steps 1 and 2. With by_bases, Bob's bases sift it."""
    sifter = Sifter(round_)
    # Bob's file has one value per pulse, and leaves out an odd last one.
    left = recording.signals // 2 * 2
    for index, recipe in enumerate(recording.recipes(recording.mean, recording.deviation / ALICE_DEVIATION_STEPS)):
        if not by_bases:
            sifter.bins[0].store.append(recipe(), recipe)
        elif left > 0:
            signals = recipe()[:left]
            left = left - PIECE_SIGNALS
            sifter.add(signals, len(signals), bases=_receive_bases(peer, index * PIECE_SIGNALS, len(signals)))
    return finish_sifting(round_, sifter.bins)
