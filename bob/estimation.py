"""Step 3 at Bob: disclosing the subset, and checking Alice's estimate against what he knows."""

import math
from dataclasses import dataclass

import numpy as np

from ..common.errors import AbortError, InputError
from ..common.samples.selection import amplitude_at_least, count_clipped, dot, select
from ..common.samples.store import PIECE_SIGNALS
from ..common.session.party import Party
from ..common.session.share import Share
from ..common.wire.link import printable
from ..common.wire.messages import NOTHING, Estimation, Subset

# Clipping hides noise from the estimate, which is how a saturation attack works.
_MOST_CLIPPED = 1e-6


@dataclass(frozen=True)
class Disclosure:
    variance: float
    clipped_share: float


def disclose_subset(bob: Party, share: Share) -> Disclosure:
    cutoff_samples = bob.settings.protocol.cutoff_sqrt_snu / bob.settings.bob_unit
    sum_yy = clipped = 0
    for index, (piece, chosen) in enumerate(zip(share.store.pieces(), share.chosen, strict=True)):
        signals, kept = select(piece, chosen, 1), NOTHING
        if cutoff_samples:
            kept = amplitude_at_least(piece, cutoff_samples) & ~chosen
            share.kept_for_key.append(kept)
        bob.peer.send(
            Subset(bin=share.index, start=index * PIECE_SIGNALS, chosen=chosen, signals=signals, kept_for_key=kept)
        )
        sum_yy += dot(signals.view(np.int16), signals.view(np.int16))
        clipped += count_clipped(signals)
        bob.advance(len(piece))
    quadratures = max(2 * share.estimation_signals, 1)
    return Disclosure(sum_yy / quadratures * bob.settings.bob_unit**2, clipped / quadratures)


def hear_estimate(bob: Party, share: Share, disclosure: Disclosure) -> None:
    message = bob.peer.receive(Estimation)
    protocol = bob.settings.protocol
    bob.peer.require(message.bin == share.index, "its estimate is for another bin")
    estimate = bob.set_estimate(share, message.gain, message.noise_variance)
    if message.quantiser is None:
        share.refusal = printable(message.refusal) or "Alice gave no reason"
        return
    if disclosure.clipped_share > _MOST_CLIPPED:
        raise (InputError if bob.recorded else AbortError)(
            f"Bob's range is saturated: {disclosure.clipped_share:.2g} of the disclosed quadratures are clipped, "
            "so the estimate of the noise cannot be trusted"
        )
    # Σy² = gain²·Σx² + M·σ², and Alice's Σx²/M is within a few standard errors of V_A.
    tolerance = 8 * estimate.gain**2 * protocol.va_snu * math.sqrt(2 / estimate.quadratures) + 1e-9
    consistent = np.abs(estimate.bob_variance - disclosure.variance) <= tolerance
    possible = estimate.impossibility() is None and estimate.transmissivity_low > 0
    bob.peer.require(bool(consistent and possible), "its estimate does not fit the disclosed signals")
    labelling = "gray" if protocol.scheme == "paper" else protocol.labelling
    agreed = message.quantiser.labelling == labelling and protocol.slice_count in (None, message.quantiser.slices)
    bob.peer.require(agreed, "its quantiser is not the agreed one")
    share.quantiser = message.quantiser
