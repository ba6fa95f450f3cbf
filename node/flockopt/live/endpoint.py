"""An `Endpoint` that also carries notes, and whose agent may leave a step in the middle of an exchange."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.live.notes import NOTE_KIND, Note, Part, View, encode_note, is_note
from flockopt.protocol.compressor import Compressor
from flockopt.protocol.endpoint import Endpoint
from flockopt.protocol.link import Link
from flockopt.protocol.messages import VERSION
from flockopt.protocol.mixer import Mixer
from flockopt.protocol.retry_timer import RetryTimer
from flockopt.protocol.rules import Rules
from flockopt.protocol.states import LinkState

_SMALL_BYTES = 2000


@dataclass
class _Notes:
    """Those of one link, in one epoch."""

    link: Link
    view: View | None = None
    part: Part | None = None
    seen: int = 0
    part_seen: int = 0
    """The sequence numbers of the neighbour's view and part."""
    sent: int = 0
    part_sent: int = 0
    confirmed: int = 0
    told: View | None = None
    given: Part | None = None


class StepEndpoint(Endpoint):
    def __init__(
        self, neighbours: Sequence[int], rules: Rules, mixer: Mixer, *,
        run: int, incarnation: int, end: int, decode: Callable[[bytes], Note | None],
    ) -> None:  # fmt: skip
        self._step_starts = [0]
        super().__init__(
            neighbours, rules, mixer, run=run, incarnation=incarnation, end=end, reopenings=self._step_starts
        )
        self.has_news = True
        self.leaving = False
        self._decode, self._run = decode, run
        self._notes: dict[int, _Notes] = {}
        self._view: View | None = None
        self._parts: Mapping[int, Part] = {}
        self._awaited: Collection[int] = ()
        self._retry, self._ask_at, self._attempts = RetryTimer(), math.inf, 0
        self._delivery.may_part = True
        if rules.compression:
            self._compressor = Compressor(rules.compression, reliable=False)
        self._membership.begin_alone()

    # What a driver feeds it

    def parse(self, peer: int, payload: bytes) -> Any:
        if not is_note(payload):
            return super().parse(peer, payload)
        note = self._decode(payload)
        self.counts.rejected += note is None
        return note

    def receive(self, peer: int, message: Any, now: float) -> None:
        if isinstance(message, Note):
            self._receive_note(peer, message, now)
        elif not self.leaving:
            link = self._links[peer]
            state = link.state
            super().receive(peer, message, now)
            self.has_news |= link is not self._links[peer] or (state is LinkState.GONE)
        elif message.epoch > self._links[peer].epoch and peer in self._notes:
            self._notes[peer].confirmed, self.has_news = self._notes[peer].sent, True

    def beat(self, elapsed_s: float, online: bool) -> None:
        if not self.leaving:
            super().beat(elapsed_s, online)
            self.has_news = True

    def timer(self, now: float) -> float:
        if self._ask_at == math.inf and (self._awaited or self.waiting):
            # A state is chased by its delivery. We ask only in case its sender has left the step.
            self._ask_at = now + self._retry.seconds * (1 if self._awaited else 4)
        return min(super().timer(now), self._ask_at if self._awaited or self.waiting else math.inf)

    def expire(self, now: float) -> None:
        super().expire(now)
        if now >= self._ask_at:
            self._attempts += 1
            self._ask_at = now + self._retry.after(self._attempts) * (1 if self._awaited else 4)
            for peer in {*self._awaited, *self.waiting} & self._notes.keys():
                self._send(peer, asks=int(now * 1e6))

    # What the participant does with it

    def current(self) -> dict[int, Link]:
        """The links that we take part in. Notes of any other are forgotten."""
        links = {peer: link for peer, link in self._links.items() if link.state is not LinkState.GONE}
        self._notes = {
            peer: notes if (notes := self._notes.get(peer)) and notes.link is link else _Notes(link)
            for peer, link in links.items()
        }
        return links

    def view_of(self, peer: int) -> View | None:
        return self._notes[peer].view

    def parts(self) -> dict[int, Part]:
        return {peer: notes.part for peer, notes in self._notes.items() if notes.part}

    def tell(self, view: View, parts: Mapping[int, Part], awaited: Collection[int]) -> None:
        """Send what has changed, and keep asking those that are `awaited`."""
        if view != self._view or awaited != self._awaited:
            self._progress()
        self._view, self._parts, self._awaited = view, parts, awaited
        for peer, notes in self._notes.items():
            if notes.told != view or parts.get(peer, notes.given) is not notes.given:
                self._send(peer)

    def unconfirmed(self) -> list[int]:
        """The neighbours that may not know that we are leaving."""
        return [peer for peer, notes in self._notes.items() if not notes.confirmed]

    def silent(self, seconds: float) -> set[int]:
        links = self._links.items()
        return {peer for peer, link in links if link.state is LinkState.GONE or link.silence_s > seconds}

    def open_stretch(self, next_step_round: int) -> None:
        """Neighbours begin it when they have heard of it, so no deadline applies until they have."""
        self._step_starts[:] = [next_step_round * PHASES]
        for peer in self._links:
            self.restore(peer)

    def give_up(self) -> None:
        """What the exchange under way still lacks counts as lost, which the ledger makes good."""
        self._delivery.waiting.clear()

    def drop(self, peer: int) -> None:
        self._membership.drop(peer)

    def begin(self, *arguments: Any) -> None:
        self._ask_at, self._attempts = math.inf, 0
        super().begin(*arguments)

    def _progress(self) -> None:
        if self._attempts and self._awaited:
            self._retry.needless()
        self._ask_at, self._attempts = math.inf, 0

    def _receive_note(self, peer: int, note: Note, now: float) -> None:
        link = self.current().get(peer)
        session = (note.incarnation, note.peer_incarnation, note.epoch)
        if link is None or session != (link.incarnation, self._membership.incarnation, link.epoch):
            return
        link.heard(-1)
        notes, self.has_news = self._notes[peer], True
        before = (notes.view, notes.part)
        if note.sequence > notes.seen:
            notes.seen, notes.view = note.sequence, note.view
        if note.part and note.sequence > notes.part_seen:
            notes.part_seen, notes.part = note.sequence, note.part
        if self.leaving and (note.answers == 0 or note.view.leaving):
            notes.confirmed = note.seen or 1
        if 0 < note.answers <= now * 1e6:
            self._retry.answered(now - note.answers / 1e6)
            if before != (notes.view, notes.part):
                self._retry.recovered()
        part = self._parts.get(peer)
        # A large part may still be on its way. It is lost only if a later note has arrived.
        lost = bool(part and (len(part.values) <= _SMALL_BYTES or note.seen >= notes.part_sent))
        again = lost and note.lacking and max(note.asks, note.answers) > 0
        if note.view.leaving and not self.leaving:
            self._send(peer, answers=0)
        elif note.asks >= 0 or again:
            self._send(peer, answers=note.asks, again=again)

    def _send(self, peer: int, asks: int = -1, answers: int = -1, again: bool = False) -> None:
        if self._view is None:
            return
        notes, part = self._notes[peer], self._parts.get(peer)
        notes.sent, notes.told = notes.sent + 1, self._view
        if part is not None and (again or part is not notes.given):
            notes.given, notes.part_sent = part, notes.sent
        else:
            part = None
        session = (self._run, self._membership.incarnation, notes.link.incarnation, notes.link.epoch)
        lacking = peer in self._awaited
        note = Note(
            VERSION, NOTE_KIND, *session, notes.sent, notes.seen, asks, answers, lacking, self._view, part
        )
        payload = encode_note(note)
        self.counts.bytes += len(payload)
        self._outbox.pending.append((peer, False, payload))
