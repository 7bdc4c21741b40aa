"""Step 5, with no sockets: Bob's half and Alice's, which turn messages into replies and count their own leak.

Give each half what the other sends, with `receive`, and send on whatever `next_message` gives, until it is finished.
"""

import hmac
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..common.errors import require
from ..common.hashing.polynomial import POINT_BYTES, confirmation_points, polynomial_tags
from ..common.samples.randomness import Stream
from ..common.samples.store import unjoined_groups
from ..common.security.leak import REPLY_BITS, VERDICT_BITS
from ..common.wire.message import Assembly, Continuation, Message, in_parts
from .decoding.interface import Backend, Context, Decoded, Outcome
from .ledger import BlockPlan, Ledger
from .messages import (
    BlockDone,
    BlockParity,
    CodePlan,
    CodesBuilt,
    Confirmation,
    ExtraParity,
    Offer,
    ParityRequest,
    Rotation,
    RotationCodePlan,
    Verdict,
)
from .multidimensional.ledger import RotationLedger
from .multidimensional.plan import RotationPlan
from .multidimensional.rotation import rotate_back
from .slicing.ledger import SliceLedger
from .slicing.plan import Plan

_Use = Callable[[np.ndarray], None]


@dataclass(frozen=True)
class Side:
    """What either half is given.

    samples yields the side's int16 key samples, in parts of any size. epsilon_ec bounds the chance that different
    strings pass the confirmation. on_block gets each block's index, its length in quadratures, and its packed bits.
    cores_only leaves out of the string those bits of a slice that follow from its others. The halves must agree on it.
    """

    samples: Iterable[np.ndarray]
    epsilon_ec: float
    bin: int = 0
    new_string: Callable[[int], np.ndarray] = lambda size: np.zeros(size, np.uint8)
    on_block: Callable[[int, int, np.ndarray], None] = lambda block, quadratures, planes: None
    cores_only: bool = False


class Half:
    """One side of a reconciliation. It has a ledger once the plan is known, and `matched` after the confirmation."""

    ledger: Ledger

    def __init__(self, side: Side) -> None:
        self._side = side
        self._outbox: deque[Message] = deque()
        self.matched: bool | None = None

    @property
    def expected(self) -> tuple[type[Message], ...]:
        """The types of message that may come next."""
        raise NotImplementedError

    @property
    def busy(self) -> bool:
        """Whether a message will come of this half's own work, with no word from the other."""
        return False

    @property
    def finished(self) -> bool:
        """Whether the confirmation is over and this half has nothing left to send."""
        return self.matched is not None and not self._outbox

    def receive(self, message: Message) -> None:
        """Act on a message from the other half. Raises ProtocolError if it is out of turn or does not fit."""
        raise NotImplementedError

    def next_message(self) -> Message | None:
        """The next thing to send, if there is one just now."""
        return self._outbox.popleft() if self._outbox else None

    def _begin(self, plan: BlockPlan) -> Iterator[list[np.ndarray]]:
        """Open the ledger, and return the samples block by block, each in parts."""
        side = self._side
        if isinstance(plan, Plan):
            self.ledger = SliceLedger(plan, side.new_string(plan.string_bytes(side.cores_only)), side.cores_only)
        else:
            assert isinstance(plan, RotationPlan)
            self.ledger = RotationLedger(plan, side.new_string(plan.string_bytes))
        return unjoined_groups(self._side.samples, self.ledger.block_sizes)

    def _tags(self, points: bytes) -> bytes:
        self.ledger.leak.confirmation += 8 * len(points) + VERDICT_BITS
        return polynomial_tags(self.ledger.string, points)

    @property
    def _confirmation_bytes(self) -> int:
        return POINT_BYTES * confirmation_points(len(self.ledger.string), self._side.epsilon_ec)


