"""An agent's outgoing messages: encoded, counted, and held until its driver asks for them."""

from flockopt.protocol.events import Counts
from flockopt.protocol.link import Link
from flockopt.protocol.messages import Control, Encoder, Kind, Layout, Packed, as_resent, encode_control

Outgoing = tuple[int, bool, bytes]
"""The neighbour, whether it is a state, and the payload."""


class Outbox:
    def __init__(self, run: int, incarnation: int, counts: Counts) -> None:
        self.pending: list[Outgoing] = []
        self.halvings = 0
        self._run, self._incarnation, self._counts = run, incarnation, counts
        self._encoder = Encoder()

    def take(self) -> list[Outgoing]:
        pending, self.pending = self.pending, []
        return pending

    def send_state(
        self,
        peer: int,
        link: Link,
        exchange: int,
        layout: Layout,
        values: bytes,
        packed: Packed | None = None,
    ) -> bytes:
        ledger = link.ledger
        session = (0, self._run, self._incarnation, link.incarnation, link.epoch)
        header = (*session, exchange, ledger.used, ledger.agreed)
        if packed is None:
            payload = self._encoder.state(header, layout, values, self.halvings)
        else:
            payload = self._encoder.packed_state(header, layout, values, self.halvings, packed)
        self._counts.sent += 1
        self._counts.bytes += len(payload)
        self.pending.append((peer, True, payload))
        return payload

    def resend(self, peer: int, payload: bytes) -> None:
        self._counts.sent += 1
        self._counts.resent += 1
        self._counts.bytes += len(payload)
        self.pending.append((peer, True, as_resent(payload)))

    def send_control(self, peer: int, link: Link, kind: Kind, at: int, stamp: int = -1) -> None:
        payload = self.control(link, kind, at, stamp)
        self._counts.bytes += len(payload)
        self.pending.append((peer, False, payload))

    def control(self, link: Link, kind: Kind, at: int, stamp: int = -1) -> bytes:
        session = (self._run, self._incarnation, link.incarnation, link.epoch)
        return encode_control(Control(kind, *session, at, link.first, stamp))
