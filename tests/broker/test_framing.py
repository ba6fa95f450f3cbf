"""Packets' bytes, against paho's, and a socket that takes and gives little at a time."""

import contextlib
import random
import socket

import paho.mqtt.client as paho
import pytest

from flockopt_broker.framing import Splitter, publish_packet
from flockopt_broker.stream import Stream

# With the topic, on either side of each size at which the length takes another byte.
SIZES = [0, 1, *[edge - 6 + more for edge in (127, 16_383, 2_097_151) for more in (0, 1)]]
SUBACK, PINGRESP = b"\x90\x03\x00\x01\x00", b"\xd0\x00"


@pytest.mark.parametrize("retain", [False, True])
@pytest.mark.parametrize("size", SIZES)
def test_a_message_has_the_bytes_that_paho_gives_it(size, retain):
    client, packets = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client._packet_queue = lambda command, packet, *_: packets.append(bytes(packet))
    payload = random.Random(size).randbytes(size)
    with socket.socket() as client._sock:
        client.publish("a/é", payload, 0, retain)
    assert [publish_packet("a/é", payload, retain)] == packets


@pytest.mark.parametrize("topic", ["", "a/+", "a/#", "a" * 65_536], ids=["empty", "+", "#", "long"])
def test_a_topic_that_the_broker_would_hang_up_over_is_refused(topic):
    with pytest.raises(ValueError, match="cannot publish"):
        publish_packet(topic, b"", False)


@pytest.mark.parametrize("longest", [1, 3, 200, 70_000])
def test_a_stream_may_be_cut_anywhere(longest):
    draw = random.Random(longest)
    messages = [("a/é", draw.randbytes(size)) for size in SIZES[:6] * 2]
    data = SUBACK + b"".join(publish_packet(*each, draw.random() < 0.5) + PINGRESP for each in messages)
    splitter, start = Splitter(), 0
    while start < len(data):
        splitter.feed(data[start : (start := start + draw.randint(1, longest))])
    assert splitter.messages == messages
    assert splitter.others == SUBACK + PINGRESP * len(messages)


@pytest.mark.parametrize("data", [b"\x30\xff\xff\xff\xff\x01", b"\x30\x00", b"\x30\x03\x00\x02ab"])
def test_bytes_that_are_not_mqtt_end_the_stream_after_the_messages_before_them(data):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        stream = Stream(ours)
        theirs.sendall(publish_packet("t", b"1", False) + data)
        stream.fill()
    assert stream.incoming.messages == [("t", b"1")]
    assert isinstance(stream.failure, ConnectionError)


def test_a_full_socket_loses_nothing_and_keeps_pahos_packets_in_their_place():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        theirs.setblocking(False)
        stream, draw, written, read = Stream(ours), random.Random(0), b"", b""
        stream.is_shared = True
        for size in (5, 1_000_000, 40_000, 40_000, 7):
            stream.queue(packet := draw.randbytes(size))
            stream.send(SUBACK)
            written += packet + SUBACK
        assert stream.unsent
        while len(read) < len(written) and not stream.failure:
            with contextlib.suppress(BlockingIOError):
                read += theirs.recv(30_000)
            stream.flush()
    assert read == written and not stream.unsent
