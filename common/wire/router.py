"""The listening end of a ZeroMQ connection: a ROUTER whose packets go through a bounded parser."""

import contextlib
import itertools
import os
import queue
import socket
import threading
import time
from collections.abc import Callable, Sequence

from .address import Address
from .codec import Frame
from .line import Line

MOST_CONNECTIONS = 16


class Router:
    """known(first frame) says whether a packet claims to be of the session; only such a packet may be long.

    notify is called, from another thread, when there is a packet to receive.
    """

    def __init__(self, address: Address, known: Callable[[Frame], bool], notify: Callable[[], None]) -> None:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        both = family == socket.AF_INET6 and address.host == "::" and socket.has_dualstack_ipv6()
        try:
            self._listener = socket.create_server(address.for_sockets(), family=family, dualstack_ipv6=both)
        except OSError as error:  # Without the address that Python adds to the text.
            raise OSError(error.errno, os.strerror(error.errno or 0)) from error
        self._listener.settimeout(0.2)
        self.address = Address(address.host, self._listener.getsockname()[1])
        self._known = known
        self._notify = notify
        self._closed = False
        self._lines: dict[int, Line] = {}
        self._inbox: queue.SimpleQueue[tuple[int, Line, list[Frame]]] = queue.SimpleQueue()
        # The session's connection, which is never the one to make room for a new caller.
        self.kept_route = 0
        threading.Thread(target=self._accept, name="router", daemon=True).start()

    def _accept(self) -> None:
        for route in itertools.count(1):
            if self._closed:
                return
            try:
                self._admit(route, self._listener.accept()[0])
            except TimeoutError:
                continue
            except (OSError, RuntimeError):  # Out of descriptors or threads for now.
                time.sleep(0.05)

    def _admit(self, route: int, connection: socket.socket) -> None:
        def deliver(line: Line, frames: list[Frame]) -> None:
            self._inbox.put((route, line, frames))
            self._notify()

        live = {number: each for number, each in self._lines.items() if each.is_open}
        if len(live) >= MOST_CONNECTIONS:
            live.pop(min(live.keys() - {self.kept_route})).close()
        line = Line(b"ROUTER", self._known, deliver)
        self._lines = live | {route: line}
        threading.Thread(target=line.serve, args=(connection,), name="line", daemon=True).start()

    def receive(self) -> tuple[int, list[Frame]] | None:
        """A waiting packet, and the route along which to answer it."""
        if self._inbox.empty():
            return None
        route, line, frames = self._inbox.get()
        line.make_room()
        return route, frames

    def send(self, route: int, frames: Sequence[Frame]) -> None:
        """Dropped if that caller has gone, or does not read."""
        if line := self._lines.get(route):
            line.send(frames)

    def progress_at(self, route: int) -> float:
        """When part of a long frame last came along this route, by the monotonic clock."""
        return line.progress_at if (line := self._lines.get(route)) else 0.0

    def close(self, linger_s: float) -> None:
        """Stop listening and end every connection. The session's gets so long to send what is left."""
        self._closed = True
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        for route, line in self._lines.items():
            line.close(linger_s if route == self.kept_route else 0.0)
