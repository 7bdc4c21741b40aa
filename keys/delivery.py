"""Handing out keys, each once on each side, with no message between the two stores.

A key's ID is a version-8 UUID that says where the key lies: its lane (1 bit), offset (48) and bytes (13). The other
60 bits are an HMAC of those, of the link, of the round's salt and of both applications. It does not depend on the key.
"""

import hmac
import itertools
import json
import uuid
from typing import NamedTuple

from .ledger import SIDES, Ledger, Side
from .store import OFFSET_BITS, KeyStore

_SIZE_BITS = 13
_MAC_BITS = 60
_NOT_FOUND = "one or more keys specified are not found on KME"


class RefusedError(Exception):
    """A request that gets no key, with the HTTP status that ETSI GS QKD 014 gives it."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Caller(NamedTuple):
    """The common name and the serial number in a caller's certificate."""

    name: str
    serial: int


class _Span(NamedTuple):
    lane: Side
    offset: int
    size_bytes: int

    @property
    def end(self) -> int:
        return self.offset + self.size_bytes


class _Naming:
    """Makes the IDs of the keys of one master and one slave."""

    def __init__(self, ledger: Ledger, master: str, slave: str) -> None:
        self._mac = hmac.new(
            bytes.fromhex(ledger.id_secret), json.dumps([ledger.link, master, slave]).encode(), "sha256"
        )

    def key_id(self, span: _Span, salt: bytes) -> uuid.UUID:
        where = (SIDES.index(span.lane) << OFFSET_BITS | span.offset) << _SIZE_BITS | span.size_bytes
        mac = self._mac.copy()
        mac.update(where.to_bytes(8) + salt)
        bits = where << _MAC_BITS | int.from_bytes(mac.digest()[:8]) >> 64 - _MAC_BITS
        # The version and the variant go between the first 48 bits, the next 12 and the last 62.
        return uuid.UUID(int=bits >> 74 << 80 | 8 << 76 | (bits >> 62 & 0xFFF) << 64 | 2 << 62 | bits & (1 << 62) - 1)

    def is_right(self, key_id: uuid.UUID, span: _Span, salt: bytes) -> bool:
        return hmac.compare_digest(self.key_id(span, salt).bytes, key_id.bytes)


def _salts(store: KeyStore, spans: list[_Span]) -> list[bytes]:
    """The salt of each span of one lane. Most batches lie within one round."""
    lane = spans[0].lane
    ends = [span.end for span in spans]
    first = store.salt(lane, min(ends))
    return [first] * len(ends) if first == store.salt(lane, max(ends)) else [store.salt(lane, end) for end in ends]


def _span_of(key_id: uuid.UUID) -> _Span:
    bits = key_id.int >> 80 << 74 | (key_id.int >> 64 & 0xFFF) << 62 | key_id.int & (1 << 62) - 1
    place, size_bytes = divmod(bits >> _MAC_BITS, 1 << _SIZE_BITS)
    lane, offset = divmod(place, 1 << OFFSET_BITS)
    return _Span(SIDES[lane], offset, size_bytes)


def _names_at(ledger: Ledger, side: Side) -> list[str]:
    return [name for name, each in ledger.applications.items() if each.side == side]


def admit(ledger: Ledger, caller: Caller, partner: str) -> None:
    """Raise RefusedError unless the caller is an application of this side, and its partner one of the other."""
    known = ledger.applications.get(caller.name)
    if not known or known.side != ledger.side or known.serial not in (None, caller.serial):
        raise RefusedError(401, "the caller's certificate is not that of an application at this KME")
    if partner not in _names_at(ledger, ledger.other_side):
        raise RefusedError(400, "the SAE in the path is not an application at the peer KME")
    if ledger.is_stale:
        raise RefusedError(503, ledger.halted)


def _take(store: KeyStore, ledger: Ledger, spans: list[_Span]) -> list[bytes]:
    """Remove the keys of one lane from the store: in one piece, if each starts where the last one ends."""
    if any(one.end != other.offset for one, other in itertools.pairwise(spans)):
        return [key for span in spans for key in _take(store, ledger, [span])]
    first = spans[0]
    if (octets := store.take_bytes(first.lane, first.offset, spans[-1].end - first.offset)) is None:
        raise RefusedError(400, _NOT_FOUND)
    lane = ledger.lanes[first.lane]
    lane.served_end = max(lane.served_end, spans[-1].end)
    lane.unserved_bytes -= len(octets)
    return [octets[span.offset - first.offset : span.end - first.offset] for span in spans]


def new_keys(store: KeyStore, caller: Caller, slave: str, count: int, size_bytes: int) -> dict[uuid.UUID, bytes]:
    """Return fresh keys by their IDs, or none at all. They are gone from the store before they are returned."""
    with store.change() as ledger:
        admit(ledger, caller, slave)
        if ledger.available_bytes < count * size_bytes:
            raise RefusedError(503, f"too little key: {8 * ledger.available_bytes} bits are in the store")
        first = ledger.lanes[ledger.side].served_end
        spans = [_Span(ledger.side, first + index * size_bytes, size_bytes) for index in range(count)]
        key_ids = map(_Naming(ledger, caller.name, slave).key_id, spans, _salts(store, spans))
        return dict(zip(key_ids, _take(store, ledger, spans), strict=True))


def _refusal(ledger: Ledger, key_id: uuid.UUID, span: _Span, salt: bytes) -> RefusedError:
    pairs = itertools.product(_names_at(ledger, span.lane), _names_at(ledger, ledger.side))
    if any(_Naming(ledger, *pair).is_right(key_id, span, salt) for pair in pairs):
        return RefusedError(401, "a key was made for another pair of applications")
    return RefusedError(400, _NOT_FOUND)


def keys_by_id(store: KeyStore, caller: Caller, master: str, key_ids: list[uuid.UUID]) -> dict[uuid.UUID, bytes]:
    """Return the keys that the master got for this caller, or none at all. There is at least one ID."""
    spans = [_span_of(key_id) for key_id in key_ids]
    with store.change() as ledger:
        admit(ledger, caller, master)
        lane = ledger.other_side
        if not all(span.lane == lane and span.offset < span.end <= ledger.lanes[lane].length for span in spans):
            raise RefusedError(400, _NOT_FOUND)
        naming = _Naming(ledger, master, caller.name)
        for key in zip(key_ids, spans, _salts(store, spans), strict=True):
            if not naming.is_right(*key):
                raise _refusal(ledger, *key)
        return dict(zip(key_ids, _take(store, ledger, spans), strict=True))
