"""Bob's half of step 5."""

from collections.abc import Callable

import numpy as np

from ..common.errors import require
from ..common.samples.randomness import Stream
from ..common.security.leak import REPLY_BITS
from ..common.wire.message import Message, in_parts
from .half import Half, Side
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
