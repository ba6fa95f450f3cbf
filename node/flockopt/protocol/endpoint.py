"""One agent's side of the round protocol: messages and times go in, messages and mixed arrays come out.

Invariants:
- A state counts only if its run, both incarnations and the epoch are those of the link.
- Leaving an epoch takes back all its conserved flows, so once both ends share an epoch the sums are right.
- An agent waits only for a neighbour at the same or an earlier exchange, so waits form no cycle.
- Silence counts only while the agent hears the broker, so an outage of the broker drops nobody.
- Each link holds at most four incoming and two outgoing states, whatever arrives.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from flockopt.algorithms.base import Mix
from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.arrays import Array
from flockopt.protocol.link import FOUNDER, UNKNOWN, Link
from flockopt.protocol.messages import Control, Encoder, Kind, State, as_resent, encode_control
from flockopt.protocol.mixer import Mixer
from flockopt.protocol.retry_timer import RetryTimer
from flockopt.protocol.rules import Rules

HORIZON = 256 * PHASES
"""A state further ahead than this of both us and its sender's last heartbeat is refused."""

Weights = Mapping[int, tuple[float, float]]


class NotFiniteError(ArithmeticError):
    """Our own arrays hold a value that no neighbour would accept."""


@dataclass
class Counts:
    """Counts, and the (exchange, neighbour) pairs that a replay needs."""

    sent: int = 0
    lost: int = 0
    resent: int = 0
    bytes: int = 0
    rejected: int = 0
    missed: list[tuple[int, int]] = field(default_factory=list)
    resets: list[tuple[int, int]] = field(default_factory=list)


