"""Step 5 at Bob: syndromes for each block, and more parity on request."""

from collections.abc import Callable, Iterator

import numpy as np

from ..common.decoding.context import plan_codes
from ..common.decoding.parity import first_parity, first_parity_sizes, helping
from ..common.hashing.polynomial import POINT_BYTES, polynomial_tags
from ..common.security.estimation import Estimate
from ..common.security.leak import VERDICT_BITS
from ..common.session.party import Party
from ..common.session.share import Reconciled, Share
from ..common.settings.protocol import MAX_BLOCK_QUADRATURES, MIN_BLOCK_QUADRATURES
from ..common.wire.messages import (
    BlockDone,
    BlockParity,
    CodePlan,
    CodesBuilt,
    Confirmation,
    ExtraParity,
    ParityRequest,
    Verdict,
)

_DISCLOSED = -1
_REPLIES: tuple[type[BlockDone | ParityRequest], ...] = (BlockDone, ParityRequest)


class _Exchange:
    def __init__(self, bob: Party, offer: CodePlan, reconciled: Reconciled) -> None:
        self._bob, self._peer, self._offer, self._plan, self._reconciled = bob, bob.peer, offer, offer.plan, reconciled
        self.codes = plan_codes(offer.plan)
        self._requests: dict[int, list[int]] = {}  # For each block in flight, the requests so far by slice.

    def run(self, blocks: Iterator[np.ndarray]) -> None:
        for block, planes in enumerate(blocks):
            # Replies come first: a stalled block holds a decoder's memory until it gets its parity.
            while reply := self._next_reply(wait=len(self._requests) >= self._offer.blocks_in_flight):
                self._answer(reply)
            self._send_block(block, planes)
        while self._requests and (reply := self._next_reply(wait=True)):
            self._answer(reply)

    def _next_reply(self, wait: bool) -> BlockDone | ParityRequest | None:
        return self._peer.receive(*_REPLIES) if wait else self._peer.poll(*_REPLIES)

    def _send_block(self, block: int, planes: np.ndarray) -> None:
        layout = self._plan.layout(block)
        parity = first_parity(planes, layout, self.codes[self._plan.layout_index(block)], self._offer.hash_point)
        self._reconciled.count_first_parity(layout, first_parity_sizes(layout))
        self._requests[block] = [0 if choice else _DISCLOSED for choice in layout.slices]
        self._peer.send_data(BlockParity, parity, block=block)
        self._reconciled.add_block(block, planes)

    def _answer(self, reply: BlockDone | ParityRequest) -> None:
        self._peer.require(reply.block in self._requests, "it replied about a block that is not in flight")
        self._reconciled.count_reply()
        layout, requests = self._plan.layout(reply.block), self._requests[reply.block]
        if isinstance(reply, BlockDone):
            del self._requests[reply.block]
            self._bob.advance(layout.quadratures)
            return
        index = reply.slice
        self._peer.require(
            index < len(requests) and requests[index] != _DISCLOSED, "it asked about a slice that it has"
        )
        code = self.codes[self._plan.layout_index(reply.block)][index]
        extra = helping(layout, index, code, requests[index])
        parity = extra.parity(self._reconciled.coded_slices(reply.block)[layout.coded.index(index)], code)
        requests[index] = _DISCLOSED if extra.whole_slice else requests[index] + 1
        self._reconciled.count_extra_parity(index, parity)
        self._peer.send_data(ExtraParity, parity, block=reply.block, slice=index)


def _check_offer(bob: Party, share: Share, offer: CodePlan) -> None:
    plan, setting, total = offer.plan, bob.settings.protocol.block_length_quadratures, share.key_quadratures
    shortest, longest = (MIN_BLOCK_QUADRATURES, MAX_BLOCK_QUADRATURES) if setting == "auto" else (setting // 2 * 2,) * 2
    agreed = min(shortest, total) <= plan.layouts[0].quadratures <= longest
    agreed &= plan.layouts[-1].quadratures <= plan.layouts[0].quadratures
    fits = (offer.bin, plan.quadratures, plan.quantiser) == (share.index, total, share.quantiser)
    bob.peer.require(
        agreed and fits, "its plan does not fit the agreed quantiser, block length or number of quadratures"
    )


def _confirm(bob: Party, share: Share, reconciled: Reconciled) -> bool:
    stream = bob.randomness.stream("confirmation", bob.attempt, share.index)
    points = stream.bytes(POINT_BYTES * bob.confirmation_size(reconciled))
    tags = polynomial_tags(reconciled.string, points)
    reconciled.leak.confirmation += 8 * len(tags) + VERDICT_BITS
    bob.peer.send(Confirmation(points=points, tags=tags))
    return bob.peer.receive(Verdict).match


def reconcile_share(bob: Party, share: Share, deviation_samples: Callable[[Estimate], float]) -> bool:
    """Whether Alice says that the confirming hash matched."""
    assert share.estimate
    offer = bob.peer.receive(CodePlan)
    _check_offer(bob, share, offer)
    plan, deviation = offer.plan, deviation_samples(share.estimate)
    reconciled = bob.begin_reconciled(share, plan)
    exchange = _Exchange(bob, offer, reconciled)
    digests = tuple(code.digest for layout in exchange.codes for code in layout.values())
    bob.peer.require(digests == offer.digests, "its digests are not those of the codes that it described")
    bob.peer.send(CodesBuilt(digests=digests))
    exchange.run(
        plan.quantiser.slice_samples(samples, deviation) for samples in share.key_blocks(plan.layouts[0].quadratures)
    )
    return _confirm(bob, share, reconciled)
