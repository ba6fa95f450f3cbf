"""Gets each node its assignment. Nothing is sent again until it is known to be lost."""

import itertools
import secrets
from dataclasses import dataclass
from time import monotonic

from msgspec import Raw

from flockopt.runtime import parts, wire
from flockopt.runtime.messages import PART_BYTES, RESEND_S, Assignment, Command, Offer, Part, Stage, Wanted
from flockopt.runtime.operator.fleet import Fleet
from flockopt_broker import codec, topics

_MOST_UNSENT_BYTES = 128_000


@dataclass
class _Pending:
    payload: bytes
    fields: dict[str, Raw]
    offer: Offer
    connection: int = 0
    """On which it was last sent."""
    ping: int = 0
    """It follows the assignment, so its answer shows that the assignment has arrived or never will."""
    pinged_at: float = 0.0


class Offers:
    def __init__(self, fleet: Fleet) -> None:
        """Where the broker allows, it retains all that a node needs to restart while we are away."""
        self._fleet = fleet
        self._pending: dict[str, _Pending] = {}
        self._served: dict[str, tuple[str, int]] = {}
        self._pings = itertools.count(1000 + secrets.randbelow(2**30))
        fleet.on_wanted = self._serve

    def __contains__(self, node: str) -> bool:
        return node in self._pending

    @property
    def latest(self) -> dict[str, Offer]:
        return {node: pending.offer for node, pending in self._pending.items()}

    @property
    def largest_bytes(self) -> int:
        return max(max(len(each.payload), PART_BYTES * bool(each.fields)) for each in self._pending.values())

    def large_bytes(self, node: str) -> int:
        return sum(map(len, self._pending[node].fields.values()))

    def set(self, assignments: dict[str, Assignment]) -> None:
        for node, assignment in assignments.items():
            payload, fields = parts.split(assignment)
            self._pending[node] = _Pending(payload, fields, codec.decode(payload, Offer))

    def keep(self, node: str, lacking: bool) -> None:
        """To be called often. `lacking` says that the node does not seem to have its assignment."""
        fleet, pending, now = self._fleet, self._pending[node], monotonic()
        retain = fleet.retains and pending.offer.stage == Stage.GO
        # A broker that has restarted has lost what it retained.
        due = not pending.connection or (retain and pending.connection != fleet.session.connections)
        if not fleet.ready or not (due or (lacking and now - pending.pinged_at > RESEND_S)):
            return
        if due or (node in fleet.statuses and fleet.statuses[node].pong == pending.ping):
            pending.connection, pending.ping = fleet.session.connections, next(self._pings)
            fleet.connection.publish(topics.assignment(node), pending.payload, retain)
        pending.pinged_at = now
        fleet.command(node, Command(ping=pending.ping))

    def _serve(self, node: str, wanted: Wanted) -> None:
        fleet, pending = self._fleet, self._pending[node]
        keys = [key for key, large in (pending.offer.large or {}).items() if large.digest == wanted.digest]
        if self._served.get(node) != (wanted.boot, wanted.request):
            # On a slow link our other messages must get through. The node will ask again.
            if not keys or not fleet.ready or fleet.session.unsent > _MOST_UNSENT_BYTES:
                return
            self._served[node] = (wanted.boot, wanted.request)
            field = memoryview(pending.fields[keys[0]])
            for number in set(wanted.parts):
                if data := bytes(field[number * PART_BYTES : (number + 1) * PART_BYTES]):
                    part = wire.encode(Part(wanted.digest, data))
                    fleet.connection.publish(topics.part(keys[0], number, node), part, fleet.retains)
        fleet.command(node, Command(run=fleet.run, served=wanted.request))
