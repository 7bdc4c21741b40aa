"""Alice's side of the six steps."""

from pathlib import Path

from ..common.events import Progress
from ..common.wire.peer import Peer
from ..protocol.bit_errors import estimate_bit_errors
from ..protocol.connection import Connection
from ..protocol.key_sink import KeySink
from ..protocol.messages import Measured
from ..protocol.round import Round, run_rounds
from ..reconciliation.decoding.interface import Backend
from ..reconciliation.warm import load_decoders
from ..recordings.survey import Surveyed
from ..reports.fields import Journal
from .amplification import amplify_privacy
from .estimation import best_guess_deviation, estimate_channel
from .reconciliation import reconcile
from .transmission import load_recording, sift, transmit


def run_alice(
    connection: Connection,
    source: Peer | Surveyed,
    backend: Backend,
    sink: KeySink,
    progress: Progress,
    journal: Journal,
    data_folder: Path | None = None,
) -> None:
    """Make one key from signals sent into the channel or from a recording, and put it in the sink."""
    peer = connection.peer
    recorded = source if isinstance(source, Surveyed) else None

    def six_steps(round_: Round) -> bool:
        if isinstance(source, Surveyed):
            bins = load_recording(peer, round_, source.recording, connection.announces_bases)
        else:
            with source.needed():
                sent = transmit(source, peer, round_, connection.offers_early_subset)  # 1
                if connection.is_tagged:
                    peer.receive(Measured)
                bins = sift(peer, round_, sent, data_folder)  # 2
        planned = estimate_channel(peer, round_, bins, backend.planned_decoders, recorded)  # 3
        error_rates = estimate_bit_errors(peer, round_, planned, best_guess_deviation)  # 4
        reconciled = reconcile(peer, round_, planned, error_rates, backend)  # 5
        if reconciled is None:
            return False
        amplify_privacy(peer, round_, reconciled, sink)  # 6
        return True

    # On a first run Bob meanwhile compiles the kernels that both need.
    if backend.name == "cpu":
        load_decoders(connection.settings.protocol.may_slice)
    # A recording has only the one set of signals, so it cannot start again.
    run_rounds(connection, six_steps, 1 if recorded else connection.settings.protocol.restarts + 1, progress, journal)
