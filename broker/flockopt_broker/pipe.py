"""One connection's message path. aiomqtt connects and subscribes; messages go straight to the socket.

For each message aiomqtt makes a task and several futures, and paho several locks and system calls.
QoS 0 needs none of that. Only this file relies on aiomqtt's and paho's private attributes.
"""

import asyncio
import contextlib
import logging
import secrets
import sys
import threading
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple, cast

import aiomqtt
from paho.mqtt.client import MQTT_LOG_ERR

from flockopt_broker.address import Address
from flockopt_broker.errors import SubscriptionError
from flockopt_broker.framing import PING, publish_packet
from flockopt_broker.stream import Stream
from flockopt_broker.transport import open_socket

Receiver = Callable[[str, bytes], None]

_MAX_BACKLOG_BYTES = 64_000_000
TIMEOUT_S = 10.0
_SEGMENT_BYTES = 1400
_QUIET = logging.Logger("flockopt.mqtt", logging.CRITICAL)


class Traffic(NamedTuple):
    received: int = 0
    """The bytes of whole messages."""
    in_transit: bool = False
    """Whether a message that takes its time has moved on, in or out."""


@contextlib.asynccontextmanager
async def open_pipe(
    address: Address,
    keepalive_s: int,
    subscriptions: list[str],
    receive: Receiver,
    timeout_s: float = TIMEOUT_S,
) -> AsyncIterator["Pipe"]:
    """Connect and subscribe, with topics as the broker sees them."""
    # A reused client can stick, and a reused identifier lets two processes evict each other for ever.
    client = aiomqtt.Client(
        address.host,
        address.port,
        username=address.username,
        password=address.password,
        identifier=f"flockopt{secrets.token_hex(7)}",
        keepalive=keepalive_s,
        timeout=timeout_s,
        logger=_QUIET,
    )
    pipe = Pipe(client, address, receive)
    handshake = asyncio.create_task(_handshake(client, subscriptions))
    try:
        # aiomqtt's pending calls are not woken by a disconnect.
        waits: list[asyncio.Future[Any]] = [handshake, pipe.ended]
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        # A refusal closes the connection too, and its reason is the one worth keeping.
        await asyncio.wait([handshake], timeout=0.02)
        if not handshake.done():
            raise aiomqtt.MqttError(pipe.ended.result())
        handshake.result()
        pipe.open()
        yield pipe
    finally:
        handshake.cancel()
        handshake.add_done_callback(lambda task: task.cancelled() or task.exception())
        pipe.close()


async def _handshake(client: aiomqtt.Client, subscriptions: list[str]) -> None:
    await client.__aenter__()
    if subscriptions:
        granted = await client.subscribe([(topic, 0) for topic in subscriptions])
        if any(getattr(code, "value", code) != 0 for code in granted):
            raise SubscriptionError("the broker refused a subscription")


