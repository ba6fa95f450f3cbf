"""One connection's message path, straight through the paho client inside an aiomqtt client.

aiomqtt makes a task and several futures for each message, and wakes the loop twice to write one.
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
from paho.mqtt.client import MQTT_LOG_ERR, PINGREQ

from flockopt_broker.address import Address
from flockopt_broker.errors import SubscriptionError
from flockopt_broker.transport import open_socket

Receiver = Callable[[str, bytes], None]

_MAX_BACKLOG_BYTES = 64_000_000
_BATCH = 512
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
        self._arrived: list[Any] = []
        self._backlog = self._received = self._queued = 0
        self._in_transit = False
        self._client = client
        self._paho = cast(Any, client._client)
        self._socket_lock = threading.Lock()
        """Between the event loop and the thread that keeps the connection alive."""
        self._closed = threading.Event()
        self._paho._create_socket = lambda: open_socket(address)
        self._paho.disable_logger()
        self._paho.on_log = self._note_tls_alert
        self._paho.on_publish = None
        self._paho.on_message = lambda _client, _data, message: self._arrived.append(message)
        self._reason = "the broker closed the connection"
        self._paho.on_disconnect = lambda *_: self.abort(self._reason)

    def open(self) -> None:
        """Take over once aiomqtt has connected and subscribed."""
        self._socket = self._paho.socket()
        if self._socket is None:
            raise aiomqtt.MqttError("the broker closed the connection")
        self._paho.on_log = self._paho.on_socket_register_write = None
        self._paho.on_subscribe = self._paho.on_unsubscribe = None
        self._pending: Callable[[], int] = getattr(self._socket, "pending", lambda: 0)
        self._loop.remove_writer(self._socket.fileno())
        self._loop.add_reader(self._socket.fileno(), self._read_ready)
        release = self._paho.on_socket_close

        def forget(client: object, data: object, closing: Any) -> None:
            self._loop.remove_writer(closing.fileno())
            release(client, data, closing)

        self._paho.on_socket_close = forget
        self._paho.on_socket_unregister_write = None
        self._loop.call_soon(self._deliver)
        # paho's own pings run on the event loop, and it would hang up over an answer that we read late.
        keepalive_s, self._paho._keepalive = self._paho._keepalive, 0
        threading.Thread(target=self._keep_alive, args=[keepalive_s], name="keepalive", daemon=True).start()

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        if self._backlog > _MAX_BACKLOG_BYTES:
            return
        with self._socket_lock:
            self._paho.publish(topic, payload, 0, retain)
        if self._paho.want_write():
            self._write_later(len(payload))

    def subscribe(self, topics: list[str], wanted: bool) -> None:
        """It is in force for all that we publish after it."""
        with self._socket_lock:
            self._paho.subscribe([(topic, 0) for topic in topics]) if wanted else self._paho.unsubscribe(
                topics
            )
        if self._paho.want_write():
            self._write_later(0)

    @property
    def unsent(self) -> int:
        """Roughly, the bytes that have yet to reach the other end."""
        return self._backlog + self._in_send_queue()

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
        """Deliver what has arrived, a batch at a time so that a flood cannot starve the loop."""
        with self._socket_lock:
            while self._paho.socket() is not None:
                before = len(self._arrived)
                self._paho.loop_read()
                if not before < len(self._arrived) < _BATCH:
                    break
            # TLS and WebSockets may hold bytes that the selector cannot see.
            if self._paho.socket() is not None and self._pending():
                self._loop.call_soon(self.read)
        self._deliver()

    def _read_ready(self) -> None:
        before = self._received
        self.read()
        if self._received == before:
            self._in_transit = True

    def _write_later(self, size: int) -> None:
        if self._paho.socket() is not None:
            self._backlog += size + 1
            self._loop.add_writer(self._socket.fileno(), self._drain)

    def _in_send_queue(self) -> int:
        """What the system has taken and the other end has not acknowledged. Only Linux tells."""
        if sys.platform != "linux" or self._paho.socket() is None:
            return 0
        import fcntl
        import termios

        return int.from_bytes(fcntl.ioctl(self._socket.fileno(), termios.TIOCOUTQ, bytes(4)), sys.byteorder)

    def _deliver(self) -> None:
        # Outside paho's callback, a receiver's own publishes are written without a trip round the loop.
        arrived, self._arrived = self._arrived, []
        for message in arrived:
            self._received += len(message.payload) + 1
            self._receive(message.topic, message.payload)

    def _drain(self) -> None:
        self._in_transit = True
        with self._socket_lock:
            self._paho.loop_write()
        if not self._paho.want_write() and self._paho.socket() is not None:
            self._backlog = 0
            self._loop.remove_writer(self._socket.fileno())

    def _keep_alive(self, keepalive_s: int) -> None:
        """A thread, so that the broker forgets a dead or frozen process, and not one that computes."""
        while not self._closed.wait(keepalive_s / 3):
            with self._socket_lock:
                if self._paho.socket() is None:
                    return
                if not self._paho.want_write():
                    ping = {"command": PINGREQ, "packet": bytes((PINGREQ, 0)), "pos": 0, "to_process": 2}
                    self._paho._out_packet.append(ping)
                # Unlike `loop_write`, it leaves a broken socket for the event loop to close.
                self._paho._packet_write()

    def _note_tls_alert(self, _client: object, _data: object, level: int, text: str) -> None:
        """In TLS 1.3 a broker refuses our certificate after the handshake, and paho only logs that."""
        if level == MQTT_LOG_ERR and " alert " in text:
            self._reason = text.partition(": ")[2]