class BobHalf(Half):
    """Bob's side, which encodes blocks and answers requests for parity.

    streams(label) opens a random stream. check_offer raises ProtocolError for a plan that was not agreed. on_samples
    sees each block's int16 samples.
    """

    def __init__(
        self,
        side: Side,
        deviation_steps: float,
        streams: Callable[[str], Stream],
        check_offer: Callable[[Offer], None],
        on_samples: Callable[[np.ndarray], object] | None = None,
    ) -> None:
        super().__init__(side)
        self._on_samples = on_samples
        self._deviation_steps = deviation_steps
        self._streams = streams
        self._check_offer = check_offer
        self._offer: Offer | None = None
        self._in_flight: set[int] = set()
        self._sent_blocks = 0
        self._confirming = False

    @property
    def expected(self) -> tuple[type[Message], ...]:
        """First Alice's plan, then her replies about blocks, and at last her verdict."""
        if self._offer is None:
            return CodePlan, RotationCodePlan
        if self._confirming:
            return (Verdict,) if self.matched is None else ()
        return BlockDone, ParityRequest

    def receive(self, message: Message) -> None:
        """Build the codes of a plan, answer a reply about a block, or take the verdict."""
        require(isinstance(message, self.expected), f"it sent {type(message).__name__} out of turn")
        if isinstance(message, CodePlan | RotationCodePlan):
            self._accept_offer(message)
        elif isinstance(message, BlockDone | ParityRequest):
            self._answer(message)
        elif isinstance(message, Verdict):
            self.matched = message.match

    def next_message(self) -> Message | None:
        """Return a waiting answer, or else encode a new block if Alice has room, or else confirm."""
        # Answers go first: a stalled block holds a decoder's memory until it gets its parity.
        if self._offer and not self._outbox and not self._confirming:
            if self._sent_blocks == self.ledger.plan.block_count:
                self._confirm_if_done()
            elif len(self._in_flight) < self._offer.blocks_in_flight:
                self._send_block(self._offer)
        return super().next_message()

    def _accept_offer(self, offer: Offer) -> None:
        require(offer.bin == self._side.bin, "its plan is for another bin")
        self._check_offer(offer)
        self._blocks = self._begin(offer.plan)
        require(self.ledger.digests == offer.digests, "its digests are not those of the codes that it described")
        self._offer = offer
        self._outbox.append(CodesBuilt(digests=offer.digests))

    def _send_block(self, offer: Offer) -> None:
        block = self._sent_blocks
        samples = np.concatenate(next(self._blocks))
        ledger = self.ledger
        if self._on_samples:
            self._on_samples(samples)
        stream = self._streams(f"bits {block}")
        planes, parity, rotation = ledger.encode_samples(
            block, samples, self._deviation_steps, stream, offer.hash_point
        )
        if rotation is not None:
            self._outbox += in_parts(Rotation, rotation, block=block)
        ledger.open_block(block)
        self._outbox += in_parts(BlockParity, parity, block=block)
        self._in_flight.add(block)
        self._sent_blocks += 1
        self._side.on_block(block, len(samples), planes)

    def _answer(self, reply: BlockDone | ParityRequest) -> None:
        require(reply.block in self._in_flight, "it replied about a block that is not in flight")
        self.ledger.leak.replies += REPLY_BITS
        if isinstance(reply, BlockDone):
            self._in_flight.remove(reply.block)
            self.ledger.close_block(reply.block)
            return
        require(self.ledger.grant(reply.block, reply.slice) is not None, "it asked for bits that it already has")
        parity = self.ledger.extra_parity(reply.block, reply.slice)
        self._outbox += in_parts(ExtraParity, parity, block=reply.block, slice=reply.slice)

    def _confirm_if_done(self) -> None:
        if not self._in_flight:
            points = self._streams("confirmation").bytes(self._confirmation_bytes)
            self._outbox.append(Confirmation(points=points, tags=self._tags(points)))
            self._confirming = True


