"""Fetches the large fields of an assignment in parts, each part once, from the broker or the operator."""

from collections.abc import Callable
from time import monotonic

from flockopt.runtime.connection import Connection
from flockopt.runtime.messages import RESEND_S, Large, Part, Wanted
from flockopt.runtime.parts import digest_of, part_count
from flockopt_broker import codec, topics

_MOST_AT_ONCE = 64


class Download:
    def __init__(self, node: str, boot: str, connection: Connection, ask: Callable[[Wanted], None]) -> None:
        self.bytes = 0
        """Of all the parts that have arrived."""
        self._node, self._boot, self._connection, self._ask = node, boot, connection, ask
        self._parts: dict[int, bytes] = {}
        self._digest = b""
        self._awaited: dict[str, int] = {}
        self._request = self._served = 0

    async def fetch(self, key: str, large: Large) -> bytes:
        if large.digest != self._digest:
            self._parts, self._digest = {}, large.digest
        numbers, at_once = range(part_count(large)), 4
        while True:
            while missing := [number for number in numbers if number not in self._parts][:at_once]:
                began = monotonic()
                await self._fetch_some(key, missing)
                # About a second's worth at a time lets the node's other messages through.
                quick = monotonic() - began < 0.5
                at_once = min(2 * at_once, _MOST_AT_ONCE) if quick else max(2, 2 * at_once // 3)
            whole = b"".join(self._parts.pop(number) for number in numbers)
            if digest_of(whole) == large.digest:
                return whole

    def receive(self, topic: str, payload: bytes) -> None:
        if (
            topic in self._awaited
            and payload
            and (part := codec.decode(payload, Part)).digest == self._digest
        ):
            self._parts[self._awaited.pop(topic)] = part.data
            self.bytes += len(part.data)
            self._connection.changes.notify()

    def note_served(self, request: int) -> None:
        """The operator says this after the parts, so those that have not come are lost."""
        self._served = request
        self._connection.changes.notify()

    async def _fetch_some(self, key: str, numbers: list[int]) -> None:
        connection, session = self._connection, self._connection.session
        await connection.changes.until(lambda: connection.heard)
        self._awaited = {topics.part(key, number, self._node): number for number in numbers}
        self._request += 1
        began_on = session.connections

        def over() -> bool:
            return not self._awaited or self._served == self._request or session.connections != began_on

        with session.also_subscribed(list(self._awaited)):
            # The parts that the broker has retained come before the echo.
            if await connection.round_trip():
                while not over():
                    self._ask(Wanted(self._boot, self._request, self._digest, list(self._awaited.values())))
                    await connection.changes.until(over, RESEND_S)
