"""Step 5 at Alice: feeding Bob's parity to the decoder pool, and asking for more where a block stalls."""

import hmac
import math
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ..common.decoding.block import Decoded, Outcome
from ..common.decoding.context import Context, llr_tables
from ..common.decoding.interface import Backend, DecoderPool
from ..common.decoding.parity import first_parity_sizes, helping
from ..common.hashing.polynomial import POINT_BYTES, polynomial_tags
from ..common.security.leak import VERDICT_BITS
from ..common.session.party import Party
from ..common.session.share import Reconciled, Share
from ..common.settings.protocol import ALICE_DEVIATION_SAMPLES
from ..common.slicing.planner import Design, make_plan, with_paper_rates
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


class _Exchange:
    def __init__(
        self, alice: Party, context: Context, pool: DecoderPool, reconciled: Reconciled, blocks: Iterator[np.ndarray]
    ) -> None:
        self._alice, self._peer, self._context, self._plan = alice, alice.peer, context, context.plan
        self._pool, self._reconciled, self._blocks = pool, reconciled, blocks
        self._submitted = 0
        self._requests: dict[int, list[int]] = {}  # For each block in flight, the requests so far by slice.
        self._awaited: dict[int, int] = {}
        self.iterations = [0] * self._plan.quantiser.slices

    def run(self) -> None:
        while self._submitted < self._plan.block_count or self._requests:
            if len(self._requests) > len(self._awaited):
                # The pool has work, and its own iteration limits bound that.
                self._alice.network.wait(self._serve, math.inf, str)
            else:
                self._peer.wait(self._serve, "sent parity")

    def _serve(self) -> bool:
        outcomes = self._pool.collect()
        for outcome in outcomes:
            self._reply(outcome)
        # Once every block is done, the next message belongs to the confirmation.
        expecting = self._submitted < self._plan.block_count or self._awaited
        message = self._peer.poll(BlockParity, ExtraParity) if expecting else None
        if isinstance(message, BlockParity):
            self._submit(message)
        elif isinstance(message, ExtraParity):
            self._continue(message)
        return bool(outcomes or message)

    def _submit(self, message: BlockParity) -> None:
        in_turn = message.block == self._submitted < self._plan.block_count
        self._peer.require(in_turn and len(self._requests) < self._pool.blocks_in_flight, "it sent a block out of turn")
        layout = self._plan.layout(message.block)
        sizes = first_parity_sizes(layout)
        parity = self._peer.complete_data(message.data, sum(sizes))
        self._reconciled.count_first_parity(layout, sizes)
        self._requests[message.block] = [0] * len(sizes)
        self._submitted += 1
        self._pool.submit(message.block, next(self._blocks), parity)

    def _continue(self, message: ExtraParity) -> None:
        block, index = message.block, message.slice
        self._peer.require(self._awaited.pop(block, None) == index, "it sent parity that was not asked for")
        code = self._context.codes[self._plan.layout_index(block)][index]
        extra = helping(self._plan.layout(block), index, code, self._requests[block][index])
        parity = self._peer.complete_data(message.data, extra.size_bytes)
        self._reconciled.count_extra_parity(index, parity)
        self._requests[block][index] += 1
        self._pool.add_parity(block, parity)

    def _reply(self, outcome: Outcome) -> None:
        self._reconciled.count_reply()
        if isinstance(outcome, Decoded):
            del self._requests[outcome.block]
            self._peer.send(BlockDone(block=outcome.block))
            self._reconciled.add_block(outcome.block, outcome.planes)
            self.iterations = [total + more for total, more in zip(self.iterations, outcome.iterations, strict=True)]
            self._alice.advance(self._plan.layout(outcome.block).quadratures)
        else:
            self._awaited[outcome.block] = outcome.slice_index
            self._peer.send(ParityRequest(block=outcome.block, slice=outcome.slice_index))


def _confirm(alice: Party, reconciled: Reconciled) -> bool:
    message = alice.peer.receive(Confirmation)
    size = POINT_BYTES * alice.confirmation_size(reconciled)
    alice.peer.require(
        len(message.points) == len(message.tags) == size, "its confirmation is not of the size that ε_EC needs"
    )
    reconciled.leak.confirmation += 8 * len(message.tags) + VERDICT_BITS
    match = hmac.compare_digest(polynomial_tags(reconciled.string, message.points), message.tags)
    alice.peer.send(Verdict(match=match))
    return match


def reconcile_share(alice: Party, share: Share, backend: Backend, design: Design, block_quadratures: int) -> bool:
    """Whether the confirming hash says that Alice now has Bob's string."""
    assert share.model
    papers = alice.settings.protocol.scheme == "paper"
    if papers:
        design = with_paper_rates(design, share.bit_error_rates)
    plan = make_plan(design, share.key_quadratures, block_quadratures, replan_last=not papers)
    hash_point = alice.randomness.stream("block hash", alice.attempt, share.index).bytes(POINT_BYTES)
    context = Context(plan, llr_tables(plan, share.model, ALICE_DEVIATION_SAMPLES), hash_point)
    digests = tuple(code.digest for code in context.all_codes)
    with closing(backend.open_pool(context, alice.network.activity.set)) as pool:
        alice.peer.send(
            CodePlan(
                bin=share.index,
                plan=plan,
                digests=digests,
                hash_point=hash_point,
                blocks_in_flight=pool.blocks_in_flight,
            )
        )
        alice.peer.require(
            alice.peer.receive(CodesBuilt).digests == digests, "it built different codes from the same plan"
        )
        reconciled = alice.begin_reconciled(share, plan)
        blocks = share.key_blocks(plan.layouts[0].quadratures)
        exchange = _Exchange(alice, context, pool, reconciled, blocks)
        exchange.run()
        next(blocks, None)  # Lets the store give back its last piece.
    reconciled.iterations = exchange.iterations
    return _confirm(alice, reconciled)
