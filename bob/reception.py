"""Steps 1 and 2 at Bob: reading his detector, and telling Alice what arrived."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from ..common.samples.gaussian import SLOT_SIGNALS
from ..common.samples.selection import random_mask, random_subset, select
from ..common.samples.store import PIECE_SIGNALS, piece_sizes
from ..common.wire.message import NOTHING, Message
from ..common.wire.peer import Peer
from ..common.wire.quantum import Outcomes, Receiver
from ..protocol.bins import Bin, SplitBin, glimpse_of
from ..protocol.early_subset import keep_undisclosed, may_disclose_early, new_store
from ..protocol.messages import Bases, Detections, Disclosing, Subset
from ..protocol.round import Round
from ..protocol.sifting import DROPPED_BIN, Sifter, checked_count, finish_sifting
from .calibration import measure_shot_noise
from .verification import Tally


@dataclass(frozen=True)
class Detected:
    """Bob's signals after step 1, and the messages that will tell Alice of them in step 2."""

    bins: list[Bin]
    announcements: list[Message]


@dataclass(frozen=True)
class ToldBin(Bin):
    """A bin whose subset was disclosed during step 1."""

    split: SplitBin
    tally: Tally


def choose_subset(round_: Round, index: int, pairs: int) -> list[np.ndarray]:
    """Draw a packed mask of the pairs to disclose, for each piece of a bin, from Bob's randomness alone."""
    count = round_.settings.protocol.disclosed_count(pairs)
    mask = random_subset(pairs, count, round_.stream("subset", index)) if pairs else NOTHING
    return [mask[start : start + PIECE_SIGNALS // 8] for start in range(0, len(mask), PIECE_SIGNALS // 8)]


def _outcomes(channel: Peer, round_: Round) -> Iterator[tuple[Outcomes, int]]:
    """Yield the detector's message for each piece once it is known to fit, and the number of signals that were sent."""
    has_beacon = bool(round_.settings.protocol.bin_edges_transmissivity)
    for index, count in enumerate(piece_sizes(round_.settings.protocol.signals)):
        message = channel.receive(Outcomes)
        arrived = checked_count(channel, message.arrived, count) if len(message.arrived) else count
        expected = (index * PIECE_SIGNALS, 4 * arrived, 4 * -(-count // SLOT_SIGNALS) if has_beacon else 0)
        fits = (message.start, len(message.signals), len(message.beacon)) == expected
        channel.require(fits, "its outcomes do not fit")
        yield message, count
        round_.advance(count)


def _disclose_meanwhile(channel: Peer, peer: Peer, round_: Round, outcomes: Iterator[tuple[Outcomes, int]]) -> ToldBin:
    store = new_store(round_)
    masks = choose_subset(round_, 0, round_.settings.protocol.signals)
    tally = Tally()
    glimpse = None
    for (message, _), mask in zip(outcomes, masks, strict=True):
        channel.require(not len(message.arrived), "it began to lose signals during the run")
        signals = message.signals.view(np.uint32)
        disclosed = select(signals, mask, 1)
        peer.send(Subset(bin=0, start=message.start, chosen=mask, signals=disclosed, kept_for_key=NOTHING))
        tally.add(disclosed.view(np.int16))
        glimpse = glimpse_of(disclosed) if glimpse is None else glimpse
        keep_undisclosed(round_, store, signals, mask)
    return ToldBin(0, store, SplitBin(0, store, masks, [], glimpse=glimpse), tally)


def _detect(round_: Round, sifter: Sifter, message: Outcomes, count: int) -> list[Message]:
    edges = round_.settings.protocol.bin_edges_transmissivity
    start = message.start
    index = start // PIECE_SIGNALS
    levels = np.searchsorted(edges, message.beacon.view(np.float32), "right")
    slot_bins = np.where(levels > 0, levels - 1, DROPPED_BIN).astype(np.uint8)
    announcements: list[Message] = [Detections(start=start, arrived=message.arrived.copy(), bins=slot_bins)]
    bases = None
    if round_.settings.detection.needs_sifting:
        bases = random_mask(len(message.signals) // 4, 0.5, round_.stream("bases", index))
        announcements.append(Bases(start=start, data=bases))
    elif index == 0 and not (edges or len(message.arrived) or round_.settings.protocol.cutoff_sqrt_snu):
        # All signals are expected in one bin, so he can choose his subset now. It stays secret until step 3.
        sifter.bins[0].store.masks = choose_subset(round_, 0, round_.settings.protocol.signals)
    sifter.add(message.signals.view(np.uint32), count, message.arrived, slot_bins, bases)
    return announcements


def _set_up_receiver(channel: Peer, round_: Round, data_folder: Path | None) -> None:
    """Bob scales his samples by the shot noise that he has measured, so its error is in all that he then says."""
    settings = round_.settings
    true_unit = settings.bob_unit * math.sqrt(measure_shot_noise(round_, data_folder))
    receiver = Receiver(
        efficiency=settings.detector.efficiency,
        noise_snu=settings.detector.noise_snu,
        unit=true_unit,
        beacon=bool(settings.protocol.bin_edges_transmissivity),
        detection=settings.detector.detection,
    )
    channel.send(receiver)


def receive_signals(
    channel: Peer, peer: Peer, round_: Round, data_folder: Path | None = None, offers_early_subset: bool = False
) -> Detected:
    """Carry out step 1: read the detector's outcomes, and sort them into bins."""
    with channel.needed(), round_.progress.step(1, round_.settings.protocol.signals):
        if round_.number == 0:
            _set_up_receiver(channel, round_, data_folder)
        outcomes = _outcomes(channel, round_)
        if may_disclose_early(peer, round_, offers_early_subset):
            first = next(outcomes)
            outcomes = chain([first], outcomes)
            is_early = not len(first[0].arrived)
            peer.send(Disclosing(is_early=is_early))
            if is_early:
                return Detected([_disclose_meanwhile(channel, peer, round_, outcomes)], [])
        sifter = Sifter(round_)
        announcements = [each for outcome in outcomes for each in _detect(round_, sifter, *outcome)]
    return Detected(sifter.bins, announcements)


def announce(peer: Peer, round_: Round, detected: Detected, data_folder: Path | None = None) -> list[Bin]:
    """Carry out step 2. It follows the last signal, so Eve never learns a basis while that could help her."""
    with round_.progress.step(2, round_.settings.protocol.signals):
        for message in detected.announcements:
            peer.send(message)
        return finish_sifting(round_, detected.bins, data_folder)
