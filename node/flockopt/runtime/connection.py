"""A session that tests itself by pings which the broker echoes, and replaces a connection that went quiet.

Time is counted in its owner's heartbeats, so that a long computation does not look like an outage.
"""

import math
from collections.abc import Callable, Iterable

from flockopt.runtime.waiting import Changes
from flockopt_broker.address import Address
from flockopt_broker.pipe import Receiver
from flockopt_broker.session import Session

PATIENCE_BEATS = 2.5
"""Neighbours give up after eight heartbeats at the least, which leaves time to connect again."""
LARGE_BYTES = 8000
_MISSED_ECHOES = 3
_BUSY_BYTES_PER_S = 2000
_LONGEST_QUEUE_S = 20.0
_MOST_DOUBLINGS = 5


class Connection:
    def __init__(
        self, address: Address, subscriptions: Iterable[str], echo_topic: str, receive: Receiver,
        on_connect: Callable[[], None] = lambda: None,
    ) -> None:  # fmt: skip
        """`subscriptions` must cover `echo_topic`."""
        self.changes = Changes()
        self.session = Session(address, subscriptions, self._receive, self._connected, self.changes.notify)
        self.echo_topic = echo_topic
        self.echoes = self.largest_echo = 0
        """Of the messages on that topic that are no pings."""
        self.quiet_s = 0.0
        """Since the last sign of life: an echo, or large messages on their way in or out."""
        self.replaced = 0
        """How many connections we have given up ourselves."""
        self._pass_on, self._on_connect = receive, on_connect
        self._heard = self._answered = False
        self._pings = self._echoed = self._doublings = 0
        self._late_s = self._waited_s = self._usual_wait_s = 0.0
        """On this connection: since the last echo, since the last sign of life, and lately before an echo."""
        self._confirms_large: float | None = None
        """The ping whose echo will show that our last large message has arrived."""

    @property
    def heard(self) -> bool:
        """Whether the present connection has echoed."""
        return self._heard and self.session.connected

    @property
    def online(self) -> bool:
        return self.heard and self._pings - self._echoed <= _MISSED_ECHOES

    @property
    def late(self) -> bool:
        """Whether what we publish now would be held up, or lost."""
        return self._late_s > 0 or not self.heard

    @property
    def hung_up(self) -> int:
        """How many connections the broker or the network has ended."""
        return self.session.connections - self.session.connected - self.replaced

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        if len(payload) > LARGE_BYTES:
            self._confirms_large = self._pings + 1
        self.session.publish(topic, payload, retain)

    def beat(self, elapsed_s: float, patience_s: float) -> None:
        traffic = self.session.traffic()
        if self._answered:
            self._usual_wait_s = max(0.98 * self._usual_wait_s, self._waited_s)
            self._answered, self._late_s, self._waited_s, self.quiet_s = False, 0.0, 0.0, 0.0
        else:
            self._late_s += elapsed_s
            # A trickle of whole messages does not explain a missing echo: the way out may be dead.
            queued = traffic.received > _BUSY_BYTES_PER_S * elapsed_s and self._late_s < _LONGEST_QUEUE_S
            if traffic.in_transit or queued:
                self._waited_s = self.quiet_s = 0.0
            else:
                self._waited_s, self.quiet_s = self._waited_s + elapsed_s, self.quiet_s + elapsed_s
            if self.session.connected and self._waited_s > self._allowed_s(patience_s):
                self._replace()
        self._ping()

    async def round_trip(self, timeout_s: float | None = None) -> bool:
        """Whether a ping returns on this connection, which shows that the broker has all that we sent."""
        session, awaited = self.session, self._pings + 1
        connection = session.connections
        self._ping()

        def same() -> bool:
            return session.connected and session.connections == connection

        await self.changes.until(lambda: self._echoed >= awaited or not same(), timeout_s)
        return self._echoed >= awaited and same()

    def _allowed_s(self, patience_s: float) -> float:
        # The end of a slow transfer is hidden in the buffers of whatever lies between us and the broker.
        transfer_s = min(self._late_s - self._waited_s, _LONGEST_QUEUE_S)
        return max(patience_s * 2.0**self._doublings, 1.5 * self._usual_wait_s) + transfer_s

    def _replace(self) -> None:
        # The link may be slower than we allowed for, and then the next connection would end the same way.
        if self._confirms_large is not None or not self._heard:
            self._doublings = min(self._doublings + 1, _MOST_DOUBLINGS)
        self.replaced += 1
        self.session.reconnect()

    def _ping(self) -> None:
        self._pings += 1
        self.session.publish(self.echo_topic, self._pings.to_bytes(8))

    def _connected(self) -> None:
        self._echoed, self._heard, self._late_s, self._waited_s = self._pings, False, 0.0, 0.0
        if self._confirms_large is not None:
            self._confirms_large = math.inf
        self._ping()
        self._on_connect()
        self.changes.notify()

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic != self.echo_topic:
            self._pass_on(topic, payload)
            return
        if len(payload) != 8:
            self.echoes, self.largest_echo = self.echoes + 1, max(self.largest_echo, len(payload))
        elif self._echoed < (number := int.from_bytes(payload)) <= self._pings:
            self._echoed, self._heard, self._answered = number, True, True
            if self._confirms_large is None or number >= self._confirms_large:
                self._confirms_large, self._doublings = None, 0
        self.changes.notify()
