"""An MQTT session that outlives its connections: it reconnects with backoff and resubscribes."""

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from time import monotonic
from typing import Any

import aiomqtt

from flockopt_broker import dots, topics
from flockopt_broker.address import Address
from flockopt_broker.errors import BrokerError, SubscriptionError, with_cure
from flockopt_broker.pipe import TIMEOUT_S, Pipe, Receiver, Traffic, open_pipe

_FIRST_RETRY_S = 0.05
_LAST_RETRY_S = 1.0
_SHORTEST_HANDSHAKE_S, _LONGEST_HANDSHAKE_S = 3.0, 40.0
_KEEPALIVES_S = (60, 30, 10)
"""The first that the broker takes. It only has the broker forget dead clients: callers test liveness."""


class Session:
    """Publishes at QoS 0 and hands each incoming message to `receive(topic, payload)` at once.

    A message published while the broker is away is dropped. `on_connect` runs after every
    (re)subscription, which is the moment to announce again whatever the broker may have lost.
    Callers never see the address's prefix, in either direction.
    """

    def __init__(
        self,
        address: Address,
        subscriptions: Iterable[str],
        receive: Receiver,
        on_connect: Callable[[], None] = lambda: None,
        on_failure: Callable[[], None] = lambda: None,
    ) -> None:
        self.address = address
        self.connections = 0
        self.failure: str | None = None
        """Why the last attempt or connection ended."""
        self._subscriptions = list(subscriptions)
        self._receive = receive
        self._on_connect, self._on_failure = on_connect, on_failure
        self._changed = asyncio.Event()
        self._timeout_s, self._longest_s = TIMEOUT_S, _LONGEST_HANDSHAKE_S
        """For the next handshake, and the most that this may grow to."""
        self._pipe: Pipe | None = None
        self._prefix = topics.under(address.prefix, "")
        self._keepalives_s = list(_KEEPALIVES_S)
        self._escape: bool | None = None
        """Whether this connection spells dots otherwise; None until a topic has had one."""
        self._held: list[tuple[str, bytes, bool]] = []
        """In order, from the first topic with a dot until that is known."""

    @property
    def connected(self) -> bool:
        return self._pipe is not None

    @property
    def refused(self) -> bool:
        """Whether the broker answered and one side rejected the other, which retrying rarely cures."""
        signs = ("not authorized", "bad user name", "certificate", "alert unknown ca", "subscription")
        return not self.connected and any(sign in (self.failure or "").lower() for sign in signs)

    @property
    def unanswered(self) -> bool:
        """Whether the broker is slow or out of reach, and has not said no."""
        return self.failure is None or "timed out" in self.failure

    @property
    def unsent(self) -> int:
        return self._pipe.unsent if self._pipe else 0

    @property
    def trouble(self) -> str:
        """Why there is no connection, with the usual cure."""
        return with_cure(self.failure or "no answer")

    def publish(self, topic: str, payload: bytes, retain: bool = False, flush: bool = True) -> None:
        """Messages that wait for one `flush` share a system call, and the broker wakes once for them."""
        if self._pipe is None:
            return
        if self._escape is None and (self._held or "." in topic):
            if not self._held:
                self._dot_needed.set_result(None)
            self._held.append((topic, payload, retain))
            return
        topic = self._prefix + topic
        self._pipe.publish(dots.escape(topic) if self._escape else topic, payload, retain, flush)

    def flush(self) -> None:
        if self._pipe is not None:
            self._pipe.flush()

    def traffic(self) -> Traffic:
        """Since the last call."""
        return self._pipe.traffic() if self._pipe else Traffic()

    @contextlib.contextmanager
    def also_subscribed(self, filters: list[str]) -> Iterator[None]:
        """For as long as the block and the present connection last."""
        pipe, filters = self._pipe, [self._prefix + topic for topic in filters]
        filters = list(map(dots.escape, filters)) if self._escape else filters
        if pipe:
            pipe.subscribe(filters, wanted=True)
        try:
            yield
        finally:
            if pipe and pipe is self._pipe:
                pipe.subscribe(filters, wanted=False)

    def poll(self) -> None:
        """Receive what has arrived without returning to the event loop."""
        if self._pipe is not None:
            self._pipe.read()

    def reconnect(self) -> None:
        """Give up a connection that has gone quiet; TCP would take minutes to notice."""
        if self._pipe is not None:
            self._pipe.abort("the connection went quiet")

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Session"]:
        """Keep connecting in the background for as long as the block lasts."""
        task = asyncio.create_task(self._keep_connected())
        try:
            yield self
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def wait_connected(self, timeout_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not (self.connected or self.refused):
                    self._changed.clear()
                    await self._changed.wait()
        if not self.connected:
            raise BrokerError(f"cannot use the broker {self.address.url}: {self.trouble}")

    async def _keep_connected(self) -> None:
        pause = _FIRST_RETRY_S
        while True:
            before = self.connections
            try:
                await self._serve_one_connection()
            except (aiomqtt.MqttError, SubscriptionError, OSError, UnicodeError) as error:
                self.failure = str(error)
                # MQTT 3.1.1 has no way to refuse a keepalive, so Mosquitto refuses the identifier.
                if "identifier not valid" in self.failure and len(self._keepalives_s) > 1:
                    self.failure = None
                    del self._keepalives_s[0]
                elif "timed out" in self.failure:
                    growth = 1.1 if self.connections else 2.0
                    self._timeout_s = min(growth * self._timeout_s, self._longest_s)
            self._changed.set()
            self._on_failure()
            pause = _FIRST_RETRY_S if self.connections > before else min(2 * pause, _LAST_RETRY_S)
            await asyncio.sleep(pause * random.uniform(0.5, 1.0))

    async def _serve_one_connection(self) -> None:
        keepalive_s = self._keepalives_s[0]
        filters = [self._prefix + topic for topic in self._subscriptions]
        self._escape, self._held = None, []
        if any("." in topic for topic in (self._prefix, *filters)):
            self._escape = await dots.needs_escaping(self.address, keepalive_s)
            filters = list(map(dots.escape, filters)) if self._escape else filters
        began = monotonic()
        async with open_pipe(self.address, keepalive_s, filters, self._deliver, self._timeout_s) as pipe:
            try:
                self._pipe = pipe
                self._dot_needed: asyncio.Future[None] = asyncio.Future()
                self.connections += 1
                # An attempt that falls into an outage must not keep us away for long after it.
                self._timeout_s = max(
                    _SHORTEST_HANDSHAKE_S, min(4 * (monotonic() - began), _LONGEST_HANDSHAKE_S)
                )
                self._longest_s = max(TIMEOUT_S, self._timeout_s)
                self._changed.set()
                self._on_connect()
                waits: list[asyncio.Future[Any]] = [self._dot_needed, pipe.ended]
                await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
                if not pipe.ended.done():
                    self._escape = await dots.needs_escaping(self.address, keepalive_s)
                    held, self._held = self._held, []
                    for message in held:
                        self.publish(*message)
                self.failure = await pipe.ended
            finally:
                self._pipe = None

    def _deliver(self, topic: str, payload: bytes) -> None:
        self._receive(dots.unescape(topic).removeprefix(self._prefix), payload)
