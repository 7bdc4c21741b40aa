"""Step 4 on either side: each slices the disclosed subset, and both count where the slices differ."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ..common.security.estimate import Estimate
from ..common.wire.peer import Peer
from ..reconciliation.codes.syndromes import count_differences
from ..reconciliation.slicing.quantiser import Quantiser
from ..reports.fields import SliceReport
from .bins import AgreedBin, decoder_model
from .messages import BitMatrix
from .releases import Release
from .round import Round

# Bit matrices sent ahead of those received, so that the round trip is not paid for each.
_MATRICES_AHEAD = 6
# A longer subset is sampled in evenly spaced pieces. This many quadratures fix an error rate to about 10⁻⁴.
_ENOUGH_QUADRATURES = 1 << 24


def sampling_interval(disclosed_quadratures: int) -> int:
    """Return n, such that one piece in every n is compared."""
    return max(disclosed_quadratures // _ENOUGH_QUADRATURES, 1)


def _compare(peer: Peer, index: int, start: int, planes: np.ndarray) -> list[int]:
    message = peer.receive(BitMatrix)
    fits = (message.bin, message.start, len(message.data)) == (index, start, planes.size)
    peer.require(fits, "its bit matrix does not fit the subset")
    pairs = zip(planes.view(np.uint32), message.data.view(np.uint32).reshape(len(planes), -1), strict=True)
    return [count_differences(mine, theirs) for mine, theirs in pairs]


def _error_rates(peer: Peer, round_: Round, agreed: AgreedBin, quantiser: Quantiser, deviation: float) -> list[float]:
    errors = np.zeros(quantiser.slices, np.int64)
    pending: deque[tuple[int, np.ndarray]] = deque()
    compared = 0
    every = sampling_interval(agreed.sums.quadratures)
    for start, samples in agreed.split.disclosed_samples(every if round_.peer_release > Release.V0_1 else 1):
        compared += len(samples)
        planes = quantiser.slice_samples(samples, deviation)
        peer.send(BitMatrix(bin=agreed.index, start=start, data=planes.reshape(-1)))
        pending.append((start, planes))
        if len(pending) > _MATRICES_AHEAD:
            errors += _compare(peer, agreed.index, *pending.popleft())
        round_.advance(round_.signals_in(len(samples) // 2))
    for start, planes in pending:
        errors += _compare(peer, agreed.index, start, planes)
    return (errors / compared).tolist()


def _note_slices(round_: Round, agreed: AgreedBin, quantiser: Quantiser, error_rates: list[float]) -> None:
    model = decoder_model(agreed.estimate, round_.settings.protocol.cutoff_sqrt_snu)
    equivocations = model.statistics(quantiser).equivocations.tolist()
    round_.journal.bins[agreed.index].slices = [
        SliceReport(bit_error_rate=rate, capacity=max(0.0, 1 - equivocation))
        for rate, equivocation in zip(error_rates, equivocations, strict=True)
    ]


def estimate_bit_errors(
    peer: Peer, round_: Round, bins: Sequence[AgreedBin], deviation_steps: Callable[[Estimate], float]
) -> dict[int, list[float]]:
    """Each sliced bin's bit error rates, by slice. A bin that is to be rotated has no bits yet, and is passed over."""
    rates = {}
    signals = sum(round_.signals_in(agreed.split.disclosed_pairs) for agreed in bins if agreed.quantiser)
    with round_.progress.step(4, signals):
        for agreed in bins:
            if quantiser := agreed.quantiser:
                rates[agreed.index] = _error_rates(peer, round_, agreed, quantiser, deviation_steps(agreed.estimate))
                _note_slices(round_, agreed, quantiser, rates[agreed.index])
    return rates
