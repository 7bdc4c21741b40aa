"""Step 3 at Alice: receiving the signals that Bob discloses, and fitting a line through them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..common.arrays import Real
from ..common.samples.selection import dot, select
from ..common.samples.store import PIECE_SIGNALS, Recipe, piece_sizes
from ..common.security.estimate import Estimate
from ..common.wire.peer import Peer
from ..protocol.bins import Bin, SplitBin, Sums, glimpse_of
from ..protocol.messages import Subset
from ..protocol.round import Round
from ..protocol.sifting import checked_count

# Sees each piece: Bob's message, all of Alice's signals in it, and her int16 samples of the disclosed ones.
PieceWatcher = Callable[[Subset, np.ndarray, np.ndarray], None]


@dataclass(frozen=True)
class HeardBin(Bin):
    """A bin whose subset came during step 1."""

    split: SplitBin
    sums: Sums


def fit(round_: Round, sums: Sums, states_va: bool, own_noise_snu: Real) -> Estimate:
    """Fit by least squares: t = Σxy/Σx² and σ² = (Σy² − t·Σxy)/M, both then turned into shot-noise units.

    own_noise_snu is the part of that noise that Bob added. With states_va the estimate also holds Σx²/M.
    """
    settings = round_.settings
    count = max(sums.quadratures, 1)
    slope = sums.xy / max(sums.xx, 1)
    residual = max(sums.yy - slope * sums.xy, 1) / count
    sample_va = max(sums.xx, 1) / count * settings.alice_unit**2 if states_va else None
    gain = slope * settings.bob_unit / settings.alice_unit
    return round_.estimate(gain, residual * settings.bob_unit**2, sums.quadratures, sample_va, own_noise_snu)


def _checked_messages(peer: Peer, round_: Round, received: Bin, bin_pairs: int) -> Iterator[Subset]:
    """Yield Bob's message for each piece, once it is known to fit."""
    for index, pairs in enumerate(piece_sizes(bin_pairs)):
        message = peer.receive(Subset)
        expected = (received.index, index * PIECE_SIGNALS, 4 * checked_count(peer, message.chosen, pairs))
        fits = (message.bin, message.start, len(message.signals)) == expected
        peer.require(fits, "its subset does not fit its indices")
        if round_.settings.protocol.cutoff_sqrt_snu:
            checked_count(peer, message.kept_for_key, pairs)
            peer.require(not np.any(message.kept_for_key & message.chosen), "it kept disclosed signals for the key")
        yield message


def receive_subset(
    peer: Peer, round_: Round, received: Bin, watcher: PieceWatcher | None = None
) -> tuple[SplitBin, Sums]:
    """Receive a bin's disclosed signals. Return the bin with Bob's masks, and the sums over those signals."""
    if isinstance(received, HeardBin):
        return received.split, received.sums
    pairs = received.store.pairs
    pieces = (partial(received.store.piece, index) for index in range(len(piece_sizes(pairs))))
    return add_up_subset(peer, round_, received, pairs, pieces, watcher)


def add_up_subset(
    peer: Peer, round_: Round, received: Bin, pairs: int, pieces: Iterable[Recipe], watcher: PieceWatcher | None
) -> tuple[SplitBin, Sums]:
    """Do that for a bin that will have so many pairs. Each of Alice's pieces is taken before Bob's message on it."""
    protocol = round_.settings.protocol

    def add_up(pair: tuple[Recipe, Subset]) -> tuple[Subset, np.ndarray, np.ndarray, Sums]:
        piece = pair[0]()
        message = pair[1]
        x = select(piece, message.chosen, 1).view(np.int16)
        y = message.signals.view(np.int16)
        return message, piece, x, Sums(dot(x, x), dot(x, y), dot(y, y), len(x))

    sums = Sums()
    masks = []
    kept_for_key = []
    glimpse = None
    messages = _checked_messages(peer, round_, received, pairs)
    for message, piece, x, piece_sums in round_.in_order(add_up, zip(pieces, messages, strict=True)):
        sums += piece_sums
        glimpse = glimpse_of(message.signals) if glimpse is None else glimpse
        message = message.model_copy(update={"chosen": message.chosen.copy()})  # It outlives the packet.
        masks.append(message.chosen)
        if protocol.cutoff_sqrt_snu:
            kept_for_key.append(message.kept_for_key.copy())
        if watcher:
            watcher(message, piece, x)
        round_.advance(round_.signals_in(len(piece)))
    disclosed = sums.quadratures // 2
    agreed = protocol.disclosed_count(pairs)
    peer.require(disclosed == agreed, f"it disclosed {disclosed} signals and not {agreed}")
    return SplitBin(received.index, received.store, masks, kept_for_key, glimpse=glimpse), sums
