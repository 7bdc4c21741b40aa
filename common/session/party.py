"""The parts of the protocol that Alice and Bob carry out alike."""

import hashlib
import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..codes.syndromes import count_differences
from ..errors import AbortError, InputError
from ..hashing.polynomial import confirmation_points
from ..hashing.toeplitz import seed_bits, toeplitz_hash
from ..samples.gaussian import SLOT_SIGNALS
from ..samples.randomness import Randomness
from ..samples.recording import Recording, save_signals
from ..samples.selection import count_set, pack, packed_bytes, select, unpack
from ..samples.store import Recipe, SignalStore, Spool
from ..security.estimation import Devices, Estimate
from ..security.key_length import Epsilons, key_budget
from ..security.leak import FINGERPRINT_BITS, RECORDING_STATISTICS_BITS
from ..settings.protocol import PartySettings
from ..simd.memory import Scratch
from ..slicing.model import GaussianModel
from ..slicing.plan import Plan
from ..wire.link import Link, Network, printable
from ..wire.messages import BitMatrix, KeyLength, Settings
from .events import Progress
from .share import Reconciled, Share

DROPPED_BIN = 255
# Bit matrices sent ahead of those received, so that the round trip is not paid for each.
_MATRICES_AHEAD = 6


class Party:
    role = ""

    def __init__(
        self,
        settings: PartySettings,
        network: Network,
        peer: Link,
        source: Link | Recording,
        progress: Progress,
        key_path: Path,
        save_data: bool = False,
    ) -> None:
        self.settings, self.network, self.peer, self.source = settings, network, peer, source
        self.progress, self.key_path, self._save_data = progress, key_path, save_data
        self.randomness = Randomness(settings.run.seed, self.role)
        self.shares: list[Share] = []
        self.attempt = 0
        # What the report needs beyond the shares.
        self.facts: dict[str, Any] = {"seeded": settings.run.seed is not None, "spooled_bytes": 0}

    def run_attempt(self) -> bool:
        """The six steps. False if the confirmation failed."""
        raise NotImplementedError

    def run(self) -> None:
        self._agree_on_settings()
        attempts = 1 if self.recorded else self.settings.protocol.restarts + 1
        for self.attempt in range(attempts):
            self.facts["attempts"] = self.attempt + 1
            if self.attempt:
                self.progress.warn(
                    f"the strings differ after reconciliation; starting attempt {self.attempt + 1} of {attempts}"
                )
            with ExitStack() as cleanup:
                folder = self.settings.run.spool_folder
                self.spool = Spool(self._budget_bytes, Path(folder) if folder else None, self.settings.protocol.signals)
                cleanup.callback(self.spool.close)
                self.shares = [Share(index, SignalStore(self.spool)) for index in range(self.settings.protocol.bins)]
                confirmed = self.run_attempt()
                self.facts["spooled_bytes"] = self.spool.spooled_bytes
            if confirmed:
                return
        raise AbortError(
            f"the strings still differed after reconciliation, in {attempts} attempt{'s' * (attempts > 1)}"
        )

    @property
    def recorded(self) -> bool:
        return isinstance(self.source, Recording)

    @property
    def live_shares(self) -> list[Share]:
        return [share for share in self.shares if not share.refusal]

    @property
    def epsilons(self) -> Epsilons:
        return Epsilons(self.settings.protocol.epsilon / self.settings.protocol.bins)

    @property
    def _budget_bytes(self) -> int:
        return int(self.settings.run.memory_gib * 2**30)

    def large_octets(self, count: int) -> np.ndarray:
        return self.spool.octets(count, max(self._budget_bytes // 3, 1 << 16))

    def advance(self, amount: float) -> None:
        self.progress.advance(amount)
        self.network.check()

    def _agree_on_settings(self) -> None:
        self.peer.connect()
        assert self.peer.transport.endpoint.session
        self.facts["session"] = self.peer.transport.endpoint.session.identifier.hex()
        mine = self.settings.agreed() | {"source": "recorded data" if self.recorded else "the channel"}
        self.peer.send(Settings(values=mine | {"seeded": self.facts["seeded"]}))
        theirs = dict(self.peer.receive(Settings).values)
        self.facts["seeded"] |= bool(theirs.pop("seeded", False))
        if self.recorded and theirs.get("source") == mine["source"]:
            self._agree_on_recordings(mine, theirs)
        differences = [
            printable(f"{key} is {mine.get(key, 'unknown')} here and {theirs.get(key, 'unknown')} for {self.peer.peer}")
            for key in sorted(mine.keys() | theirs.keys())
            if mine.get(key) != theirs.get(key)
        ]
        if differences:
            raise InputError("the settings disagree: " + "; ".join(differences))

    def _agree_on_recordings(self, mine: dict[str, Any], theirs: dict[str, Any]) -> None:
        if mine["protocol.signals"] != theirs.get("protocol.signals"):
            raise InputError(
                f"the recordings have different lengths: {mine['protocol.signals']} signals here and "
                f"{printable(str(theirs.get('protocol.signals')))} for {self.peer.peer}"
            )
        # V_A comes from Alice's file, and Bob takes her word for it.
        va_snu = mine["protocol.va_snu"] if self.role == "alice" else theirs.get("protocol.va_snu")
        self.peer.require(isinstance(va_snu, float) and 1e-3 <= va_snu <= 1e4, "its V_A is out of range")
        mine["protocol.va_snu"] = theirs["protocol.va_snu"] = va_snu
        protocol = self.settings.protocol.model_copy(update={"va_snu": va_snu})
        self.settings = self.settings.model_copy(update={"protocol": protocol})

    def channel(self) -> Link:
        """The link to the channel process, which matters until it is let go of after step 1."""
        assert isinstance(self.source, Link)
        self.source.connect()
        return self.source

    def sort_into_shares(
        self, signals: np.ndarray, count: int, arrived: np.ndarray, bins: np.ndarray, recipe: Recipe | None = None
    ) -> None:
        """File the signals that arrived, of `count` sent, by their slot's bin. Empty arrays mean all, and bin 0."""
        if len(bins) == 0:
            self.shares[0].store.append(signals, recipe)
            return
        labels = np.repeat(bins, SLOT_SIGNALS)[:count]
        if len(arrived):
            labels = labels[unpack(arrived, count)]
        for index in np.unique(bins[bins != DROPPED_BIN]):
            self.shares[index].store.append(select(signals, pack(labels == index), 1))

    @staticmethod
    def check_mask(link: Link, mask: np.ndarray, count: int) -> int:
        """The number of bits set in a peer's mask over `count` signals."""
        link.require(len(mask) == packed_bytes(count), f"it sent a mask of {len(mask)} bytes for {count} signals")
        link.require(count % 8 == 0 or mask[-1] >> count % 8 == 0, "it sent a mask with bits past its end")
        return count_set(mask)

    def save_data(self, unit: float) -> None:
        for share in self.shares if self._save_data else ():
            name = f"{self.role}-bin{share.index}.npy" if len(self.shares) > 1 else f"{self.role}.npy"
            save_signals(self.key_path.with_name(name), share.store, unit)

    def set_estimate(self, share: Share, gain: float, noise_variance: float) -> Estimate:
        detector = self.settings.detector
        devices = Devices(self.settings.protocol.va_snu, detector.efficiency, detector.noise_snu, detector.trusted)
        share.estimate = Estimate(
            devices, gain, noise_variance, max(2 * share.estimation_signals, 1), self.epsilons.part
        )
        cutoff = self.settings.protocol.cutoff_sqrt_snu / math.sqrt(share.estimate.bob_variance)
        share.model = GaussianModel(min(max(float(share.estimate.snr), 1e-9), 1e9), min(cutoff, 5.0))
        return share.estimate

    def announce_estimates(self) -> None:
        rows = [(share, share.estimate) for share in self.shares]
        self.progress.tell(
            "estimates",
            bins=[
                {"bin": share.index, "signals": share.store.signals, "reason": share.refusal, **estimate.summary()}
                for share, estimate in rows
                if estimate
            ],
        )
        self.require_live_share()

    def require_live_share(self) -> None:
        if self.live_shares:
            return
        if len(self.shares) == 1:
            raise AbortError(self.shares[0].refusal)
        largest = max(self.shares, key=lambda share: share.store.signals)
        raise AbortError(f"no bin gives a key; in the largest, {largest.refusal}")

    def exchange_bit_matrices(self, deviation_samples: Callable[[Estimate], float]) -> None:
        """Step 4: each side slices the estimation subset, and both count where the slices differ."""
        with self.progress.step(4, sum(share.estimation_signals for share in self.live_shares)):
            for share in self.live_shares:
                assert share.quantiser and share.estimate
                errors, pending = np.zeros(share.quantiser.slices, np.int64), []
                for start, samples in share.disclosed_samples():
                    planes = share.quantiser.slice_samples(samples, deviation_samples(share.estimate))
                    self.peer.send(BitMatrix(bin=share.index, start=start, data=planes.reshape(-1)))
                    pending.append((start, planes))
                    if len(pending) > _MATRICES_AHEAD:
                        errors += self._compare_matrix(share, *pending.pop(0))
                    self.advance(len(samples) // 2)
                for start, planes in pending:
                    errors += self._compare_matrix(share, start, planes)
                share.bit_error_rates = (errors / (2 * share.estimation_signals)).tolist()

    def _compare_matrix(self, share: Share, start: int, planes: np.ndarray) -> list[int]:
        message = self.peer.receive(BitMatrix)
        expected = (share.index, start, planes.size)
        self.peer.require(
            (message.bin, message.start, len(message.data)) == expected, "its bit matrix does not fit the subset"
        )
        pairs = zip(planes.view(np.uint32), message.data.view(np.uint32).reshape(len(planes), -1), strict=True)
        return [count_differences(mine, theirs) for mine, theirs in pairs]

    def begin_reconciled(self, share: Share, plan: Plan) -> Reconciled:
        share.reconciled = Reconciled(plan, self.large_octets(plan.string_bytes))
        if self.recorded:
            share.reconciled.leak.recording_statistics = RECORDING_STATISTICS_BITS
        return share.reconciled

    def confirmation_size(self, reconciled: Reconciled) -> int:
        """Points for the confirming hash. Every attempt is a chance for a collision, so they share ε_EC."""
        return confirmation_points(
            len(reconciled.string), float(self.epsilons.part) / (self.settings.protocol.restarts + 1)
        )

    def agree_on_key_lengths(self) -> None:
        for share in self.live_shares:
            assert share.reconciled and share.estimate and share.quantiser
            budget = key_budget(
                key_signals=share.key_signals,
                quadratures=share.key_quadratures,
                entropy=share.reconciled.entropy,
                leaked_bits=share.reconciled.leak.total,
                holevo_bound=share.estimate.holevo_bound,
                slices=share.quantiser.slices,
                epsilons=self.epsilons,
            )
            bits = int(budget.key_bits)
            self.peer.send(KeyLength(bin=share.index, bits=bits))
            theirs = self.peer.receive(KeyLength)
            self.peer.require(
                (theirs.bin, theirs.bits) == (share.index, bits),
                f"its key length is {theirs.bits} bits, and this side's {bits}",
            )
            share.budget = budget
            if bits == 0:
                share.refusal = f"reconciliation leaked {math.ceil(8 - budget.balance):,} bits too many for a key"
        self.require_live_share()

    def hash_share(self, share: Share, fill_seed: Callable[[Share, np.ndarray], None]) -> np.ndarray:
        assert share.reconciled
        scratch = Scratch(self.spool.recycle())
        size = packed_bytes(seed_bits(8 * len(share.reconciled.string), share.key_bits))
        seed = scratch.zeros(size, np.uint8) if size <= len(scratch.left) // 3 else self.large_octets(size)
        fill_seed(share, seed)
        string, reported = share.reconciled.string, [0.0]

        def report(done: float) -> None:
            self.advance((done - reported[0]) * 8 * len(string))
            reported[0] = done

        return toeplitz_hash(string, 8 * len(string), seed, share.key_bits, report, scratch.left)

    def hashed_bits(self) -> int:
        return sum(8 * len(share.reconciled.string) for share in self.live_shares if share.reconciled)

    def fingerprint(self, key_parts: list[np.ndarray]) -> bytes:
        """The start of the key file's SHA-256. It is public, and charged to the leak."""
        digest = hashlib.sha256()
        for part in key_parts:
            digest.update(part.data)
        return digest.digest()[: FINGERPRINT_BITS // 8]
