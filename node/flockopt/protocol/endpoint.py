"""One agent's side of the round protocol. Feed it messages and times; then ask for data and events.

It only connects the parts: `Validator`, `Membership`, a `Delivery`, the `Mixer`, `LinkRows`, any
`Compressor` and the `Outbox`.

Invariants:
- Leaving an epoch takes back all its conserved flows, so once both ends share an epoch the sums are right.
- Each link holds at most four incoming and two outgoing states, whatever arrives; a one-way link, about 200.
"""

import math
from collections.abc import Mapping, Sequence, Set

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.requests import Reply, Request, Send
from flockopt.protocol.compressor import Compressor
from flockopt.protocol.delivery import BestEffort, Reliable
from flockopt.protocol.events import Counts, Event, Missed, Reopened, Reset
from flockopt.protocol.link import FOUNDER, Link
from flockopt.protocol.link_rows import LinkRows
from flockopt.protocol.membership import Membership
from flockopt.protocol.messages import BadMessageError, Control, Kind, Layout, State, decode
from flockopt.protocol.mixer import Mixer
from flockopt.protocol.one_way import OneWay, OneWayBestEffort, OneWayReliable
from flockopt.protocol.outbox import Outbox, Outgoing
from flockopt.protocol.pace import Pace
from flockopt.protocol.references import PATIENCE, is_bulky
from flockopt.protocol.rules import Rules
from flockopt.protocol.states import AgentState, LinkEvent, LinkState
from flockopt.protocol.validation import Validator

Weights = Mapping[int, tuple[float, float]]
"""For each neighbour whose link is up: our weight for it, and its weight for us."""


