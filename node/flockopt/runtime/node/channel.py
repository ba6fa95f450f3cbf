"""The agents' connection to the broker, which tests itself by messages that the broker echoes."""

from collections.abc import Callable, Iterable

from flockopt.errors import FlockoptError
from flockopt.runtime.waiting import Changes
from flockopt_broker.address import Address
from flockopt_broker.bridges import Bridges
from flockopt_broker.session import Session

_MISSED_ECHOES = 3
_TRIALS = 3
_SLACK_BYTES = 512


class Channel:
    """A broker drops or disconnects over a message that is too large, and gives no reason.

    So a message larger than any before it is held until one of its size has come back to us.
    """

    def __init__(
        self,
        address: Address,
        subscriptions: Iterable[str],
        echo_topic: str,
        receive: Callable[[str, bytes], None],
    ) -> None:
        self.session = Session(address, subscriptions, self._receive, self._ping)
        self.bridges = Bridges(address)
        self.proven = 1024
        """The size of message that the broker is known to carry."""
        self.heard = False
        self._echo_topic, self._pass_on = echo_topic, receive
        self._pings = self._echoed = self._connection = 0
        self._largest_echo = self._wanted = 0
        self._held: list[tuple[str, bytes]] = []
        self.changes = Changes()
        """Of `online`, and of the size wanted."""

    @property
    def online(self) -> bool:
        """Counted in heartbeats, not seconds, so that a long computation does not look like an outage."""
        echoed = self.heard and self._pings - self._echoed <= _MISSED_ECHOES
        return self.session.connected and echoed and not self.bridges.outage

    def publish(self, topic: str, payload: bytes) -> None:
        if len(payload) <= self.proven and not self._held:
            self.session.publish(topic, payload)
        else:
            self.require(len(payload))
            if len(self._held) < 10_000 and (topic, payload) not in self._held[-64:]:
                self._held.append((topic, payload))

    def require(self, size: int) -> None:
        if size > max(self.proven, self._wanted):
            self._wanted = size + _SLACK_BYTES
            self.changes.notify()

    def beat(self, beats_before_reconnecting: float) -> None:
        if self._pings - self._echoed > beats_before_reconnecting:
            self.session.reconnect()
        self._ping()

    async def prove_sizes(self) -> None:
        """Runs for as long as the channel does, and raises if the broker will not carry what is needed."""
        while await self.changes.until(lambda: self._wanted > self.proven):
            size = self._wanted
            for _ in range(_TRIALS):
                await self._round_trip(b"", insist=True)
                await self._round_trip(bytes(size), insist=False)
                if self._largest_echo >= size:
                    break
            else:
                raise FlockoptError(
                    f"a message of {size:,} bytes is too large for the broker {self.session.address.url}: "
                    "raise its max_packet_size and message_size_limit"
                )
            self.proven = size
            held, self._held = self._held, []
            for message in held:
                self.publish(*message)

    async def _round_trip(self, padding: bytes, insist: bool) -> None:
        """Send the padding, and wait for a later ping to return. Unless we insist, a reconnection will do."""
        connection = self.session.connections
        if padding:
            self.session.publish(self._echo_topic, padding)
        awaited = self._pings + 1
        self._ping()
        await self.changes.until(
            lambda: (
                (self._echoed >= awaited and self.heard)
                or (not insist and self.session.connections != connection)
            )
        )

    def _ping(self) -> None:
        if self.session.connections != self._connection:
            self._connection, self._echoed, self.heard = self.session.connections, self._pings, False
        self._pings += 1
        self.session.publish(self._echo_topic, self._pings.to_bytes(8))

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic != self._echo_topic:
            self._pass_on(topic, payload)
        elif len(payload) != 8:
            self._largest_echo = max(self._largest_echo, len(payload))
        elif self._echoed < (number := int.from_bytes(payload)) <= self._pings:
            self._echoed, self.heard = number, True
            self.changes.notify()
