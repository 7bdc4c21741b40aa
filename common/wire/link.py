"""Typed messages to and from one peer, with a deadline on every wait."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..errors import CvqkdError, LinkError, error_for_status
from ..settings.protocol import RunSettings
from .address import Address
from .codec import MAX_FRAME_BYTES, MalformedError, decode, encode
from .endpoint import Endpoint
from .messages import Continuation, Message
from .transport import WINDOW_BYTES, Transport

_M = TypeVar("_M", bound=Message)
_T = TypeVar("_T")
_POLL_S = 0.05
_PARTING_S = 1.5


def printable(text: str) -> str:
    """A peer's words, with nothing that a terminal would act on."""
    return "".join(character if character.isprintable() else "?" for character in text)


class Network:
    """An actor's links. A wait on any one of them ends when a vital one fails."""

    def __init__(self, settings: RunSettings, warn: Callable[[str], None]) -> None:
        self.settings, self._warn = settings, warn
        self.activity = threading.Event()
        self._links: list[Link] = []

    def open(self, peer: str, address: Address, secret: bytes, listening: bool, quantum: bool = False) -> "Link":
        endpoint = Endpoint(address, listening, secret, self._warn, quantum)
        self._links.append(Link(self, peer, Transport(endpoint, self.activity, self.settings.peer_timeout_s)))
        return self._links[-1]

    def check(self) -> None:
        for link in self._links:
            if link.vital:
                link.check()

    def wait(self, ready: Callable[[], _T | None], timeout_s: float, complaint: Callable[[], str]) -> _T:
        deadline = time.monotonic() + timeout_s
        while True:
            self.activity.clear()
            if result := ready():
                return result
            self.check()
            if time.monotonic() > deadline:
                raise LinkError(complaint())
            self.activity.wait(_POLL_S)

    def close(self, exit_status: int, reason: str) -> None:
        """Tell every peer how this side ended, and stay until what was sent has arrived."""
        links, self._links = self._links, []
        for link in links:
            link.transport.say_farewell(exit_status, reason)
        start = time.monotonic()

        def settled(link: Link) -> bool:
            transport, waited_s = link.transport, time.monotonic() - start
            patient = link.vital and exit_status in (0, 3) and transport.peer.farewell is None
            over = waited_s > (self.settings.peer_timeout_s if patient else _PARTING_S)
            return (
                over
                or transport.farewell_heard
                or transport.drained
                or bool(transport.failure)
                or not transport.connected
            )

        try:
            while not all(map(settled, links)):
                time.sleep(0.005)
        finally:
            for link in links:
                link.transport.stop()


class Link:
    def __init__(self, network: Network, peer: str, transport: Transport) -> None:
        self._network, self.peer, self.transport = network, peer, transport
        self.vital = False

    @property
    def address(self) -> Address:
        return self.transport.endpoint.address

    def violation(self, what: str) -> LinkError:
        return LinkError(f"{self.peer} broke the protocol: {what}")

    def require(self, condition: bool, what: str) -> None:
        if not condition:
            raise self.violation(what)

    def _departure(self) -> CvqkdError:
        exit_status, reason = self.transport.peer.farewell or (0, "")
        return error_for_status(exit_status, f"{self.peer} stopped: {printable(reason) or 'it left early'}")

    def check(self) -> None:
        farewell = self.transport.peer.farewell
        # An orderly end is found on reading past the peer's last message. A failure need not wait for that.
        if farewell and farewell[0] not in (0, 3):
            raise self._departure()
        if self.transport.failure and not self.transport.drained:
            raise LinkError(f"{self.peer} {self.transport.failure}")

    def connect(self, timeout_s: float | None = None) -> None:
        endpoint, timeout_s = self.transport.endpoint, timeout_s or self._network.settings.connect_timeout_s

        def connected() -> bool:
            if endpoint.refused:
                raise LinkError(f"{self.peer} at {self.address} refused the call: {endpoint.refusal}")
            return self.transport.connected

        def complaint() -> str:
            turned_away = f"; a caller was turned away: {endpoint.refusal}" if endpoint.refusal else ""
            return f"{self.peer} did not appear at {self.address} within {timeout_s:g} s{turned_away}"

        self.vital = True
        self._network.wait(connected, timeout_s, complaint)

    def wait(self, ready: Callable[[], _T | None], what: str) -> _T:
        limit_s = self._network.settings.stall_timeout_s
        return self._network.wait(ready, limit_s, lambda: f"{self.peer} is alive but has not {what} for {limit_s:g} s")

    def send(self, message: Message) -> None:
        def has_room() -> bool:
            if self.transport.outbox_bytes >= WINDOW_BYTES and self.transport.peer.farewell:
                raise self._departure()
            return self.transport.outbox_bytes < WINDOW_BYTES

        self._network.check()
        self.wait(has_room, "taken a message")
        self.transport.put(encode(message))

    def poll(self, *kinds: type[_M]) -> _M | None:
        """The next message if it has arrived. It must be of one of these types."""
        content = self.transport.take()
        if content is None:
            if self.transport.drained:
                raise self._departure()
            return None
        try:
            message = decode(content)
        except MalformedError as error:
            raise self.violation(f"it sent a malformed message: {printable(str(error))}") from error
        if not isinstance(message, kinds):
            raise self.violation(f"it sent {type(message).__name__} in place of {kinds[0].__name__}")
        return message

    def receive(self, *kinds: type[_M]) -> _M:
        return self.wait(lambda: self.poll(*kinds), f"sent {kinds[0].__name__}")

    def send_data(self, kind: type[Message], data: np.ndarray, **fields: Any) -> None:
        """Send a message whose `data` may be longer than a frame."""
        self.send(kind(data=data[:MAX_FRAME_BYTES], **fields))  # type: ignore[call-arg]
        for start in range(MAX_FRAME_BYTES, len(data), MAX_FRAME_BYTES):
            self.send(Continuation(data=data[start : start + MAX_FRAME_BYTES]))

    def complete_data(self, first: np.ndarray, size_bytes: int, into: np.ndarray | None = None) -> np.ndarray:
        """The whole of a message's data, whose size the receiver has worked out for itself."""
        whole = into if into is not None else np.empty(size_bytes, np.uint8)
        for start in range(0, max(size_bytes, 1), MAX_FRAME_BYTES):
            part, due = self.receive(Continuation).data if start else first, min(MAX_FRAME_BYTES, size_bytes - start)
            self.require(len(part) == due, f"it sent an array of {len(part)} bytes where {due} were due")
            whole[start : start + due] = part
        return whole
