"""Alice's half of step 5."""

import hmac
from collections.abc import Callable
from functools import partial

import numpy as np

from ..common.errors import require
from ..common.security.leak import REPLY_BITS
from ..common.wire.message import Assembly, Continuation, Message
from .decoding.interface import Backend, Context, Decoded, Outcome
from .half import Half, Side
from .messages import (
    BlockDone,
    BlockParity,
    CodePlan,
    CodesBuilt,
    Confirmation,
    ExtraParity,
    ParityRequest,
    Rotation,
    RotationCodePlan,
    Verdict,
)
from .multidimensional.rotation import rotate_back

_Use = Callable[[np.ndarray], None]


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