class Pipe:
    def __init__(self, client: aiomqtt.Client, address: Address, receive: Receiver) -> None:
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[str] = self._loop.create_future()
        """Resolves to the reason when the connection is lost."""
        self._receive = receive
        self._received = self._queued = 0
        self._in_transit = self._draining = False
        self._client = client
        self._paho = cast(Any, client._client)
        self._socket_lock = threading.Lock()
        """Between the event loop and the thread that keeps the connection alive."""
        self._closed = threading.Event()
        self._paho._create_socket = lambda: Stream(open_socket(address))
        self._paho.disable_logger()
        self._paho.on_log = self._note_tls_alert
        self._paho.on_publish = None
        self._paho.on_message = self._pass_on
        self._reason = "the broker closed the connection"
        self._paho.on_disconnect = lambda *_: self.abort(self._reason)

    def open(self) -> None:
        """Take over once aiomqtt has connected and subscribed."""
        if self._paho.socket() is None:
            raise aiomqtt.MqttError("the broker closed the connection")
        self._stream: Stream = self._paho.socket()
        self._stream.is_shared = True
        self._paho.on_log = self._paho.on_socket_register_write = None
        self._paho.on_subscribe = self._paho.on_unsubscribe = None
        self._loop.remove_writer(self._stream.fileno())
        self._loop.add_reader(self._stream.fileno(), self._read_ready)
        release = self._paho.on_socket_close

        def forget(client: object, data: object, closing: Any) -> None:
            self._loop.remove_writer(closing.fileno())
            release(client, data, closing)

        self._paho.on_socket_close = forget
        self._paho.on_socket_unregister_write = None
        self._loop.call_soon(self.read)
        # paho's own pings run on the event loop, and it would hang up over an answer that we read late.
        keepalive_s, self._paho._keepalive = self._paho._keepalive, 0
        threading.Thread(target=self._keep_alive, args=[keepalive_s], name="keepalive", daemon=True).start()

    def publish(self, topic: str, payload: bytes, retain: bool, flush: bool = True) -> None:
        if self._stream.unsent <= _MAX_BACKLOG_BYTES:
            packet = publish_packet(topic, payload, retain)
            with self._socket_lock:
                self._stream.queue(packet)
        if flush:
            self.flush()

    def flush(self) -> None:
        """Write what is queued: now, or as soon as the socket takes it."""
        stream = self._stream
        with self._socket_lock:
            if self._paho.socket() is None:
                return
            stream.flush()
        if stream.failure:
            self._hang_up()
        elif self._draining != bool(stream.unsent):
            self._draining = not self._draining
            if self._draining:
                self._loop.add_writer(stream.fileno(), self._drain)
            else:
                self._loop.remove_writer(stream.fileno())

    def subscribe(self, topics: list[str], wanted: bool) -> None:
        """It is in force for all that we publish after it."""
        with self._socket_lock:
            if wanted:
                self._paho.subscribe([(topic, 0) for topic in topics])
            else:
                self._paho.unsubscribe(topics)
        self.flush()

    @property
    def unsent(self) -> int:
        """Roughly, the bytes that have yet to reach the other end."""
        return self._stream.unsent + self._in_send_queue()

    def traffic(self) -> Traffic:
        """Since the last call."""
        before, self._queued = self._queued, self._in_send_queue()
        traffic = Traffic(self._received, self._in_transit or self._queued < before - _SEGMENT_BYTES)
        self._received, self._in_transit = 0, False
        return traffic

    def abort(self, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result(reason)

    def close(self) -> None:
        """Say goodbye if the socket takes it at once; aiomqtt's own exit can wait ten seconds."""
        self._paho.on_socket_register_write = None
        with self._socket_lock:
            self._closed.set()
            self._paho.disconnect()
            self._paho._sock_close()
        for future in (self._client._connected, self._client._disconnected):
            if future.done() and not future.cancelled():
                future.exception()  # Marks it as seen, or asyncio prints it.

    def read(self) -> None:
        """Deliver what has arrived, or a batch of it."""
        stream, incoming = self._stream, self._stream.incoming
        with self._socket_lock:
            if self._paho.socket() is not None:
                stream.fill()
                while incoming.others and self._paho.socket() is not None:
                    self._paho.loop_read()
                if self._paho.socket() is not None and stream.pending():
                    self._loop.call_soon(self.read)
        if stream.failure:
            self._hang_up()
        arrived, incoming.messages = incoming.messages, []
        for topic, payload in arrived:
            self._received += len(payload) + 1
            self._receive(topic, payload)

    def _read_ready(self) -> None:
        before = self._received
        self.read()
        if self._received == before:
            self._in_transit = True

    def _pass_on(self, client: Any, _data: object, message: Any) -> None:
        """paho gets a message only if the broker sends it above the QoS that we asked for."""
        client.socket().incoming.messages.append((message.topic, message.payload))

    def _hang_up(self) -> None:
        with self._socket_lock:
            self._paho._sock_close()
        self.abort(self._reason)

    def _in_send_queue(self) -> int:
        """What the system has taken and the other end has not acknowledged. Only Linux tells."""
        if sys.platform != "linux" or self._paho.socket() is None:
            return 0
        import fcntl
        import termios

        return int.from_bytes(fcntl.ioctl(self._stream.fileno(), termios.TIOCOUTQ, bytes(4)), sys.byteorder)

    def _drain(self) -> None:
        self._in_transit = True
        self.flush()

    def _keep_alive(self, keepalive_s: int) -> None:
        """A thread, so that the broker forgets a dead or frozen process, and not one that computes."""
        while not self._closed.wait(keepalive_s / 3):
            with self._socket_lock:
                if self._paho.socket() is None:
                    return
                if not self._stream.unsent:
                    self._stream.queue(PING)
                # It leaves a broken socket for the event loop to close.
                self._stream.flush()

    def _note_tls_alert(self, _client: object, _data: object, level: int, text: str) -> None:
        """In TLS 1.3 a broker refuses our certificate after the handshake, and paho only logs that."""
        if level == MQTT_LOG_ERR and " alert " in text:
            self._reason = text.partition(": ")[2]
