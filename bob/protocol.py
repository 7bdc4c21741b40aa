"""Bob's side of the six steps."""

import math
from contextlib import closing

import numpy as np

from ..common.errors import CvqkdError, InputError, LinkError
from ..common.files.key_file import StagedFile
from ..common.samples.gaussian import SLOT_SIGNALS
from ..common.samples.recording import Recording
from ..common.samples.selection import random_subset
from ..common.samples.store import PIECE_SIGNALS, piece_sizes
from ..common.security.estimation import Estimate
from ..common.session.party import DROPPED_BIN, Party
from ..common.session.share import Share
from ..common.wire.link import Link
from ..common.wire.messages import NOTHING, Detections, HashSeed, KeyReady, KeyStored, Outcomes, Receiver
from .estimation import disclose_subset, hear_estimate
from .reconciliation import reconcile_share


class Bob(Party):
    role = "bob"

    def run_attempt(self) -> bool:
        if isinstance(self.source, Recording):
            self._load(self.source)
        else:
            detections = self.receive_signals()  # 1
            self.announce(detections)  # 2
        self.estimate_channel()  # 3
        self.exchange_bit_matrices(self.deviation_samples)  # 4
        if not self.reconcile():  # 5
            return False
        self.amplify_privacy()  # 6
        return True

    def _choose_subset(self, share: Share, signals: int) -> None:
        stream = self.randomness.stream("subset", self.attempt, share.index)
        share.estimation_signals = self.settings.protocol.estimation_signals(signals)
        mask = random_subset(signals, share.estimation_signals, stream) if signals else NOTHING
        share.chosen = [mask[start : start + PIECE_SIGNALS // 8] for start in range(0, len(mask), PIECE_SIGNALS // 8)]

    def _load(self, recording: Recording) -> None:
        if recording.deviation / recording.unit > 32768 / 5 * self.settings.bob_unit:
            raise InputError(
                f"Bob's variance is {(recording.deviation / recording.unit) ** 2:.4g} SNU, far more than V_A = "
                f"{self.settings.protocol.va_snu:.4g} SNU can explain; "
                "for raw units give --shot-noise-variance and --va"
            )
        share = self.shares[0]
        self._choose_subset(share, recording.signals)
        recording.load_into(share.store, recording.mean_of(share.chosen), self.settings.bob_unit * recording.unit)

    def receive_signals(self) -> list[Detections]:
        detector, edges = self.settings.detector, self.settings.protocol.bin_edges_transmissivity
        channel, detections = self.channel(), []
        with self.progress.step(1, self.settings.protocol.signals):
            if self.attempt == 0:
                unit = self.settings.bob_unit
                channel.send(
                    Receiver(
                        efficiency=detector.efficiency, noise_snu=detector.noise_snu, unit=unit, beacon=bool(edges)
                    )
                )
            for index, count in enumerate(piece_sizes(self.settings.protocol.signals)):
                detections.append(self._detect(channel, index * PIECE_SIGNALS, count, edges))
                self.advance(count)
        channel.vital = False
        return detections

    def _detect(self, channel: Link, start: int, count: int, edges: tuple[float, ...]) -> Detections:
        message = channel.receive(Outcomes)
        arrived = self.check_mask(channel, message.arrived, count) if len(message.arrived) else count
        expected = (start, 4 * arrived, 4 * -(-count // SLOT_SIGNALS) if edges else 0)
        channel.require(
            (message.start, len(message.signals), len(message.beacon)) == expected, "its outcomes do not fit"
        )
        levels = np.searchsorted(edges, message.beacon.view(np.float32), "right")
        bins = np.where(levels > 0, levels - 1, DROPPED_BIN).astype(np.uint8)
        self.sort_into_shares(message.signals.view(np.uint32), count, message.arrived, bins)
        return Detections(start=start, arrived=message.arrived.copy(), bins=bins)

    def announce(self, detections: list[Detections]) -> None:
        with self.progress.step(2, self.settings.protocol.signals):
            for message in detections:
                self.peer.send(message)
            self.save_data(self.settings.bob_unit)

    def estimate_channel(self) -> None:
        with self.progress.step(3, sum(share.store.signals for share in self.shares)):
            for share in self.shares:
                if not self.recorded:
                    self._choose_subset(share, share.store.signals)
                hear_estimate(self, share, disclose_subset(self, share))
            self.announce_estimates()

    def deviation_samples(self, estimate: Estimate) -> float:
        return math.sqrt(estimate.bob_variance) / self.settings.bob_unit

    def reconcile(self) -> bool:
        with self.progress.step(5, sum(share.key_quadratures for share in self.live_shares)):
            return all(reconcile_share(self, share, self.deviation_samples) for share in self.live_shares)

    def _send_seed(self, share: Share, seed: np.ndarray) -> None:
        self.randomness.stream("hash seed", self.attempt, share.index).fill(seed)
        self.peer.send_data(HashSeed, seed, bin=share.index)

    def amplify_privacy(self) -> None:
        with self.progress.step(6, self.hashed_bits()):
            self.agree_on_key_lengths()
            parts = [self.hash_share(share, self._send_seed) for share in self.live_shares]
            with closing(StagedFile(self.key_path, parts)) as staged:
                self._hand_over(staged, self.fingerprint(parts))

    def _hand_over(self, staged: StagedFile, fingerprint: bytes) -> None:
        self.peer.send(KeyReady(fingerprint=fingerprint))
        try:
            self.peer.receive(KeyStored)
        except (CvqkdError, KeyboardInterrupt) as error:
            farewell = self.peer.transport.peer.farewell
            if farewell and farewell[0] != 0 and self.peer.transport.drained:
                raise  # Alice said that she failed, so there is no doubt.
            path = staged.commit(confirmed=False)
            self.facts |= {"in_doubt": True, "key_file": str(path), "fingerprint": fingerprint.hex()}
            raise LinkError(
                f"in doubt: the last acknowledgement did not arrive ({str(error) or 'interrupted'}). "
                f"The key is in {path}; "
                f"use it only if Alice shows the fingerprint {fingerprint.hex()}"
            ) from error
        self.facts |= {"key_file": str(staged.commit()), "fingerprint": fingerprint.hex()}
