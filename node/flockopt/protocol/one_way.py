"""The two deliveries on one-way links, where a state travels only from a link's sender to its receiver.

The sender does not wait for the receiver, so it may be many rounds ahead, and the receiver keeps its states
until their rounds come. Control messages, which carry no values, still go both ways.
"""

import abc

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.protocol.delivery import BestEffort, Delivery, Reliable
from flockopt.protocol.events import Counts
from flockopt.protocol.link import Link
from flockopt.protocol.messages import Kind, State
from flockopt.protocol.outbox import Outbox
from flockopt.protocol.rules import Rules

MOST_AHEAD = 200
_LEAST_AHEAD, _MOST_BYTES = 8, 4_000_000
_CATCHING_UP = 20
"""For how many exchanges an agent that was late goes straight to its newest state."""


def _room(size: int) -> int:
    """How many states of this many bytes a link keeps."""
    return min(MOST_AHEAD, max(_LEAST_AHEAD, _MOST_BYTES // max(size, 1)))


class OneWay(Delivery):
    """An exchange calls `expect` for each link into the agent, and then `sent` for each link out of it."""

    @abc.abstractmethod
    def expect(self, peer: int, link: Link) -> None: ...

    def in_step(self, link: Link, message: State) -> bool:
        return True

    def receive_state(self, peer: int, link: Link, message: State) -> None:
        if message.values is not None:
            link.room = _room(message.values.nbytes) + 1
        super().receive_state(peer, link, message)


class OneWayReliable(OneWay, Reliable):
    """The sender keeps each state until it knows that the receiver is past it, and waits if they pile up.

    Heartbeats tell it that. Only where rounds are too quick for them does it probe.
    """

    def __init__(self, links: dict[int, Link], rules: Rules, outbox: Outbox, counts: Counts) -> None:
        super().__init__(links, rules, outbox, counts)
        self._needed: dict[int, int] = {}
        """For each receiver that is waited for, the exchange that it must begin."""

    def expect(self, peer: int, link: Link) -> None:
        self.waiting.add(peer)

    def sent(self, peer: int, link: Link, payload: bytes) -> None:
        kept, room = link.sent, _room(len(payload))
        kept.append((self.at, payload))
        while kept and kept[0][0] < link.at:
            kept.popleft()
        if len(kept) >= room and peer not in self.waiting:
            self._wait_for(peer, link, kept[0][0] + 1)
        elif len(kept) == room // 2:
            self._outbox.send_control(peer, link, Kind.PROBE, kept[0][0] + 1)

    def review(self, peer: int, link: Link, now: float | None) -> None:
        if peer not in self._needed:
            super().review(peer, link, now)
        elif link.at >= self._needed[peer]:
            self.waiting.discard(peer)

    def finish(self) -> None:
        super().finish()
        self._needed.clear()

    def end(self) -> None:
        # Else a receiver that died in the last rounds would still count, with what it was sent never undone.
        for peer, link in self._links.items():
            if link.sent and link.at < link.sent[-1][0]:
                self._wait_for(peer, link, link.sent[-1][0])

    def _ask_again(self, peer: int, link: Link, now: float) -> None:
        if peer in self._needed:
            self._outbox.send_control(peer, link, Kind.PROBE, self._needed[peer])
        else:
            super()._ask_again(peer, link, now)

    def _wait_for(self, peer: int, link: Link, exchange: int) -> None:
        self._needed[peer] = exchange
        self.waiting.add(peer)
        self._outbox.send_control(peer, link, Kind.PROBE, exchange)


class OneWayBestEffort(OneWay, BestEffort):
    """States that wait are no sign of being behind here. A receiver's heartbeat from a later round is."""

    def __init__(self, links: dict[int, Link], rules: Rules, outbox: Outbox, counts: Counts) -> None:
        super().__init__(links, rules, outbox, counts)
        self._last_expected: dict[int, int] = {}
        self._late_for = 0

    def expect(self, peer: int, link: Link) -> None:
        k = self.at // PHASES
        link.last_sent, link.gap = k, k - self._last_expected.get(peer, 0)
        self._last_expected[peer] = k
        self.waiting.add(peer)

    def sent(self, peer: int, link: Link, payload: bytes) -> None:
        link.last_sent = self.at // PHASES
        if link.at > self.at:
            self._late_for = _CATCHING_UP

    def finish(self) -> None:
        super().finish()
        self._late_for = max(0, self._late_for - 1)

    def overtaken_to(self, link: Link) -> int:
        return super().overtaken_to(link) if self._late_for else -1
