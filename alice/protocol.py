"""Alice's side of the six steps."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

import numpy as np

from ..common.decoding.interface import Backend
from ..common.errors import LinkError
from ..common.files.key_file import StagedFile
from ..common.samples.gaussian import SLOT_SIGNALS, draw_signals
from ..common.samples.recording import Recording
from ..common.samples.selection import select
from ..common.samples.store import PIECE_SIGNALS, Recipe, SignalStore, piece_sizes
from ..common.security.estimation import Estimate
from ..common.session.party import DROPPED_BIN, Party
from ..common.session.share import Share
from ..common.settings.protocol import ALICE_DEVIATION_SAMPLES
from ..common.slicing.planner import Design
from ..common.wire.messages import Detections, HashSeed, KeyReady, KeyStored, Pulses
from .estimation import estimate_share
from .reconciliation import reconcile_share


class Alice(Party):
    role = "alice"
    backend: Backend

    def run_attempt(self) -> bool:
        if isinstance(self.source, Recording):
            self.source.load_into(
                self.shares[0].store, self.source.mean, self.source.deviation / ALICE_DEVIATION_SAMPLES
            )
        else:
            sent = self.transmit()  # 1
            self.drop_undetected(sent)  # 2
        designs = self.estimate_channel()  # 3
        self.exchange_bit_matrices(self._best_guess_deviation)  # 4
        if not self.reconcile(designs):  # 5
            return False
        self.amplify_privacy()  # 6
        return True

    def _recipes(self) -> Iterator[tuple[int, int, Recipe]]:
        def draw(index: int, count: int) -> np.ndarray:
            return draw_signals(
                count, ALICE_DEVIATION_SAMPLES, self.randomness.stream("modulation", self.attempt, index)
            )

        for index, count in enumerate(piece_sizes(self.settings.protocol.signals)):
            yield index * PIECE_SIGNALS, count, partial(draw, index, count)

    def transmit(self) -> SignalStore:
        total, channel, sent = self.settings.protocol.signals, self.channel(), SignalStore(self.spool)
        with self.progress.step(1, total):
            for start, count, recipe in self._recipes():
                signals = recipe()
                channel.send(Pulses(start=start, total=total, unit=self.settings.alice_unit, signals=signals))
                sent.append(signals, recipe)
                self.advance(count)
        return sent

    def drop_undetected(self, sent: SignalStore) -> None:
        binned = bool(self.settings.protocol.bin_edges_transmissivity)
        with self.progress.step(2, sent.signals):
            announcements = [self._receive_detections(start, count, binned) for start, count, _ in self._recipes()]
            self.channel().vital = False
            if not binned and not any(len(message.arrived) for message in announcements):
                self.shares[0].store = sent
            else:
                for piece, message in zip(sent.pieces(release=True), announcements, strict=True):
                    signals = select(piece, message.arrived, 1) if len(message.arrived) else piece
                    self.sort_into_shares(signals, len(piece), message.arrived, message.bins)
                    self.advance(len(piece))
            self.save_data(self.settings.alice_unit)

    def _receive_detections(self, start: int, count: int, binned: bool) -> Detections:
        message = self.peer.receive(Detections)
        slots = -(-count // SLOT_SIGNALS) if binned else 0
        known = bool(np.all((message.bins < len(self.shares)) | (message.bins == DROPPED_BIN)))
        self.peer.require(
            (message.start, len(message.bins), known) == (start, slots, True), "its detections do not fit"
        )
        if len(message.arrived):
            self.check_mask(self.peer, message.arrived, count)
        return message

    def estimate_channel(self) -> dict[int, tuple[Design, int]]:
        """The design and the block length of each share that goes on."""
        with self.progress.step(3, sum(share.store.signals for share in self.shares)):
            designs = {share.index: estimate_share(self, share, self.backend.planned_decoders) for share in self.shares}
            self.announce_estimates()
        return {index: design for index, design in designs.items() if design}

    @staticmethod
    def _best_guess_deviation(estimate: Estimate) -> float:
        """Slicing x on this scale is slicing gain·x, her best guess of Bob's value, on his."""
        return float(ALICE_DEVIATION_SAMPLES * np.sqrt(1 + 1 / estimate.snr))

    def reconcile(self, designs: dict[int, tuple[Design, int]]) -> bool:
        with self.progress.step(5, sum(share.key_quadratures for share in self.live_shares)):
            return all(reconcile_share(self, share, self.backend, *designs[share.index]) for share in self.live_shares)

    def _receive_seed(self, share: Share, seed: np.ndarray) -> None:
        message = self.peer.receive(HashSeed)
        self.peer.require(message.bin == share.index, "its hash seed is for another bin")
        self.peer.complete_data(message.data, len(seed), into=seed)

    def amplify_privacy(self) -> None:
        with self.progress.step(6, self.hashed_bits()):
            self.agree_on_key_lengths()
            parts = [self.hash_share(share, self._receive_seed) for share in self.live_shares]
            with closing(StagedFile(self.key_path, parts)) as staged:
                fingerprint = self.fingerprint(parts)
                if self.peer.receive(KeyReady).fingerprint != fingerprint:
                    raise LinkError("the two keys have different fingerprints, so neither is kept")
                self.peer.check()
                self.facts |= {"key_file": str(staged.commit()), "fingerprint": fingerprint.hex()}
                self.peer.send(KeyStored())
