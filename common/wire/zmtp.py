"""ZeroMQ's wire format, ZMTP 3.0 with the NULL mechanism (ZeroMQ RFC 23), read within fixed bounds.

libzmq's own sockets hold every frame of a packet until the last has come, with no limit on their number, so any
stranger could fill this side's memory. They also hide the progress of a long packet on a slow line.
"""

import time
from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np

from .codec import MAX_ARRAYS, MAX_BODY_BYTES, Frame
from .message import MAX_FRAME_BYTES

_MOST_FRAMES = 3 + MAX_ARRAYS
_STRANGERS_PACKET_BYTES = 1 << 12
_SESSIONS_PACKET_BYTES = MAX_FRAME_BYTES + (1 << 20)
# The flags of a frame: more follow in this packet; its size takes eight bytes; it is a command and no data.
_MORE = 1
_LONG = 2
_COMMAND = 4
_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")


def _prefix(flags: int, size: int) -> bytes:
    return bytes([flags, size]) if size < 256 else bytes([flags | _LONG]) + size.to_bytes(8)


def opening(socket_type: bytes) -> bytes:
    """Return the first bytes that a socket of this type, b"ROUTER" or b"DEALER", sends on a connection."""
    ready = b"\x05READY\x0bSocket-Type" + len(socket_type).to_bytes(4) + socket_type
    return _GREETING + _prefix(_COMMAND, len(ready)) + ready


def packet_bytes(frames: Sequence[Frame]) -> Iterator[Frame]:
    """Yield a packet's bytes in a few parts. Short frames are gathered, and long ones are not copied."""
    gathered = bytearray()
    for index, frame in enumerate(frames, 1):
        gathered += _prefix(_MORE if index < len(frames) else 0, len(frame))
        if len(frame) <= MAX_BODY_BYTES:
            gathered += frame
        else:
            yield bytes(gathered)
            yield frame
            gathered.clear()
    if gathered:
        yield bytes(gathered)


class Parser:
    """Turns one connection's bytes into packets. Anything out of bounds raises ConnectionError.

    Write the next bytes at the start of `room`, and call `advance`. known(first frame) says whether a packet claims
    to be of the session; only such a packet may be long. progress_at is when part of a long frame last came.
    """

    def __init__(self, known: Callable[[Frame], bool], deliver: Callable[[list[Frame]], None]) -> None:
        self._known = known
        self._deliver = deliver
        self.progress_at = 0.0
        self._buffers = self._parse()
        self.room = self._buffer = next(self._buffers)

    def advance(self, count: int) -> None:
        """Take note of `count` more bytes in `room`."""
        self.room = self.room[count:]
        if len(self._buffer) > MAX_BODY_BYTES:
            self.progress_at = time.monotonic()
        while not self.room:
            self.room = self._buffer = next(self._buffers)

    @staticmethod
    def _take(size: int) -> Generator[memoryview, None, memoryview]:
        octets = np.empty(size, np.uint8).data
        yield octets
        return octets

    def _parse(self) -> Iterator[memoryview]:
        """Yield each buffer that must be filled before parsing can go on."""
        greeting = bytes((yield from self._take(len(_GREETING))))
        if not (greeting[0] == 0xFF and greeting[10] >= 3 and greeting[12:32] == _GREETING[12:32]):
            raise ConnectionError
        while True:
            self._deliver((yield from self._packet()))

    def _packet(self) -> Generator[memoryview, None, list[Frame]]:
        frames: list[Frame] = []
        left = _STRANGERS_PACKET_BYTES
        while len(frames) < _MOST_FRAMES:
            flags = (yield from self._take(1))[0]
            size = int.from_bytes((yield from self._take(8 if flags & _LONG else 1)))
            if size > left:
                break
            frame = yield from self._take(size)
            if flags & _COMMAND:
                continue
            left = _SESSIONS_PACKET_BYTES if not frames and self._known(frame) else left - size
            frames.append(frame)
            if not flags & _MORE:
                return frames
        raise ConnectionError
