"""Waiting for an exchange's states: for all of them, or until a deadline.

An agent waits only for a neighbour at the same or an earlier exchange, so waits form no cycle.
"""

import abc
import math

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.protocol.events import Counts
from flockopt.protocol.link import Link
from flockopt.protocol.messages import HELD, Control, Kind, State
from flockopt.protocol.outbox import Outbox
from flockopt.protocol.retry_timer import RetryTimer
from flockopt.protocol.rules import Rules
from flockopt.protocol.states import LinkEvent, LinkState


class Delivery(abc.ABC):
    keeps_newest: bool
    """Which states a full inbox keeps."""

    def __init__(self, links: dict[int, Link], rules: Rules, outbox: Outbox, counts: Counts) -> None:
        self.at = -1
        """The last exchange begun; the last of a round that was skipped."""
        self.waiting: set[int] = set()
        self.wake_at = math.inf
        self.may_part = False
        """Whether an agent may leave an exchange that its neighbour completes, as at the end of a step."""
        self._links, self._rules, self._outbox, self._counts = links, rules, outbox, counts
        self._attempts = 0

    @property
    @abc.abstractmethod
    def first_wait_s(self) -> float: ...

    @abc.abstractmethod
    def expire(self, now: float, online: bool) -> None:
        """The wait has lasted too long: chase what is missing, or go on without it."""

    @abc.abstractmethod
    def in_step(self, link: Link, message: State) -> bool:
        """Whether the state's account of the ledger is possible."""

    @abc.abstractmethod
    def _chase(self, peer: int, link: Link, now: float | None) -> None:
        """Act on news of a neighbour whose state is missing."""

    @abc.abstractmethod
    def sent(self, peer: int, link: Link, payload: bytes) -> None:
        """We have sent the exchange's state to this neighbour, and begin to wait for its own."""

    def receive_state(self, peer: int, link: Link, message: State) -> None:
        if message.at > self.at or (message.at == self.at and peer in self.waiting):
            link.hold(message, self.keeps_newest)

    def review(self, peer: int, link: Link, now: float | None) -> None:
        """Stop waiting for a neighbour if its state is here, or will never come."""
        if link.state is LinkState.OPENING and link.at >= self.at:
            link.on(LinkEvent.CAUGHT_UP)
        if self.at in link.inbox or link.opens > self.at:
            self.waiting.discard(peer)
        else:
            self._chase(peer, link, now)

    def resend(self, peer: int, link: Link, exchange: int) -> None:
        for number, payload in link.sent:
            if number == exchange:
                self._outbox.resend(peer, payload)

    def answer(self, peer: int, link: Link, message: Control, now: float) -> None:
        if message.kind in (Kind.PROBE, Kind.ASK) and self.at >= message.at:
            self._outbox.send_control(peer, link, Kind.ANSWER, self.at, message.stamp)

    def finish(self) -> None:
        self._attempts, self.wake_at = 0, math.inf

    @abc.abstractmethod
    def end(self) -> None:
        """Begin the wait that follows the last round."""

    def overtaken_to(self, link: Link) -> int:
        """The exchange to which this neighbour has gone on without us; -1 if it has not."""
        return -1


class Reliable(Delivery):
    """Waits for every neighbour, and asks again for what is missing."""

    keeps_newest = False

    def __init__(self, links: dict[int, Link], rules: Rules, outbox: Outbox, counts: Counts) -> None:
        super().__init__(links, rules, outbox, counts)
        self._timer = RetryTimer()

    @property
    def first_wait_s(self) -> float:
        return self._timer.seconds

    def expire(self, now: float, online: bool) -> None:
        self._attempts += 1
        self.wake_at = now + self._timer.after(self._attempts)
        for peer in sorted(self.waiting):
            self._ask_again(peer, self._links[peer], now)

    def _ask_again(self, peer: int, link: Link, now: float) -> None:
        # Asking blindly saves a round trip after a loss, but would fill a merely slow link with copies.
        asking = link.at >= self.at or (self._timer.lossy and self._attempts > 2)
        self._outbox.send_control(peer, link, Kind.ASK if asking else Kind.PROBE, self.at, _stamp(now))

    def in_step(self, link: Link, message: State) -> bool:
        # The two ends have always used the same exchanges.
        return self.may_part or message.used == link.ledger.used

    def sent(self, peer: int, link: Link, payload: bytes) -> None:
        link.sent.append((self.at, payload))
        self.waiting.add(peer)

    def receive_state(self, peer: int, link: Link, message: State) -> None:
        if message.at > self.at:
            link.hold(message, self.keeps_newest)
        elif message.at == self.at and peer in self.waiting:
            link.hold(message, self.keeps_newest)
            if message.kind == Kind.RESENT:
                self._timer.recovered()
                self._counts.lost += 1

    def answer(self, peer: int, link: Link, message: Control, now: float) -> None:
        super().answer(peer, link, message, now)
        if message.kind == Kind.ANSWER and 0 <= message.stamp <= now * 1e6:
            self._timer.answered(now - message.stamp / 1e6)

    def finish(self) -> None:
        if self._attempts:
            self._timer.needless()
        self._attempts, self.wake_at = 0, math.inf

    def end(self) -> None:
        """Each exchange has waited already."""

    def _chase(self, peer: int, link: Link, now: float | None) -> None:
        if link.at >= self.at and link.asked != self.at:
            link.asked = self.at
            if now is not None:
                self._attempts, self.wake_at = 0, now + self._timer.seconds
            self._outbox.send_control(peer, link, Kind.ASK, self.at, _stamp(now))