class Endpoint:
    def __init__(
        self, neighbours: Iterable[int], rules: Rules, mixer: Mixer, run: int, incarnation: int, end: int
    ) -> None:
        self.rules, self.mixer, self.counts = rules, mixer, Counts()
        self.outgoing: list[tuple[int, bool, bytes]] = []
        """(neighbour, whether it is a state, payload); the caller empties it."""
        self.waiting: set[int] = set()
        self.wake_at = math.inf
        """When `expire` is due."""
        self.joining = incarnation != FOUNDER
        peer, first = (UNKNOWN, None) if self.joining else (FOUNDER, 0)
        self.links = {neighbour: Link(peer, 0, first) for neighbour in neighbours}
        self.reopenings: list[int] = []
        """The exchanges in which scripted outages end: a neighbour may get there long before us."""
        self.at = -1
        """The last exchange begun; the last of a round that was skipped."""
        self._run, self._incarnation, self._end = run, incarnation, end
        self._encoder, self._retry_timer = Encoder(), RetryTimer()
        self._weights: Weights = {}
        self._open = False
        self._shapes_known = False
        self._attempts = 0
        self._alone_s = 0.0
        self._online = True

    # One exchange

    def begin(self, exchange: int, arrays: Mix, weights: Weights) -> None:
        phase = exchange % PHASES
        self._shapes_known = self._shapes_known or phase < len(self.mixer.layouts)
        own = self.mixer.load(phase, arrays)
        if not own.dot(own) < math.inf:
            raise NotFiniteError
        body, layout = own.tobytes(), self.mixer.layouts[phase]
        self.at, self._weights, self._open = exchange, weights, True
        self._attempts = 0
        for peer, (_, their_weight) in weights.items():
            link = self.links[peer]
            if link.opens > exchange:
                continue
            ledger = link.ledger
            header = (
                0,
                self._run,
                self._incarnation,
                link.incarnation,
                link.epoch,
                exchange,
                ledger.used,
                ledger.agreed,
            )
            # Against the direction of a one-way link, only the acknowledgement travels.
            payload = self._encoder.state(header, *((layout, body) if their_weight else ((), b"")))
            if self.rules.reliable:
                link.sent.append((exchange, payload))
            self._send_state(peer, payload)
            self.waiting.add(peer)
            if link.at >= exchange:
                self._review(peer, link, None)

    def start_waiting(self, now: float) -> None:
        """Apart from `begin`, because the computation before that may have taken any time."""
        if self.waiting and self.wake_at == math.inf:
            self.wake_at = now + (self._retry_timer.seconds if self.rules.reliable else self.rules.deadline_s)

    def finish(self) -> list[Array]:
        """The mixed arrays, once nobody is `waiting`."""
        heard, missing = [], 0.0
        for peer, (weight, _) in self._weights.items():
            link = self.links[peer]
            message = link.inbox.pop(self.at, None)
            if message is None or message.values is None or link.opens > self.at:
                missing += weight
                self.counts.missed.append((self.at, peer))
                self.counts.lost += link.opens <= self.at
            else:
                heard.append((link.ledger, weight, message))
        if self._attempts:
            self._retry_timer.needless()
        self._open, self.wake_at = False, math.inf
        return self.mixer.mix(self.at, self.at % PHASES, heard, missing)

    def expire(self, now: float) -> None:
        """The wait has lasted too long: chase what is missing, or go on without it."""
        if not self.rules.reliable:
            if self._online:
                self.waiting = {peer for peer in self.waiting if self.links[peer].awaited}
            self.wake_at = now + self.rules.deadline_s
            return
        self._attempts += 1
        self.wake_at = now + self._retry_timer.after(self._attempts)
        for peer in sorted(self.waiting):
            # Asking blindly saves a round trip after a loss, but would fill a merely slow link with copies.
            asking = self.links[peer].at >= self.at or (self._retry_timer.lossy and self._attempts > 2)
            self._send_control(peer, Kind.ASK if asking else Kind.PROBE, int(now * 1e6))

    def next_round(self, k: int) -> int:
        """The round to run next: k, or a later one when the neighbours have left us behind."""
        exchange = k * PHASES
        earliest = math.inf
        for link in self.links.values():
            earliest = min(earliest, link.opens)
            if link.inbox:
                for old in [at for at in link.inbox if at < k * PHASES]:
                    del link.inbox[old]
                # Two states waiting mean that the neighbour has finished an exchange without us.
                if len(link.inbox) > 1 and not self.rules.reliable:
                    exchange = max(exchange, *link.inbox)
        if exchange < earliest < math.inf:
            exchange = int(earliest)
        return -(-exchange // PHASES)

    def skip_to(self, k: int) -> None:
        self.at = max(self.at, k * PHASES - 1)

    # Incoming messages

    def plausible(self, peer: int, message: State | Control) -> bool:
        """Whether a message could belong to this run at this time."""
        if message.run != self._run or message.at > self._end:
            return False
        if isinstance(message, Control):
            return message.incarnation != UNKNOWN and message.first <= self._end
        near = 0 <= message.at <= max(self.at, self.links[peer].at) + HORIZON
        return (near or any(0 <= message.at - at <= HORIZON for at in self.reopenings)) and self._fits(
            message
        )

    def receive(self, peer: int, message: State | Control, now: float) -> None:
        link = self.links[peer]
        if not self.plausible(peer, message):
            self.counts.rejected += 1
        elif isinstance(message, State):
            self._receive_state(peer, link, message, now)
        elif self._meet(peer, link, message):
            self._receive_control(peer, self.links[peer], message, now)

    def _receive_state(self, peer: int, link: Link, message: State, now: float) -> None:
        if message[2:5] != (link.incarnation, self._incarnation, link.epoch):
            self.counts.rejected += 1
            return
        link.silence_s = 0.0
        if message.at > link.at:
            link.at = message.at
        if message.at > self.at or (message.at == self.at and peer in self.waiting):
            link.hold(message, keep_newest=not self.rules.reliable)
        if peer in self.waiting:
            if message.kind == Kind.RESENT and message.at == self.at:
                self._retry_timer.recovered()
                self.counts.lost += 1
            self._review(peer, link, now)

    def _fits(self, message: State) -> bool:
        phase, mixer = message.at % PHASES, self.mixer
        if message.values is None or (message.layout == () and not len(message.values)):
            return True
        if phase >= len(mixer.layouts):
            return not self._shapes_known
        return message.layout == mixer.layouts[phase] and len(message.values) == mixer.sizes[phase]

    def _review(self, peer: int, link: Link, now: float | None) -> None:
        """Stop waiting for a neighbour if its state is here, or will never come."""
        message = link.inbox.get(self.at)
        if message is not None and message.values is not None:
            # In reliable delivery the two ends have always used the same exchanges.
            in_step = message.used == link.ledger.used or not self.rules.reliable
            if not (in_step and (not self._weights[peer][0] or (message.layout and self._fits(message)))):
                self.counts.rejected += 1
                del link.inbox[self.at]
                return
        if link.at >= self.at:
            link.awaited = False
        if message is not None or link.opens > self.at:
            self.waiting.discard(peer)
        elif self.rules.reliable:
            if link.at >= self.at and link.asked != self.at:
                self._ask(peer, now)
        elif link.at > self.at and self.rules.in_order:
            self.waiting.discard(peer)

    def _receive_control(self, peer: int, link: Link, message: Control, now: float) -> None:
        if message.first >= 0:
            link.their_first, link.silence_s, link.at = message.first, 0.0, max(link.at, message.at)
            if self.joining:
                self.joining = False
                self.skip_to(message.first // PHASES)
        self._take_part(peer, link)
        if message.kind == Kind.ASK:
            for exchange, payload in link.sent:
                if exchange == message.at:
                    self.counts.resent += 1
                    self._send_state(peer, as_resent(payload))
        if peer in self.waiting:
            self._review(peer, link, now)
        if message.kind in (Kind.PROBE, Kind.ASK) and self.at >= message.at:
            self._send_control(peer, Kind.ANSWER, message.stamp)
        elif message.kind == Kind.ANSWER and 0 <= message.stamp <= now * 1e6:
            self._retry_timer.answered(now - message.stamp / 1e6)

    # Membership

    def _meet(self, peer: int, link: Link, message: Control) -> bool:
        """Bring the link to the sender's epoch or beyond it; True if the two now share one."""
        knows_us = message.peer_incarnation == self._incarnation
        if knows_us and message.epoch > link.epoch:
            self._new_epoch(peer, message.incarnation, message.epoch)
            return True
        if message.incarnation != link.incarnation:
            # Incarnations have no order. If this one is stale, the true one's next word moves us on again.
            self._take_part(
                peer, self._new_epoch(peer, message.incarnation, max(link.epoch, message.epoch) + 1)
            )
            return False
        return knows_us and message.epoch == link.epoch

    def _new_epoch(self, peer: int, incarnation: int, epoch: int) -> Link:
        if self.links[peer].ledger.totals:
            self.counts.resets.append((self.at if self._open else self.at + 1, peer))
        self.mixer.close(self.links[peer].ledger)
        self.waiting.discard(peer)
        link = self.links[peer] = Link(incarnation, epoch, None)
        return link

    def _take_part(self, peer: int, link: Link) -> None:
        if link.first is None and not self.joining:
            link.first = min((self.at // PHASES + 1) * PHASES, self._end)
            self._send_control(peer, Kind.HEARTBEAT)

    def beat(self, elapsed_s: float, online: bool) -> None:
        """Called once per heartbeat; `online` says whether our own last heartbeats came back."""
        self._online = online
        self._alone_s = self._alone_s + elapsed_s if online else 0.0
        if self._alone_s > self.rules.gone_after_s:
            self.joining = False
        for peer, link in list(self.links.items()):
            link.silence_s = link.silence_s + elapsed_s if online else 0.0
            if (
                link.first is not None
                and link.silence_s > self.rules.gone_after_s
                and not self.rules.wait_for_silent
            ):
                self._new_epoch(peer, link.incarnation, link.epoch + 1)
            self._send_control(peer, Kind.HEARTBEAT)

    # Outgoing messages

    def control(self, peer: int, kind: Kind, stamp: int = -1) -> bytes:
        """Changes nothing, so another thread may send heartbeats while this one computes."""
        link = self.links[peer]
        session = (self._run, self._incarnation, link.incarnation, link.epoch)
        return encode_control(
            Control(kind, *session, self.at, -1 if link.first is None else link.first, stamp)
        )

    def _ask(self, peer: int, now: float | None) -> None:
        self.links[peer].asked = self.at
        if now is not None:
            self._attempts, self.wake_at = 0, now + self._retry_timer.seconds
        self._send_control(peer, Kind.ASK, -1 if now is None else int(now * 1e6))

    def _send_control(self, peer: int, kind: Kind, stamp: int = -1) -> None:
        payload = self.control(peer, kind, stamp)
        self.counts.bytes += len(payload)
        self.outgoing.append((peer, False, payload))

    def _send_state(self, peer: int, payload: bytes) -> None:
        self.counts.sent += 1
        self.counts.bytes += len(payload)
        self.outgoing.append((peer, True, payload))
