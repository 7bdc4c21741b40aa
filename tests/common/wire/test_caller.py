"""A caller against listeners that leave in mid-packet, or never end one. All on loopback."""

import contextlib
import socket
import subprocess
import sys
import threading
import time

import pytest
import zmq
from commands import free_address
from cvqkd.common.wire.address import Address
from cvqkd.common.wire.dealer import Dealer
from cvqkd.common.wire.zmtp import Parser, opening, packet_bytes
from hypothesis import given
from hypothesis import strategies as st

PACKET = [b"header", b"", bytes(300), b"tag"]


@pytest.fixture
def call():
    address = Address.parse(free_address())
    dealer = Dealer(address, lambda frame: False, lambda: None)

    def until(thread):
        """The packets that come while a listener's thread runs."""
        packets, ended_at = [], float("inf")
        thread.start()
        while time.monotonic() < ended_at + 0.1:
            ended_at = float("inf") if thread.is_alive() else min(ended_at, time.monotonic())
            if packet := dealer.receive():
                packets.append(list(map(bytes, packet)))
            else:
                dealer.send([b"hello"])
                time.sleep(0.005)
        return packets

    yield address, lambda listener: until(threading.Thread(target=listener))
    dealer.close(0)


def test_a_caller_outlives_libzmqs_own_listeners_as_they_come_and_go(call):
    address, packets_during = call

    def burst_and_leave():
        with zmq.Context() as context, context.socket(zmq.ROUTER) as listener:
            listener.bind(f"tcp://{address}")
            assert listener.poll(20_000)
            route = listener.recv_multipart()[0]
            for _ in range(60):
                listener.send_multipart([route, *PACKET])
            time.sleep(0.1)

    for _ in range(4):
        assert packets_during(burst_and_leave) == [PACKET] * 60


@pytest.mark.parametrize(
    "frame",
    [b"\x01\x00" * 50_000, b"\x03" + (1 << 20).to_bytes(8) + bytes(1 << 20), b"\x01\x09cut"],
    ids=["many", "long", "cut"],
)
def test_a_packet_with_no_end_is_cut_off_and_the_caller_calls_again(call, frame):
    address, packets_during = call
    sent = []

    def flood_and_then_behave():
        with socket.create_server((address.host, address.port)) as server:
            with server.accept()[0] as line, contextlib.suppress(OSError):
                line.sendall(opening(b"ROUTER"))
                for _ in range(1 if len(frame) < 100 else (1 << 28) // len(frame)):
                    line.sendall(frame)
                    sent.append(len(frame))
            while True:  # The caller may have dialled again before this side was done.
                with server.accept()[0] as line, contextlib.suppress(OSError):
                    line.sendall(opening(b"ROUTER"))
                    if line.recv(1 << 16).startswith(opening(b"DEALER")):
                        line.sendall(b"".join(packet_bytes(PACKET)))
                        time.sleep(0.1)
                        return

    assert packets_during(flood_and_then_behave) == [PACKET]
    assert sum(sent) < 1 << 26


@given(st.lists(st.lists(st.binary(max_size=600), min_size=1, max_size=6), max_size=5), st.integers(1, 700))
def test_packets_come_back_however_the_stream_is_cut(packets, part_bytes):
    stream = opening(b"DEALER") + b"".join(part for packet in packets for part in packet_bytes(packet))
    heard = []
    parser = Parser(lambda frame: False, lambda frames: heard.append(list(map(bytes, frames))))
    while stream:
        count = min(part_bytes, len(stream), len(parser.room))
        parser.room[:count] = stream[:count]
        parser.advance(count)
        stream = stream[count:]
    assert heard == packets


def test_an_ipv6_address_keeps_its_scope():
    index, name = socket.if_nameindex()[0]
    resolved = Address.parse(f"[fe80::1%{name}]:5570").resolved()
    assert (str(resolved), resolved.for_sockets()[3]) == (f"[fe80::1%{index}]:5570", index)


BULK_CALLER = """
import sys, threading, time, zmq
from cvqkd.common.wire.address import Address
from cvqkd.common.wire.dealer import BulkDealer

def burst_and_leave():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as listener:
        listener.linger = 5000
        listener.bind(f"tcp://{sys.argv[1]}")
        assert listener.poll(20_000)
        route = listener.recv_multipart()[0]
        for _ in range(60):
            listener.send_multipart([route, b"header", b"body", b"array", b"tag"])
        while listener.poll(50):  # To close on unread greetings would reset the connection, and lose the burst.
            listener.recv_multipart()

caller, packets = BulkDealer(Address.parse(sys.argv[1]), zmq.Poller()), 0
for _ in range(12):
    listener = threading.Thread(target=burst_and_leave)
    listener.start()
    while not caller._socket.poll(5):
        caller.send([b"hello"])
    caller._socket.recv()  # The first frame of a packet, whose others are read only once the listener has gone.
    listener.join()
    time.sleep(0.05)
    caller._socket.get(zmq.EVENTS)
    for _ in range(60):
        packets += bool(caller._socket.poll(5000) and caller.receive())
print(packets)
"""


def test_a_bulk_caller_outlives_listeners_that_leave_in_mid_packet():
    command = [sys.executable, "-c", BULK_CALLER, free_address()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, f"{12 * 60}\n"), done.stderr