class AliceHalf(Half):
    """Alice's side, which decodes on a pool. Close it to end its decoders.

    notify is called, from any thread, when next_message may have something new. iterations has each slice's total. sums
    is (Σx², Σxy, Σy²) over the blocks, if the method recovers Bob's samples. on_recovered(block, x, y) then sees both
    sides' int16 samples of each block.
    """

    def __init__(
        self,
        side: Side,
        context: Context,
        backend: Backend,
        notify: Callable[[], None],
        on_recovered: Callable[[int, np.ndarray, np.ndarray], None] | None = None,
    ) -> None:
        super().__init__(side)
        self._on_recovered = on_recovered
        self._kept: dict[int, np.ndarray] = {}  # For on_recovered: her samples, and his rotation.
        self._blocks = self._begin(context.plan)
        self._pool = backend.open_pool(context, notify)
        self._built = False
        self._submitted = 0
        self._in_flight: set[int] = set()
        self._awaited: dict[int, tuple[int, int]] = {}  # For a stalled block, the part asked for and its bytes.
        self._rotated: np.ndarray | None = None  # Two rows: room for her samples, and his rotation.
        self._arriving: tuple[Assembly, _Use] | None = None
        self.iterations = np.zeros(1, int)
        self.sums = (0, 0, 0)
        kind = RotationCodePlan if self.ledger.rotates else CodePlan
        fields: dict[str, object] = {"bin": side.bin, "plan": context.plan, "digests": self.ledger.digests}
        fields |= {"hash_point": context.hash_point, "blocks_in_flight": self._pool.blocks_in_flight}
        self._outbox.append(kind.model_validate(fields))

    def close(self) -> None:
        """Stop the pool of decoders."""
        self._pool.close()

    @property
    def expected(self) -> tuple[type[Message], ...]:
        """First Bob's digests, then blocks and parity, and at last his confirmation."""
        if not self._built:
            return (CodesBuilt,)
        if self._arriving:
            return (Continuation,)
        if self._submitted == self.ledger.plan.block_count and not self._in_flight:
            return (Confirmation,) if self.matched is None else ()
        return Rotation if self.ledger.rotates and self._rotated is None else BlockParity, ExtraParity

    @property
    def busy(self) -> bool:
        """Whether any block is being decoded, and is not waiting for parity."""
        return len(self._in_flight) > len(self._awaited)

    def receive(self, message: Message) -> None:
        """Check Bob's digests, hand a block or its parity to the pool once it is whole, or compare hashes."""
        require(isinstance(message, self.expected), f"it sent {type(message).__name__} out of turn")
        if isinstance(message, CodesBuilt):
            require(message.digests == self.ledger.digests, "it built different codes from the same plan")
            self._built = True
        elif isinstance(message, Confirmation):
            self._confirm(message)
        elif isinstance(message, Rotation | BlockParity | ExtraParity | Continuation):
            if not isinstance(message, Continuation):
                room, use = self._announced(message)
                self._arriving = Assembly(room), use
            assert self._arriving
            assembly, use = self._arriving
            if assembly.add(message.data):
                self._arriving = None
                use(assembly.octets)

    def next_message(self) -> Message | None:
        """Turn the pool's outcomes into replies, and return the first that is waiting."""
        for outcome in self._pool.collect():
            self._reply(outcome)
        return super().next_message()

    def _announced(self, message: Rotation | BlockParity | ExtraParity) -> tuple[np.ndarray, _Use]:
        """Exactly the uint8 room that the message's data must fill, and what to do with it once it is whole."""
        if isinstance(message, ExtraParity):
            part, size_bytes = self._awaited.get(message.block, (None, 0))
            require(part == message.slice, "it sent parity that was not asked for")
            return np.empty(size_bytes, np.uint8), partial(self._continue, message.block)
        in_turn = message.block == self._submitted < self.ledger.plan.block_count
        require(in_turn and len(self._in_flight) < self._pool.blocks_in_flight, "it sent a block out of turn")
        if isinstance(message, Rotation):
            self._rotated = np.empty((2, self.ledger.plan.block_quadratures(message.block)), np.int16)
            return self._rotated[1].view(np.uint8), lambda _: None
        return np.empty(self.ledger.open_block(message.block), np.uint8), self._submit

    def _submit(self, parity: np.ndarray) -> None:
        if self._rotated is None:
            samples = np.concatenate(next(self._blocks))
        else:
            np.concatenate(next(self._blocks), out=self._rotated[0])
            if self._on_recovered:
                self._kept[self._submitted] = self._rotated
            samples = self._rotated.reshape(-1)
            self._rotated = None
        self._in_flight.add(self._submitted)
        self._pool.submit(self._submitted, samples, parity)
        self._submitted += 1

    def _continue(self, block: int, parity: np.ndarray) -> None:
        del self._awaited[block]
        self._pool.add_parity(block, parity)

    def _reply(self, outcome: Outcome) -> None:
        self.ledger.leak.replies += REPLY_BITS
        if not isinstance(outcome, Decoded):
            size_bytes = self.ledger.grant(outcome.block, outcome.part)
            assert size_bytes is not None, "a block stalled with all its bits disclosed"
            self._awaited[outcome.block] = outcome.part, size_bytes
            self._outbox.append(ParityRequest(block=outcome.block, slice=outcome.part))
            return
        self._in_flight.remove(outcome.block)
        self._outbox.append(BlockDone(block=outcome.block))
        self.ledger.store(outcome.block, outcome.planes if outcome.word is None else outcome.word[None])
        self.iterations = self.iterations + outcome.iterations
        self.sums = (self.sums[0] + outcome.sums[0], self.sums[1] + outcome.sums[1], self.sums[2] + outcome.sums[2])
        if self._on_recovered:
            samples, rotation = self._kept.pop(outcome.block)
            self._on_recovered(outcome.block, samples, rotate_back(rotation, outcome.planes[0]))
        self._side.on_block(outcome.block, self.ledger.plan.block_quadratures(outcome.block), outcome.planes)

    def _confirm(self, message: Confirmation) -> None:
        sized = len(message.points) == len(message.tags) == self._confirmation_bytes
        require(sized, "its confirmation is not of the size that ε_EC needs")
        self.matched = hmac.compare_digest(self._tags(message.points), message.tags)
        self._outbox.append(Verdict(match=self.matched))


def converse(alice: AliceHalf, bob: BobHalf, woken: threading.Event) -> None:
    """Run both halves to their end in this thread. `woken.set` must be Alice's notify."""
    while not bob.finished:
        woken.clear()
        said = False
        for speaker, listener in ((alice, bob), (bob, alice)):
            while message := speaker.next_message():
                listener.receive(message)
                said = True
        if not said:
            woken.wait(0.05)
