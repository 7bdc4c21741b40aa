"""Reconciliation on its own: in one call, or as two halves that exchange bytes."""

import math
import threading
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

import msgpack
import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays
from .common.errors import AbortError, Cause, InputError, ProtocolError, require
from .common.hashing.polynomial import POINT_BYTES
from .common.numbers import number
from .common.samples.conversion import to_signals
from .common.samples.randomness import Randomness
from .common.settings.flag_table import MAX_BLOCK_QUADRATURES, MIN_BLOCK_QUADRATURES
from .common.settings.party import ALICE_DEVIATION_STEPS, available_cores
from .common.wire.codec import encode
from .common.wire.peer import decode_expected
from .reconciliation.alice_half import AliceHalf
from .reconciliation.bob_half import BobHalf
from .reconciliation.decoding.interface import Backend
from .reconciliation.decoding.pool import CpuBackend, InlineBackend
from .reconciliation.half import Half, Side
from .reconciliation.messages import Offer, RotationCodePlan
from .reconciliation.methods.choosing import best_proposal
from .reconciliation.multidimensional.plan import MIN_ROTATED_QUADRATURES
from .reconciliation.multidimensional.rotation import DIMENSIONS
from .reconciliation.pair import converse
from .recordings.grid import Dither

MethodName = Literal["auto", "slices", "multidimensional"]
_FEWEST_VALUES = 100
_EPSILON_EC = 1e-12
# Past this SNR the noise is finer than the decoder's tables.
_HIGHEST_SNR = 3000.0


def _standardised(name: str, values: ArrayLike) -> np.ndarray:
    """With zero mean and unit variance, as float64."""
    vector = _arrays.vector(name, _arrays.numbers(name, values)).astype(float)
    if len(vector) < _FEWEST_VALUES:
        raise InputError(f"{name} has {len(vector)} values, and reconciliation needs at least {_FEWEST_VALUES}")
    if not np.isfinite(vector).all():
        raise InputError(f"{name} has NaN or infinite values, first at index {np.argmin(np.isfinite(vector))}")
    if vector.min() == vector.max():
        raise InputError(f"{name} never varies")
    vector /= np.abs(vector).max()  # Keeps the squares finite in any units.
    vector -= vector.mean()
    return np.divide(vector, vector.std(), out=vector)


