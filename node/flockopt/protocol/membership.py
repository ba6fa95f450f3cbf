"""Which neighbours an agent counts on: meeting them, dropping the silent, and joining after a restart.

Silence counts only while the agent hears the broker, so an outage of the broker drops nobody.
"""

from collections.abc import Callable, Iterable

from flockopt.protocol.link import FOUNDER, UNKNOWN, Link
from flockopt.protocol.messages import Control, State
from flockopt.protocol.rules import Rules
from flockopt.protocol.states import AgentEvent, AgentState, LinkState, next_agent_state


class Membership:
    def __init__(
        self,
        neighbours: Iterable[int],
        rules: Rules,
        incarnation: int,
        on_close: Callable[[int, Link], None],
        sources: Iterable[int] | None = None,
    ) -> None:
        """`on_close` is given each link whose epoch has ended.

        `sources` are the neighbours that send states, if not all do. Without them nothing sets our pace.
        """
        self.incarnation, self._rules, self._on_close = incarnation, rules, on_close
        founder = incarnation == FOUNDER
        self.state = AgentState.LINKED if founder else AgentState.JOINING
        self.links = {peer: Link(FOUNDER if founder else UNKNOWN, 0, rules.one_way) for peer in neighbours}
        self._sources = list(self.links if sources is None else sources)
        self._online_s = 0.0
        if founder:
            for link in self.links.values():
                link.take_part(0)

    def belongs(self, link: Link, message: State) -> bool:
        """A state counts only if both incarnations and the epoch are those of the link."""
        return message[2:5] == (link.incarnation, self.incarnation, link.epoch)

    def meet(self, peer: int, message: Control) -> bool:
        """Bring the link to the sender's epoch or beyond it; True if the two now share one."""
        link, knows_us = self.links[peer], message.peer_incarnation == self.incarnation
        if knows_us and message.epoch > link.epoch:
            self._new_epoch(peer, message.incarnation, message.epoch)
            return True
        if message.incarnation != link.incarnation:
            # Incarnations have no order. If this one is stale, the true one's next word moves us on again.
            self._new_epoch(peer, message.incarnation, max(link.epoch, message.epoch) + 1)
            return False
        return knows_us and message.epoch == link.epoch

    def hear(self, link: Link, message: Control) -> bool:
        """Take in a control message of the link's epoch; True if it told a joining agent the round."""
        if message.first < 0:
            return False
        link.neighbour_takes_part(message.first)
        link.heard(message.at)
        joining = self.state is AgentState.JOINING
        self._on(AgentEvent.TOLD_THE_ROUND)
        return joining

    def take_part(self, link: Link, first: int) -> bool:
        """True if this opens the link, which the neighbour must then be told."""
        if link.state is not LinkState.GONE or self.state is AgentState.JOINING:
            return False
        link.take_part(first)
        self._recount()
        return True

    def count_silence(self, elapsed_s: float, online: bool) -> None:
        rules = self._rules
        self._online_s = self._online_s + elapsed_s if online else 0.0
        if self._online_s > rules.gone_after_s:
            self._on(AgentEvent.NOBODY_ANSWERED)
        for peer, link in list(self.links.items()):
            link.silence_s = link.silence_s + elapsed_s if online else 0.0
            silent = link.silence_s > rules.gone_after_s and not rules.wait_for_silent
            if silent and link.state is not LinkState.GONE:
                self.drop(peer)

    def begin_alone(self) -> None:
        """For a restarted agent that learns its round in another way."""
        self._on(AgentEvent.NOBODY_ANSWERED)

    def drop(self, peer: int) -> None:
        link = self.links[peer]
        self._new_epoch(peer, link.incarnation, link.epoch + 1)

    def _new_epoch(self, peer: int, incarnation: int, epoch: int) -> None:
        closed, self.links[peer] = self.links[peer], Link(incarnation, epoch, self._rules.one_way)
        self._on_close(peer, closed)
        self._recount()

    def _recount(self) -> None:
        alone = all(self.links[peer].state is LinkState.GONE for peer in self._sources)
        self._on(AgentEvent.LAST_LINK_GONE if alone else AgentEvent.LINK_OPENING)

    def _on(self, event: AgentEvent) -> None:
        self.state = next_agent_state(self.state, event)
