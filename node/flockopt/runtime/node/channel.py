"""The agents' connection to the broker."""

import asyncio
from collections.abc import Iterable
from time import monotonic

from flockopt.errors import FlockoptError
from flockopt.protocol.messages import is_resent
from flockopt.runtime.connection import LARGE_BYTES, PATIENCE_BEATS, Connection
from flockopt_broker.address import Address
from flockopt_broker.bridges import Bridges
from flockopt_broker.pipe import Receiver

_TRIALS = 3
_SLACK_BYTES = 512


class Channel(Connection):
    """A broker drops or disconnects over a message that is too large, and gives no reason.

    So a message larger than any before it is held until one of its size has come back to us.
    """

    def __init__(
        self, address: Address, subscriptions: Iterable[str], echo_topic: str, receive: Receiver
    ) -> None:
        super().__init__(address, subscriptions, echo_topic, receive)
        self.bridges = Bridges(address)
        self.proven = 1024
        """The size of message that the broker is known to carry."""
        self._wanted, self._small = 0, self.proven
        self._held: list[tuple[str, bytes]] = []

    @property
    def online(self) -> bool:
        return super().online and not self.bridges.outage

    def send(self, topic: str, payload: bytes, flush: bool = True) -> None:
        if len(payload) <= self._small and not self._held:
            self.session.publish(topic, payload, False, flush)
        elif len(payload) > self.proven or self._held:
            self._require(len(payload))
            if len(self._held) < 10_000 and (topic, payload) not in self._held[-64:]:
                self._held.append((topic, payload))
        # On a slow link the first copy is probably still on its way. If not, the neighbour asks again.
        elif not (is_resent(payload) and self.session.unsent > LARGE_BYTES):
            self.publish(topic, payload)

    async def next_beat(self, heartbeat_s: float) -> float:
        """Wait for the next heartbeat and test the connection. Returns the seconds that count as silence."""
        began = monotonic()
        await asyncio.sleep(heartbeat_s)
        # Time that we ourselves spent frozen or computing is no neighbour's silence.
        elapsed = min(monotonic() - began, 2 * heartbeat_s)
        self.beat(min(elapsed, 1.2 * heartbeat_s), PATIENCE_BEATS * heartbeat_s)
        return elapsed

    async def prove_sizes(self) -> None:
        """Runs for as long as the channel does, and raises if the broker will not carry what is needed."""
        while await self.changes.until(lambda: self._wanted > self.proven):
            size, failures = self._wanted, 0
            while self.largest_echo < size:
                if failures == _TRIALS:
                    raise FlockoptError(
                        f"a message of {size:,} bytes is too large for the broker "
                        f"{self.session.address.url}: raise its max_packet_size and message_size_limit"
                    )
                await self.changes.until(lambda: self.heard)
                replaced = self.replaced
                self.publish(self.echo_topic, bytes(size))
                await self.round_trip()
                failures += self.replaced == replaced
            self.proven, self._small = size, min(size, LARGE_BYTES)
            held, self._held = self._held, []
            for message in held:
                self.send(*message)

    def _require(self, size: int) -> None:
        if size > max(self.proven, self._wanted):
            self._wanted = size + _SLACK_BYTES
            self.changes.notify()
