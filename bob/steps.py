"""Bob's side of the six steps."""

import secrets
from pathlib import Path

from ..common.events import Progress
from ..common.hashing.toeplitz import load_hash
from ..common.wire.peer import Peer
from ..protocol.bit_errors import estimate_bit_errors
from ..protocol.connection import Connection
from ..protocol.key_sink import KeySink
from ..protocol.messages import Measured
from ..protocol.round import Round, run_rounds
from ..reconciliation.warm import load_encoders
from ..recordings.survey import Surveyed
from ..reports.fields import Journal
from .amplification import amplify_privacy
from .estimation import estimate_channel
from .randomness import true_random_source
from .reception import announce, receive_signals
from .reconciliation import reconcile
from .recorded import load_recording


def run_bob(
    connection: Connection,
    source: Peer | Surveyed,
    sink: KeySink,
    progress: Progress,
    journal: Journal,
    data_folder: Path | None = None,
) -> None:
    """Make one key from the channel's signals or from a recording, and put it in the sink."""
    peer = connection.peer
    recorded = isinstance(source, Surveyed)

    def six_steps(round_: Round) -> bool:
        findings = None
        if isinstance(source, Surveyed):
            bins, findings = load_recording(peer, round_, source)
        else:
            detected = receive_signals(source, peer, round_, data_folder, connection.offers_early_subset)  # 1
            if connection.is_tagged:
                peer.send(Measured(nonce=secrets.token_bytes(32)))
            bins = announce(peer, round_, detected, data_folder)  # 2
        estimated = estimate_channel(peer, round_, bins, findings)  # 3
        estimate_bit_errors(peer, round_, estimated, round_.bob_deviation_steps)  # 4
        reconciled = reconcile(peer, round_, estimated)  # 5
        if reconciled is None:
            return False
        amplify_privacy(peer, round_, reconciled, sink)  # 6
        return True

    # On a first run Alice meanwhile compiles her decoders. On one machine she then finds these in the cache.
    protocol = connection.settings.protocol
    load_encoders(protocol.may_slice, protocol.may_rotate)
    load_hash()
    # A recording has only the one set of signals, so it cannot start again.
    attempts = 1 if recorded else protocol.restarts + 1
    with true_random_source(connection.settings, recorded, progress, journal) as true_random:
        run_rounds(connection, six_steps, attempts, progress, journal, true_random)
