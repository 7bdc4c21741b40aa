"""One TCP connection that speaks ZeroMQ's wire format, for either end."""

import contextlib
import queue
import socket
import threading
from collections.abc import Callable, Sequence
from io import BufferedReader

from .codec import Frame
from .zmtp import Parser, opening, packet_bytes

_MOST_UNREAD_PACKETS = 4
_MOST_UNSENT_PACKETS = 1 << 14


class Line:
    """A connection with a thread for each direction. Anything out of bounds ends it.

    socket_type is b"ROUTER" or b"DEALER", and known is as for zmtp.Parser. deliver gets this line and each packet, in
    the reading thread. Reading pauses after a few packets, until `make_room` is called for them.
    """

    def __init__(
        self, socket_type: bytes, known: Callable[[Frame], bool], deliver: Callable[["Line", list[Frame]], None]
    ) -> None:
        self._socket_type = socket_type
        self._deliver = deliver
        self._parser = Parser(known, self._on_packet)
        self._unsent: queue.SimpleQueue[Sequence[Frame] | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(_MOST_UNREAD_PACKETS - 1)
        self._connection: socket.socket | None = None
        self._has_written_all = threading.Event()
        self.is_open = True

    @property
    def progress_at(self) -> float:
        """When part of a long frame last came, by the monotonic clock."""
        return self._parser.progress_at

    def serve(self, connection: socket.socket) -> None:
        """Send what is queued on this connected socket, and read from it in this thread until the line ends."""
        self._connection = connection
        raw = socket.SocketIO(connection, "rb")
        # A RuntimeError means that there is no thread to be had just now.
        with (
            connection,
            contextlib.suppress(OSError, MemoryError, RuntimeError),
            BufferedReader(raw, 1 << 14) as stream,
        ):
            try:
                threading.Thread(target=self._write, args=(connection,), name="line", daemon=True).start()
                while self.is_open and (count := stream.readinto1(self._parser.room)):
                    self._parser.advance(count)
            finally:
                self.close()

    def send(self, frames: Sequence[Frame]) -> None:
        """Queue a packet. It is dropped if the line has ended, or if the other end does not read."""
        if self.is_open and self._unsent.qsize() < _MOST_UNSENT_PACKETS:
            self._unsent.put(frames)

    def make_room(self) -> None:
        """Say that one delivered packet has been taken."""
        self._room.release()

    def close(self, linger_s: float = 0.0) -> None:
        """End the line, once what is queued has gone or this time has passed."""
        self._unsent.put(None)
        if self._connection:
            self._has_written_all.wait(linger_s)
        self.is_open = False
        self.make_room()
        if self._connection:
            with contextlib.suppress(OSError):
                self._connection.shutdown(socket.SHUT_RDWR)

    def _write(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.sendall(opening(self._socket_type))
            while frames := self._unsent.get():
                for part in packet_bytes(frames):
                    connection.sendall(part)
        self._has_written_all.set()

    def _on_packet(self, frames: list[Frame]) -> None:
        self._deliver(self, frames)
        self._room.acquire()