def _samples(values: np.ndarray, randomness: Randomness | None = None) -> np.ndarray:
    """Standardised values as int16 samples. With randomness, any grid that they lie on is spread out."""
    pairs = values[: len(values) // 2 * 2].view(complex) * ALICE_DEVIATION_STEPS
    if randomness:
        pairs += Dither(pairs, ALICE_DEVIATION_STEPS, 1.0).draw(len(pairs), randomness.stream("grid"))
    return to_signals(pairs).view(np.int16)


def _seed(seed: int | None) -> int | None:
    return None if seed is None else _arrays.whole_number("seed", seed, 0, 2**64 - 1)


class _Reconciler:
    """What the two halves have in common."""

    _half: Half

    def __init__(self) -> None:
        self._blocks: dict[int, np.ndarray] = {}

    def _keep(self, block: int, quadratures: int, planes: np.ndarray) -> None:
        self._blocks[block] = np.unpackbits(planes, axis=1, count=quadratures, bitorder="little").T.ravel()

    def _outgoing(self) -> list[bytes]:
        return [msgpack.packb(encode(message)) for message in iter(self._half.next_message, None)]

    def receive(self, data: bytes) -> list[bytes]:
        """Take one of the other half's messages, in the order of their sending. Returns those to send in reply.

        Raises ProtocolError for a message that is damaged or out of turn.
        """
        try:
            frames = msgpack.unpackb(data, max_array_len=4)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise ProtocolError("these bytes are not a message of a reconciler") from error
        whole = isinstance(frames, list) and frames and all(isinstance(frame, bytes) for frame in frames)
        require(bool(whole), "these bytes are not a message of a reconciler")
        self._half.receive(decode_expected(frames, self._half.expected))
        return self._outgoing()

    @property
    def done(self) -> bool:
        """Whether this half has nothing more to hear or to say."""
        return self._half.finished

    @property
    def bits(self) -> NDArray[np.uint8]:
        """Bob's zeros and ones, value by value: one for each with a rotation, or its slices from the lowest up.

        Raises AbortError unless the confirmation has shown both halves' bits to be equal.
        """
        if not self._half.matched:
            why = "is not over" if self._half.matched is None else "ended with different bits"
            raise AbortError(f"the reconciliation {why}", Cause.STRINGS_DIFFER)
        return np.concatenate([self._blocks[block] for block in sorted(self._blocks)])

    @property
    def leaked_bits(self) -> int:
        """Every bit of parity, hash and reply so far. At the end both halves have the same count."""
        ledger = getattr(self._half, "ledger", None)
        return ledger.leak.total if ledger else 0


class BobReconciler(_Reconciler):
    """Bob's half of a reverse reconciliation, for a transport of your own, which must authenticate the bytes.

    y is a real vector in any units. Give each message from Alice to `receive` and send what it returns, until `done`.
    With a seed the bits can be reproduced, and so are no secret.

    leaked_bits is the whole leak only if y is Gaussian and not digitised. Unlike cvqkd.distill, this adds no Gaussian
    noise and charges nothing for a digitiser's grid. It spreads only a grid that it can see in y, so:

    - After a rotation, a grid that a correction of phase or frequency has turned gives away up to ALL the bits, to
      anyone who knows the step and the phases. Uneven codes give away about 0.02 bits per value, and any other
      departure from a Gaussian up to its divergence.
    - With slices, the bits have less entropy than they seem to, given the phases: by up to 0.2/m² bits per value, if
      a cell of the quantiser is m steps wide.

    To make a key from a laboratory's data, use cvqkd.distill.

    >>> x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    >>> (plan,) = cvqkd.AliceReconciler(x, snr=1, efficiency=0.8).start()
    >>> bob = cvqkd.BobReconciler(x + noise)
    >>> replies = bob.receive(plan)
    >>> bob.leaked_bits > 10_000, bob.done
    (True, False)
    """

    def __init__(self, y: ArrayLike, *, seed: int | None = None) -> None:
        super().__init__()
        self._values = _standardised("y", y)
        self._randomness = Randomness(_seed(seed), "bob")
        samples: list[np.ndarray] = []

        def accept(offer: Offer) -> None:
            rotates = isinstance(offer, RotationCodePlan)
            spare = len(self._values) - offer.plan.quadratures
            if not 0 <= spare < (DIMENSIONS if rotates else 2):
                raise InputError(f"y has {len(self._values):,} values, and Alice has about {offer.plan.quadratures:,}")
            samples.append(_samples(self._values, self._randomness if rotates else None))

        side = Side(samples, _EPSILON_EC, on_block=self._keep)
        self._half = BobHalf(side, ALICE_DEVIATION_STEPS, self._randomness.stream, accept)


class AliceReconciler(_Reconciler):
    """Alice's half, which decodes. Send what `start` returns, and then go on as for BobReconciler.

    x is a real vector in any units, positively correlated with Bob's. snr is the ratio of the variance that x explains
    in y to the rest. efficiency is the target β. reconciliation names the method; auto takes the better at this SNR.
    block_length is the longest block, in values.

    >>> x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    >>> alice = cvqkd.AliceReconciler(x, snr=1, efficiency=0.8)
    >>> bob = cvqkd.BobReconciler(x + noise)
    >>> for_bob = alice.start()
    >>> while for_bob:
    ...     for_alice = [reply for message in for_bob for reply in bob.receive(message)]
    ...     for_bob = [reply for message in for_alice for reply in alice.receive(message)]
    >>> alice.done, np.array_equal(alice.bits, bob.bits)
    (True, True)
    """

    _half: AliceHalf
    # There is no handshake, so the other half may be of a release that cannot rank the groups of a rotation.
    _may_rank = False

    def __init__(
        self,
        x: ArrayLike,
        snr: float,
        *,
        efficiency: float = 0.95,
        reconciliation: MethodName = "auto",
        block_length: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        samples = _samples(_standardised("x", x))
        if reconciliation not in ("auto", "slices", "multidimensional"):
            raise InputError(f"reconciliation should be auto, slices or multidimensional (got {reconciliation!r})")
        if reconciliation == "multidimensional" and len(samples) < MIN_ROTATED_QUADRATURES:
            raise InputError(f"multidimensional reconciliation needs at least {MIN_ROTATED_QUADRATURES} values")
        if block_length is not None:
            block_length = _arrays.whole_number(
                "block_length", block_length, MIN_BLOCK_QUADRATURES, MAX_BLOCK_QUADRATURES
            )
        wanted = (
            min(number(snr, "snr", 1e-9, math.inf), _HIGHEST_SNR),
            len(samples),
            number(efficiency, "efficiency", 1e-3, 1),
        )
        proposal = best_proposal(reconciliation, *wanted, block_length, self._may_rank)
        self.reconciliation = proposal.method.name
        hash_point = Randomness(_seed(seed), "alice").stream("block hash").bytes(POINT_BYTES)
        self._woken = threading.Event()
        side = Side([samples], _EPSILON_EC, on_block=self._keep)
        self._half = AliceHalf(side, proposal.context(len(samples), hash_point), self._backend(), self._woken.set)

    def _backend(self) -> Backend:
        return InlineBackend()

    def start(self) -> list[bytes]:
        """The first messages to send to Bob."""
        return self._outgoing()


@dataclass(frozen=True)
class Reconciled:
    """alice_bits and bob_bits are equal zeros and ones, as in BobReconciler.bits.

    entropy_bits is the entropy of those bits, and beta = (entropy_bits − leaked_bits)/(n·½·log₂(1 + snr)).

    >>> x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    >>> result = cvqkd.reconcile(x, 0.4 * x + noise, efficiency=0.8, seed=1)
    >>> result.reconciliation, result.entropy_bits, result.bob_bits.shape
    ('multidimensional', 20000.0, (20000,))
    """

    alice_bits: NDArray[np.uint8]
    bob_bits: NDArray[np.uint8]
    leaked_bits: int
    entropy_bits: float
    beta: float
    snr: float
    reconciliation: str


def reconcile(
    x: ArrayLike,
    y: ArrayLike,
    *,
    efficiency: float = 0.95,
    reconciliation: MethodName = "auto",
    block_length: int | None = None,
    workers: int | None = None,
    seed: int | None = None,
) -> Reconciled:
    """Reverse reconciliation of two real vectors of one length, in any units, on `workers` threads.

    The SNR is measured from the two vectors together, which real parties cannot do for free. So this is for studying
    reconciliation; cvqkd.distill makes a key. The other arguments are those of AliceReconciler.

    For digitised y, leaked_bits and entropy_bits leave out what the digitiser's grid leaks: after a rotation up to all
    the bits, and with slices up to 0.2/m² bits per value for cells of m steps. BobReconciler has the details.

    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100_000))
    >>> result = cvqkd.reconcile(x, x + noise, efficiency=0.9, seed=1)
    >>> np.array_equal(result.alice_bits, result.bob_bits), result.beta > 0.89
    (True, True)
    """
    x = _standardised("x", x)
    y = _standardised("y", y)
    if len(x) != len(y):
        raise InputError(f"x and y have different lengths: {len(x):,} and {len(y):,}")
    correlation = float(x @ y) / len(x)
    if correlation**2 * len(x) < 16:
        raise InputError(f"x and y have no correlation ({correlation:.2g}); check that they are lined up")
    snr = correlation**2 / max(1 - correlation**2, 1e-12)
    threads = available_cores() if workers is None else _arrays.whole_number("workers", workers, 1, 1024)

    class Threaded(AliceReconciler):
        _may_rank = True

        def _backend(self) -> Backend:
            return CpuBackend(threads)

    bob = BobReconciler(y, seed=seed)
    options = {"efficiency": efficiency, "reconciliation": reconciliation, "block_length": block_length, "seed": seed}
    alice = Threaded(x if correlation > 0 else -x, snr, **options)  # type: ignore[arg-type]
    with closing(alice._half):
        converse(alice._half, bob._half, alice._woken)  # type: ignore[arg-type]
    ledger = alice._half.ledger
    entropy_bits = ledger.entropy(1) * ledger.plan.quadratures
    beta = (entropy_bits - alice.leaked_bits) / (len(x) * math.log2(1 + snr) / 2)
    return Reconciled(alice.bits, bob.bits, alice.leaked_bits, entropy_bits, beta, snr, alice.reconciliation)
