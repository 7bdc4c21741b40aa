"""One end of a connection, and the greetings that turn it into a session with one peer who knows the secret."""

import contextlib
import os
import socket
import time
from collections.abc import Callable, Sequence

import zmq

from ..errors import LinkError
from . import packets
from .address import Address
from .codec import Frame
from .dealer import BulkDealer, Dealer
from .packets import NONCE_BYTES, Header, Kind, Session
from .router import Router

_REFUSALS = {
    b"secret": "the two sides have different secrets",
    b"busy": "it is already in a session with another peer",
}
# A refusal cannot be authenticated, so it counts only if no welcome follows it within this time.
_REFUSAL_GRACE_S = 1.5


class Endpoint:
    """The listener commits to a caller only on a packet that uses the listener's own nonce, so replays gain nothing."""

    def __init__(
        self, address: Address, listening: bool, secret: bytes, warn: Callable[[str], None], quantum: bool
    ) -> None:
        self._quantum = quantum
        self._covers_arrays = not quantum
        self._listening = listening
        self._secret = secret
        self._warn = warn
        self._nonce = os.urandom(NONCE_BYTES)
        self._target = address.resolved()
        self._refused_at: float | None = None
        self.session: Session | None = None
        self.refusal = ""
        self._side_line: Dealer | None = None
        self._welcomed_at = 0.0
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._poller = zmq.Poller()
        self._poller.register(self._wake_reader.fileno(), zmq.POLLIN)
        try:
            if listening:
                self._router = Router(self._target, self._names_the_session, self.wake)
            else:
                self._dealer: Dealer | BulkDealer = Dealer(self._target, self._names_the_session, self.wake)
        except (OSError, zmq.ZMQError) as error:
            raise LinkError(f"cannot {'listen on' if listening else 'call'} {address}: {error.strerror}") from error
        self.address = self._router.address if listening and address.port == 0 else address

    def _names_the_session(self, first_frame: Frame) -> bool:
        header = packets.parse_header([first_frame, b"", b""])
        session = self.session
        return bool(header and session and header.session == session.identifier)

    def close(self, linger_ms: int) -> None:
        """Close every socket, after at most so long for what is still to be sent."""
        if self._listening:
            self._router.close(linger_ms / 1000)
        else:
            self._dealer.close(linger_ms)
        if self._side_line:
            self._side_line.close(0)
        self._wake_reader.close()
        self._wake_writer.close()

    def wake(self) -> None:
        """End a wait. Any thread may call it."""
        with contextlib.suppress(OSError):
            self._wake_writer.send(b"\0")

    def wait(self, timeout_ms: int) -> None:
        """Wait until there may be a packet to receive, or until woken."""
        if self._wake_reader.fileno() in dict(self._poller.poll(timeout_ms)):
            self._wake_reader.recv(4096)

    @property
    def refused(self) -> bool:
        """Whether the listener has turned this caller away, and no welcome has followed."""
        return self.session is None and time.monotonic() - (self._refused_at or float("inf")) > _REFUSAL_GRACE_S

    def send(self, frames: Sequence[Frame], route: int = 0) -> None:
        """What cannot go out just now is dropped, as the network might have done."""
        if self._listening:
            self._router.send(route or self._router.kept_route, frames)
        else:
            self._dealer.send(frames)

    def _hello(self) -> list[Frame]:
        return packets.greeting(self._secret, Header(packets.VERSION, Kind.HELLO, self._nonce, 0), b"")

    def call(self) -> None:
        """Greet the listener, if this end is the caller."""
        if not self._listening:
            self.send(self._hello())

    def sign_of_life_at(self) -> float:
        """Return when a peer, whose heartbeats may be queued behind a long packet, last showed itself otherwise.

        That is when part of the packet came. A bulk dealer cannot see that, and so greets again on a second line.
        """
        if self._listening:
            return self._router.progress_at(self._router.kept_route)
        if isinstance(self._dealer, Dealer):
            return self._dealer.progress_at
        self._side_line = self._side_line or Dealer(self._target, lambda frame: False, lambda: None)
        while frames := self._side_line.receive():
            header = packets.parse_header(frames)
            ours = header and header[1:3] == (Kind.WELCOME, self._nonce)
            if header and ours and packets.is_authentic_greeting(self._secret, header, frames):
                self._welcomed_at = time.monotonic()
        self._side_line.send(self._hello())
        return self._welcomed_at

    def _next_packet(self) -> tuple[int, list[Frame]]:
        if self._listening and (packet := self._router.receive()):
            return packet
        if not self._listening and (frames := self._dealer.receive()):
            return 0, frames
        raise zmq.Again

    def receive(self) -> tuple[Header, list[Frame], int] | None:
        """Read one packet, or raise zmq.Again. Its header, content and route are returned if it is the session's."""
        route, frames = self._next_packet()
        header = packets.parse_header(frames)
        if header is None:
            return None
        if header.kind in (Kind.STATUS, Kind.MESSAGE):
            session = self.session
            if session is None and self._listening:
                session = Session.derive(self._secret, header.session, self._nonce, True, self._covers_arrays)
            if session is None or not session.is_authentic(header, frames):
                return None
            if self.session is None:
                self.session = session
                self.follow(route)
            return header, frames[1:-1], route
        if self._listening and header.kind == Kind.HELLO:
            self._answer(header, frames, route)
        elif not self._listening and self.session is None and header.session == self._nonce:
            self._read_answer(header, frames)
        return None

    def follow(self, route: int) -> None:
        """Reply along the connection of a packet known to be new, which is how a session survives a reconnection."""
        if self._listening:
            self._router.kept_route = route

    def _answer(self, header: Header, frames: list[Frame], route: int) -> None:
        kind = Kind.REFUSED
        body = b""
        if header.version != packets.VERSION:
            body = b"version"
            reason = f"it speaks protocol version {header.version}, and this side version {packets.VERSION}"
        elif not packets.is_authentic_greeting(self._secret, header, frames):
            body = b"secret"
            reason = _REFUSALS[b"secret"]
        elif self.session and self.session.identifier != header.session:
            body = b"busy"
            reason = "a session is under way"
        else:
            kind = Kind.WELCOME
            body = self._nonce
            reason = self.refusal
        if reason and not self.refusal:
            self._warn(f"turned a caller away: {reason}")
        self.refusal = reason
        self.send(packets.greeting(self._secret, Header(packets.VERSION, kind, header.session, 0), body), route)

    def _read_answer(self, header: Header, frames: list[Frame]) -> None:
        if header.version != packets.VERSION:
            self.refusal = f"it speaks protocol version {header.version}, and this side version {packets.VERSION}"
        elif header.kind == Kind.REFUSED:
            self.refusal = _REFUSALS.get(bytes(frames[1]), "it gave no known reason")
        else:
            if header.kind == Kind.WELCOME and packets.is_authentic_greeting(self._secret, header, frames):
                self.session = Session.derive(self._secret, self._nonce, bytes(frames[1]), False, self._covers_arrays)
                if self._quantum:  # Whatever holds the port has now shown that it knows the secret.
                    self._dealer.close(0)
                    self._dealer = BulkDealer(self._target, self._poller)
            return
        self._refused_at = self._refused_at or time.monotonic()
