"""Gives one I/O-free participant its clock, its timers and its topics."""

import abc
import asyncio
import copy
import math
from collections.abc import Callable, Container
from time import monotonic
from typing import Generic, Protocol, TypeVar

import numpy as np

from flockopt.protocol.emulation import EmulatedArc
from flockopt.protocol.endpoint import Endpoint
from flockopt.protocol.messages import Control, State
from flockopt.protocol.rules import Rules
from flockopt.runtime.messages import AgentStatus, Job
from flockopt.runtime.node.channel import Channel
from flockopt_broker import topics

_TURN_S = 0.005
"""How long an agent may compute before it lets the others in its process, and the network, have a turn."""
_MOST_IN_FLIGHT = 256


class Driven(Protocol):
    index: int
    neighbours: list[int]
    rules: Rules

    @property
    def endpoint(self) -> Endpoint: ...

    @property
    def round(self) -> int: ...

    @property
    def done(self) -> bool: ...


P = TypeVar("P", bound=Driven)


class Driver(abc.ABC, Generic[P]):
    def __init__(
        self, job: Job, participant: P, channel: Channel, fail: Callable[[BaseException], None]
    ) -> None:
        self.participant = participant
        self._endpoint = self.participant.endpoint
        self._channel, self._fail = channel, fail
        self._loop = asyncio.get_running_loop()
        me, peers = job.ids[self.participant.index], self.participant.neighbours
        kinds = (topics.control, topics.link)
        self._topics = {peer: [kind(job.run, me, job.ids[peer]) for kind in kinds] for peer in peers}
        self.senders = {kind(job.run, job.ids[peer], me): peer for peer in peers for kind in kinds}
        """The neighbour behind each topic that this agent listens to."""
        self._arcs = _emulated_arcs(job, self.participant.index)
        self._in_flight = 0
        self._armed_for = math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._due = self._failed = False
        self._began = self._ended = monotonic()
        self._compute_s = 0.0

    def deliver(self, peer: int, payload: bytes) -> None:
        if (message := self._endpoint.parse(peer, payload)) is None:
            return
        if peer not in self._arcs:
            self._receive(peer, message)
            return
        for delay, arrival in self._arcs[peer].arrivals(message, monotonic()):
            if delay <= 0:
                self._receive(peer, arrival)
            elif self._in_flight < _MOST_IN_FLIGHT * len(self._arcs):
                self._in_flight += 1
                self._loop.call_later(delay, self._arrive_late, peer, arrival)

    def beat(self, elapsed_s: float, vouched_for: Container[int] = ()) -> None:
        for peer in self._topics:
            if peer in vouched_for:
                self._endpoint.excuse(peer)
        self._beat(elapsed_s, self._channel.online)
        self.wake()

    def heartbeats(self) -> list[tuple[str, bytes]]:
        """For another thread to send while this one computes."""
        return [(topic, self._endpoint.heartbeat(peer)) for peer, (topic, _) in self._topics.items()]

    def status(self) -> AgentStatus:
        """Safe to call from another thread."""
        participant, endpoint = self.participant, self._endpoint
        elapsed = (self._ended if participant.done else monotonic()) - self._began
        return AgentStatus(
            participant.index, participant.round, self._awaited(), copy.copy(endpoint.counts),
            self._compute_s, max(0.0, elapsed - self._compute_s),
        )  # fmt: skip

    def wake(self) -> None:
        """Go on after whatever else has arrived is read, so that an agent that is behind sees how far."""
        if not self._due:
            self._due = True
            self._loop.call_soon(self._advance)

    def _arrive_late(self, peer: int, message: State | Control) -> None:
        self._in_flight -= 1
        self._receive(peer, message)

    def _receive(self, peer: int, message: State | Control) -> None:
        endpoint = self._endpoint
        endpoint.receive(peer, message, monotonic())
        if self.participant.rules.reliable and not (endpoint.waiting or self._due):
            # Nothing else that has arrived can change what comes next, so skip the trip round the loop.
            self._due = True
            self._advance()
        elif not endpoint.waiting or endpoint.has_data_to_send:
            self.wake()

    def _advance(self) -> None:
        endpoint = self._endpoint
        began = now = monotonic()
        self._send()
        try:
            while not self._failed and self._work():
                self._compute_s += monotonic() - now
                self._send()
                self._worked(now := monotonic())
                if now - began > _TURN_S and not endpoint.waiting:
                    self._loop.call_soon(self._resume)
                    return
        except BaseException as error:
            self._failed = True
            self._fail(error)
        self._due = False
        if not self._failed:
            self._arm(now)

    def _arm(self, now: float) -> None:
        # A timer that is armed too early is left alone, which saves making one for every exchange.
        if (due := self._due_at(now)) < self._armed_for:
            if self._timer:
                self._timer.cancel()
            self._armed_for = due
            self._timer = self._loop.call_later(max(0.001, due - now), self._expire)

    def _resume(self) -> None:
        self._channel.session.poll()
        self._advance()

    def _expire(self) -> None:
        self._armed_for, self._timer = math.inf, None
        # What waits in the socket is not late: we are.
        self._channel.session.poll()
        self._endpoint.expire(monotonic())
        self.wake()

    def _send(self) -> None:
        if outgoing := self._endpoint.data_to_send():
            for peer, is_state, payload in outgoing:
                self._channel.send(self._topics[peer][is_state], payload, flush=False)
            self._channel.session.flush()

    @abc.abstractmethod
    def _work(self) -> bool:
        """Do the next piece of work; False if there is nothing to do but wait."""

    @abc.abstractmethod
    def _beat(self, elapsed_s: float, online: bool) -> None: ...

    def _worked(self, now: float) -> None:
        """Called once a piece of work's messages are on their way."""

    def _due_at(self, now: float) -> float:
        return self._endpoint.timer(now)

    def _awaited(self) -> list[int]:
        return list(self._endpoint.waiting)


def _emulated_arcs(job: Job, agent: int) -> dict[int, EmulatedArc]:
    emulated = {}
    for arc in np.flatnonzero(job.network.arcs[:, 1] == agent)[:, None]:
        ends, quality = job.network.arcs[arc], job.quality.only(arc)
        pauses = {
            cut.start: cut.pause_s for cut in job.outages.cuts if cut.pause_s and {*cut[:2]} == {*ends[0]}
        }
        if pauses or not quality.perfect:
            emulated[int(ends[0, 0])] = EmulatedArc(ends, quality, job.seed, job.rules, pauses)
    return emulated
