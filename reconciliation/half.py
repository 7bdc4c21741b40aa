"""What Alice's and Bob's halves of step 5 share. They use no sockets: they turn messages into replies.

Give each half what the other sends, with `receive`, and send on whatever `next_message` gives, until it is finished.
Each counts its own leak.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..common.hashing.polynomial import POINT_BYTES, confirmation_points, polynomial_tags
from ..common.samples.store import unjoined_groups
from ..common.security.leak import VERDICT_BITS
from ..common.wire.message import Message
from .ledger import BlockPlan, Ledger
from .multidimensional.ledger import RotationLedger
from .multidimensional.plan import RotationPlan
from .slicing.ledger import SliceLedger
from .slicing.plan import Plan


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
