"""Disclosing each piece's share of the subset as soon as Bob has measured it, so that neither side stores that share.

Eve still learns which signals are disclosed only after they have passed her. docs/security.md has the argument.
"""

import numpy as np

from ..common.samples.store import PIECE_SIGNALS, Recipe, SignalStore
from ..common.wire.peer import Peer
from .bit_errors import sampling_interval
from .releases import EARLY_SUBSET
from .round import Round

# A shorter run gains too little to depart from the paper's order of steps.
FEWEST_SIGNALS = 1 << 28


def may_disclose_early(peer: Peer, round_: Round, is_offered: bool) -> bool:
    """Say whether both sides offer it, and the subset's size is known beforehand if no signal is lost."""
    protocol = round_.settings.protocol
    is_sifted = round_.settings.detection.needs_sifting or protocol.bin_edges_transmissivity or protocol.cutoff_sqrt_snu
    return is_offered and EARLY_SUBSET in peer.features and protocol.signals >= FEWEST_SIGNALS and not is_sifted


def new_store(round_: Round) -> SignalStore:
    """Return a store that leaves unused the memory which the disclosed signals would have taken."""
    protocol = round_.settings.protocol
    round_.spool.spare(protocol.disclosed_count(protocol.signals))
    return SignalStore(round_.spool)


def keep_undisclosed(
    round_: Round, store: SignalStore, signals: np.ndarray, mask: np.ndarray, recipe: Recipe | None = None
) -> None:
    """Store the next piece without the signals that the mask discloses, unless step 4 will compare those too."""
    protocol = round_.settings.protocol
    is_compared = store.pairs // PIECE_SIGNALS % sampling_interval(2 * protocol.disclosed_count(protocol.signals)) == 0
    store.append_parts(signals, mask, (0, 1) if is_compared else (0,), recipe)
