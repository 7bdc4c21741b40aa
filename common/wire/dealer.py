"""The calling end of a ZeroMQ connection, in two kinds: one that bounds what it reads, and one for bulk data."""

import contextlib
import queue
import socket
import threading
import time
from collections.abc import Callable, Sequence

import zmq

from .address import Address
from .codec import MAX_BODY_BYTES, Frame
from .line import Line
from .message import MAX_FRAME_BYTES

_REDIAL_S = 0.025
_CONNECT_TIMEOUT_S = 10


class Dealer:
    """A DEALER whose packets go through a bounded parser. It calls again whenever the connection ends.

    known and notify are as for Router. libzmq's STREAM socket would serve, but hands over only 8 KiB at a time.
    """

    def __init__(self, target: Address, known: Callable[[Frame], bool], notify: Callable[[], None]) -> None:
        self._target = target
        self._known = known
        self._notify = notify
        self._closed = False
        self._inbox: queue.SimpleQueue[tuple[Line, list[Frame]]] = queue.SimpleQueue()
        self._line = Line(b"DEALER", known, self._deliver)
        threading.Thread(target=self._keep_calling, name="line", daemon=True).start()

    def _deliver(self, line: Line, frames: list[Frame]) -> None:
        self._inbox.put((line, frames))
        self._notify()

    def _keep_calling(self) -> None:
        while not self._closed:
            with contextlib.suppress(OSError):
                connection = socket.create_connection((self._target.host, self._target.port), _CONNECT_TIMEOUT_S)
                connection.settimeout(None)
                self._line.serve(connection)
                self._line = Line(b"DEALER", self._known, self._deliver)
            time.sleep(_REDIAL_S)

    def send(self, frames: Sequence[Frame]) -> None:
        """Queue a packet. It is lost if the connection ends first."""
        self._line.send(frames)

    def receive(self) -> list[Frame] | None:
        """Return the next packet, if all of it has come."""
        if self._inbox.empty():
            return None
        line, frames = self._inbox.get()
        line.make_room()
        return frames

    @property
    def progress_at(self) -> float:
        """When part of a long frame last came, by the monotonic clock."""
        return self._line.progress_at

    def close(self, linger_ms: int) -> None:
        """End the connection, once what is queued has gone or this time has passed."""
        self._closed = True
        self._line.close(linger_ms / 1000)


class BulkDealer:
    """libzmq's own DEALER, for the simulated quantum links.

    It bounds the size of a frame but not their number, and cannot tell the progress of a long packet.
    """

    def __init__(self, target: Address, poller: zmq.Poller) -> None:
        self._context: zmq.Context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        # IMMEDIATE stays off. With it libzmq drops a half-read packet when the listener goes, and aborts the process.
        self._socket.linger = 0
        self._socket.reconnect_ivl = round(1000 * _REDIAL_S)
        self._socket.ipv6 = int(":" in target.host)
        self._socket.maxmsgsize = MAX_FRAME_BYTES
        self._socket.sndhwm = 1 << 14
        self._socket.rcvhwm = 64
        self._socket.connect(f"tcp://{target}")
        poller.register(self._socket, zmq.POLLIN)

    def send(self, frames: Sequence[Frame]) -> None:
        """Queue a packet, or drop it if too many wait."""
        with contextlib.suppress(zmq.Again):
            for index, frame in enumerate(frames, 1):
                flags = zmq.NOBLOCK | (zmq.SNDMORE if index < len(frames) else 0)
                self._socket.send(frame, flags, copy=len(frame) <= MAX_BODY_BYTES)

    def receive(self) -> list[Frame] | None:
        """Return the next packet, if all of it has come."""
        try:
            return [frame.buffer for frame in self._socket.recv_multipart(zmq.NOBLOCK, copy=False)]
        except zmq.Again:
            return None

    def close(self, linger_ms: int) -> None:
        """End the connection, once what is queued has gone or this time has passed."""
        self._socket.close(linger_ms)
        self._context.destroy(0)