class BestEffort(Delivery):
    """Never resends: at the deadline it goes on with what it has.

    A neighbour is late only if it could have got here. One whose link was down for g rounds gets g
    deadlines. An agent that waits so long tells its other neighbours, lest they go on and drag it along.
    """

    keeps_newest = True

    def __init__(self, links: dict[int, Link], rules: Rules, outbox: Outbox, counts: Counts) -> None:
        super().__init__(links, rules, outbox, counts)
        self._held_at, self._ended = -1, False

    @property
    def first_wait_s(self) -> float:
        """Half a deadline, so that word of a longer wait is in time for the neighbours' deadlines."""
        return self._rules.deadline_s / 2

    def expire(self, now: float, online: bool) -> None:
        self.wake_at = now + self.first_wait_s
        if not online:
            return
        self._attempts += 1
        for peer in sorted(self.waiting):
            link = self._links[peer]
            if self._ended:
                self._outbox.send_control(peer, link, Kind.PROBE, link.last_sent * PHASES)
            elif self._is_behind(link):
                self._hold()
                if self._attempts % 2 == 0:
                    self._outbox.send_control(peer, link, Kind.PROBE, self.at)
            elif self._attempts >= 2:
                self.waiting.discard(peer)

    def sent(self, peer: int, link: Link, payload: bytes) -> None:
        k = self.at // PHASES
        link.last_sent, link.gap = k, k - link.last_sent
        self.waiting.add(peer)

    def answer(self, peer: int, link: Link, message: Control, now: float) -> None:
        super().answer(peer, link, message, now)
        if message.kind == Kind.HEARTBEAT and message.stamp == HELD:
            link.held_at = link.at
            if peer in self.waiting and self._is_behind(link):
                self._hold()

    def in_step(self, link: Link, message: State) -> bool:
        return True

    def end(self) -> None:
        # Else a neighbour that died in the last rounds would still count, with its flows never taken back.
        self._ended = True
        self.waiting.update(peer for peer, link in self._links.items() if _unconfirmed(link))

    def overtaken_to(self, link: Link) -> int:
        # Two states waiting mean that the neighbour has finished an exchange without us.
        return max(link.inbox) if len(link.inbox) > 1 else -1

    def _chase(self, peer: int, link: Link, now: float | None) -> None:
        # A later state proves this one lost; and past the deadline, so does word that it was sent.
        lost = self._rules.in_order and link.at > self.at - (self._attempts >= 2)
        if lost or (self._ended and not _unconfirmed(link)):
            self.waiting.discard(peer)

    def _is_behind(self, link: Link) -> bool:
        """Whether the neighbour has not begun this exchange, through no fault of its own."""
        excused = link.state is LinkState.OPENING or link.held_at == link.at
        return link.at < self.at and (excused or (link.gap > 1 and self._attempts < 2 * link.gap))

    def _hold(self) -> None:
        if self._held_at != self.at:
            self._held_at = self.at
            for peer, link in self._links.items():
                self._outbox.send_control(peer, link, Kind.HEARTBEAT, self.at, HELD)


def _unconfirmed(link: Link) -> bool:
    return link.at < link.last_sent * PHASES and link.opens <= link.last_sent * PHASES


def _stamp(now: float | None) -> int:
    return -1 if now is None else int(now * 1e6)