class Endpoint:
    def __init__(
        self, neighbours: Sequence[int], rules: Rules, mixer: Mixer, *,
        run: int, incarnation: int, end: int, reopenings: Sequence[int] = (),
        sources: Sequence[int] | None = None, pushes: bool = False,
    ) -> None:  # fmt: skip
        """A method that `pushes` depends on which of its states went out, so a replay must be told."""
        self.counts = Counts()
        self._mixer, self._rows, self._end = mixer, LinkRows(neighbours), end
        self._validator = Validator(run, end, mixer, self._rows, reopenings, bool(rules.compression))
        self._compressor = Compressor(rules.compression, rules.reliable) if rules.compression else None
        self._outbox = Outbox(run, incarnation, self.counts)
        self._membership = Membership(neighbours, rules, incarnation, self._close, sources)
        self._links = self._membership.links
        kinds = (OneWayBestEffort, OneWayReliable) if rules.one_way else (BestEffort, Reliable)
        self._delivery = kinds[rules.reliable](self._links, rules, self._outbox, self.counts)
        self._one_way = self._delivery if isinstance(self._delivery, OneWay) else None
        self._pushes, self._sent = pushes, np.zeros(0, bool)
        self._unopened = set(neighbours if pushes and incarnation != FOUNDER else ())
        self.waiting: Set[int] = self._delivery.waiting
        """The neighbours whose states the exchange under way still needs."""
        self._pace = Pace(rules.gone_after_s)
        self._events: list[Event] = []
        self._weights: Weights = {}
        self._begun = self._exchanging = self._mixing = False
        self._online = True
        self.halvings_heard = 0
        """The greatest count of halvings that a neighbour has shown beyond our own; 0 if none has."""

    # What a driver feeds it

    def parse(self, peer: int, payload: bytes) -> State | Control | None:
        """The message to `receive`, now or after an emulated delay; None if it is rejected."""
        try:
            message = decode(payload)
            if self._validator.accepts(message, max(self._delivery.at, self._links[peer].at)):
                return message
        except BadMessageError:
            pass
        self.counts.rejected += 1
        return None

    def receive(self, peer: int, message: State | Control, now: float) -> None:
        link = self._links[peer]
        if isinstance(message, Control):
            self._receive_control(peer, message, now)
        elif self._membership.belongs(link, message):
            link.heard(message.at)
            self._delivery.receive_state(peer, link, message)
            if peer in self.waiting:
                self._review(peer, link, now)
        else:
            self.counts.rejected += 1

    def timer(self, now: float) -> float:
        """When `expire` is due. The wait begins with the first call, as a computation may take any time."""
        delivery = self._delivery
        if self.waiting and delivery.wake_at == math.inf:
            delivery.wake_at = now + delivery.first_wait_s
            self._pace.note(delivery.at // PHASES, now)
        return delivery.wake_at if self.waiting else math.inf

    def expire(self, now: float) -> None:
        if self.waiting and now >= self._delivery.wake_at:
            self._delivery.expire(now, self._online)

    def beat(self, elapsed_s: float, online: bool) -> None:
        """Called once per heartbeat; `online` says whether our own last heartbeats came back."""
        self._online = online
        self._membership.count_silence(elapsed_s, online)
        if online and self.state is AgentState.ALONE:
            self._pace.spend_alone(elapsed_s, self.at // PHASES)
        for peer, link in self._links.items():
            self._outbox.send_control(peer, link, Kind.HEARTBEAT, self.at)

    def excuse(self, peer: int) -> None:
        """The neighbour is silent, and known to be alive."""
        self._links[peer].heard(-1)

    # What a driver asks of it

    def data_to_send(self) -> list[Outgoing]:
        return self._outbox.take()

    @property
    def has_data_to_send(self) -> bool:
        return bool(self._outbox.pending)

    def events_received(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def heartbeat(self, peer: int) -> bytes:
        """Changes nothing, so another thread may send it. It may overtake our states, so it tells no `at`."""
        return self._outbox.control(self._links[peer], Kind.HEARTBEAT, -1)

    @property
    def at(self) -> int:
        """The last exchange begun; the last of a round that was skipped."""
        return self._delivery.at

    @property
    def state(self) -> AgentState:
        return self._membership.state

    @property
    def may_go_on(self) -> bool:
        if (state := self._membership.state) is AgentState.LINKED:
            return not self.waiting
        ended = self.at >= self._end - 1
        return (
            state is AgentState.ALONE
            and not self.waiting
            and (ended or self.at // PHASES < self._pace.last_round)
        )

    def linked(self, exchange: int) -> list[int]:
        """The neighbours whose links opened before this exchange."""
        return [peer for peer, link in self._links.items() if link.opens < exchange]

    # What the participant does with it

    def begin(self, exchange: int, request: Request, weights: Weights) -> None:
        phase, delivery, send = exchange % PHASES, self._delivery, self._outbox.send_state
        if phase == 0 and self._begun:
            self._validator.all_phases_known = True
        if isinstance(request, Send):
            self._rows.load(phase, request)
            self._note_sent(exchange, weights)
            common = None
        else:
            common = self._mixer.load(phase, request)
        delivery.at, self._weights, self._mixing = exchange, weights, common is not None
        self._begun = self._exchanging = True
        if self._one_way:
            self._begin_one_way(self._one_way, common)
            return
        for peer, (_, their_weight) in weights.items():
            link = self._links[peer]
            if link.opens <= exchange:
                # Against the direction of a one-way link, only the acknowledgement travels.
                body = (common or self._rows.body(phase, peer)) if their_weight else ((), b"")
                if self._compressor and their_weight:
                    packed = self._compressor.pack(peer, link, exchange, *body, request)
                    delivery.sent(peer, link, send(peer, link, exchange, body[0], *packed))
                    if is_bulky(exchange, link.references[phase].named):
                        link.gap = max(link.gap, PATIENCE)
                else:
                    delivery.sent(peer, link, send(peer, link, exchange, *body))
                if link.at >= exchange:
                    self._review(peer, link, None)

    def finish(self) -> Reply:
        """The reply to the request, once nobody is `waiting`."""
        heard, missing, at = [], 0.0, self._delivery.at
        for peer, (weight, _) in self._weights.items():
            link = self._links[peer]
            message = link.inbox.pop(at, None)
            if message is None or message.values is None or link.opens > at:
                missing += weight
                self._events.append(Missed(at, peer))
                self.counts.lost += link.opens <= at
            elif message.halvings == self._outbox.halvings:
                if self._compressor and weight:
                    message = self._compressor.use(peer, link)
                heard.append((peer, link.ledger, weight, message))
            elif weight and message.halvings > self._outbox.halvings:
                self.halvings_heard = max(self.halvings_heard, message.halvings)
        self._delivery.finish()
        self._exchanging = False
        if self._mixing:
            return self._mixer.mix(at, at % PHASES, heard, missing)
        got = self._rows.received(at % PHASES, {peer: state for peer, _, weight, state in heard if weight})
        got.sent = self._sent
        return got

    def next_round(self, k: int) -> int:
        """The round to run next: k, or a later one when the neighbours have left us behind."""
        exchange = k * PHASES
        earliest = math.inf
        for link in self._links.values():
            earliest = min(earliest, link.opens)
            if link.inbox:
                for old in [at for at in link.inbox if at < k * PHASES]:
                    del link.inbox[old]
                exchange = max(exchange, self._delivery.overtaken_to(link))
        if exchange < earliest < math.inf:
            exchange = int(earliest)
        return -(-exchange // PHASES)

    def skip_to(self, k: int) -> None:
        self._delivery.at = max(self.at, k * PHASES - 1)

    def end(self) -> None:
        """After the last round: wait until each neighbour is known to have kept up, or is gone."""
        self._delivery.at = max(self.at, self._end - 1)
        self._weights = {}
        self._delivery.end()

    def reset(self, peer: int) -> None:
        """A scripted departure: take the link's flows back, with no new epoch."""
        self._mixer.close(self._links[peer].ledger)
        self._links[peer].references.clear()
        self._rows.start_afresh(peer)

    def use_halvings(self, halvings: int) -> None:
        """A new count begins the method again, so no earlier flow is ever to be taken back."""
        self.halvings_heard = 0
        if halvings != self._outbox.halvings:
            self._outbox.halvings = halvings
            self._mixer.forget_debts()
            for link in self._links.values():
                link.ledger.close()
                link.references.clear()

    def restore(self, peer: int) -> None:
        self._links[peer].on(LinkEvent.RESTORED)

    def _begin_one_way(self, delivery: OneWay, common: tuple[Layout, bytes] | None) -> None:
        at, weights = delivery.at, self._weights
        self._weights = {peer: both for peer, both in weights.items() if both[0]}
        for peer, (weight, their_weight) in weights.items():
            if (link := self._links[peer]).opens > at:
                continue
            if weight:
                delivery.expect(peer, link)
            if their_weight:
                body = common or self._rows.body(at % PHASES, peer)
                delivery.sent(peer, link, self._outbox.send_state(peer, link, at, *body))
            if weight and link.at >= at:
                self._review(peer, link, None)

    def _note_sent(self, exchange: int, weights: Weights) -> None:
        going = {peer for peer, both in weights.items() if both[1] and self._links[peer].opens <= exchange}
        self._sent = np.array([peer in going for peer in self._links], bool)
        if self._unopened:
            self._events += [Reopened(exchange, peer) for peer in sorted(self._unopened & going)]
            self._unopened -= going

    def _review(self, peer: int, link: Link, now: float | None) -> None:
        message = link.inbox.get(self._delivery.at)
        if message is not None and message.values is not None:
            # A state that came early was checked before we knew this exchange's shapes.
            weight, _ = self._weights.get(peer, (0, 0))
            if self._compressor and weight:
                # A state with another count of halvings tells only that count.
                shaped = message.halvings != self._outbox.halvings or self._unpacks(peer, link, message)
            else:
                shaped = not weight or bool(message.layout and self._validator.fits(message))
            if not (shaped and self._delivery.in_step(link, message)):
                self.counts.rejected += 1
                del link.inbox[message.at]
                return
        self._delivery.review(peer, link, now)

    def _unpacks(self, peer: int, link: Link, message: State) -> bool:
        whole = self._compressor and self._compressor.unpack(peer, link, message)
        return bool(whole and whole.layout and self._validator.fits(whole))

    def _receive_control(self, peer: int, message: Control, now: float) -> None:
        before = self._links[peer]
        same_epoch = self._membership.meet(peer, message)
        link = self._links[peer]
        if not same_epoch and link is before:
            return
        if same_epoch and self._membership.hear(link, message):
            self.skip_to(message.first // PHASES)
        if self._membership.take_part(link, min((self.at // PHASES + 1) * PHASES, self._end)):
            self._outbox.send_control(peer, link, Kind.HEARTBEAT, self.at)
        if same_epoch:
            if message.kind == Kind.ASK:
                self._delivery.resend(peer, link, message.at)
            if peer in self.waiting:
                self._review(peer, link, now)
            self._delivery.answer(peer, link, message, now)

    def _close(self, peer: int, link: Link) -> None:
        if pushed := self._pushes and link.state is not LinkState.GONE:
            self._unopened.add(peer)
        if pushed or link.ledger.totals or (self._rows.in_use and link.at >= 0):
            self._events.append(Reset(self.at if self._exchanging else self.at + 1, peer))
        self._mixer.close(link.ledger)
        self._rows.start_afresh(peer)
        self._delivery.waiting.discard(peer)
        self._pace.lose_neighbour(link.at // PHASES, self.at // PHASES)
