"""A network that does its worst to I/O-free participants, on a clock of its own."""

import heapq
import itertools
import math
import random
from collections import defaultdict

import numpy as np

import flockopt as fo
from flockopt.algorithms.iteration import Iteration
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.tuning import tune
from flockopt.protocol.link import FOUNDER, INBOX_SIZE
from flockopt.protocol.messages import Kind, decode
from flockopt.protocol.one_way import MOST_AHEAD
from flockopt.protocol.participant import Participant
from support.cases import quadratic_agents

RUN = 77


class FakeNetwork:
    """Links that lose, copy, delay and reorder. `keys` are further keys of the experiment."""

    def __init__(
        self, count, rounds, delivery, *,
        seed=0, loss=0.0, chaos=0.0, network="ring", algorithm=None, keys=None, **links,
    ):  # fmt: skip
        defaults = {
            "agents": quadratic_agents(count),
            "algorithm": algorithm or {"name": "gradient-tracking", "step": 0.02},
            "network": network,
            "rounds": rounds,
            "links": {"delivery": delivery, "gone_after_s": 2.0, "deadline_ms": 20} | links,
        }
        self.resolved = ResolvedExperiment(fo.Experiment(**defaults | (keys or {})))
        self.tuning = tune(self.resolved)
        self.loss, self.chaos, self.random = loss, chaos, random.Random(seed)
        self.now, self.blocked, self.compute_s = 0.0, lambda sender, receiver, message: False, {}
        self.broker_up, self.longest_s, self.delay_s = True, 600, {}
        self.events = defaultdict(list)
        self._queue, self._order, self._busy, self._armed = [], itertools.count(), set(), {}
        self.agents = {index: self.boot(index, FOUNDER) for index in range(count)}
        self.after(0, self._beat)

    def boot(self, index, incarnation):
        resolved = self.resolved
        problem = fo.Problem([resolved.agents[index]], [index], len(resolved.ids))
        self.after(0, self._advance, index)
        return Participant(
            Iteration(self.tuning.method, problem), resolved.network, resolved.outages, resolved.rules,
            rounds=resolved.table.rounds, sample_every=None, run=RUN, incarnation=incarnation,
            tolerance=resolved.table.tolerance,
        )  # fmt: skip

    def restart(self, index):
        self.agents[index] = self.boot(index, self.random.randrange(2, 2**31))

    def after(self, seconds, action, *arguments):
        heapq.heappush(self._queue, (self.now + seconds, next(self._order), action, arguments))

    def run(self, until=None):
        """Until the condition holds; by default, until all are done."""
        until = until or (lambda: all(agent.done for agent in self.agents.values()))
        while not until():
            self.now, _, action, arguments = heapq.heappop(self._queue)
            assert self.now < self.longest_s, f"deadlock in rounds {self.rounds}"
            action(*arguments)
        return self

    def wait(self, seconds):
        end = self.now + seconds
        self.after(seconds, lambda: None)
        self.run(lambda: self.now >= end)

    @property
    def rounds(self):
        return [self.agents[index].round for index in sorted(self.agents)]

    def states(self, name):
        return np.array(
            [getattr(self.agents[index].iteration.state, name)[0] for index in sorted(self.agents)]
        )

    def links(self, index):
        return self.agents[index].endpoint._links

    def deliver(self, sender, receiver, payload):
        if agent := self.agents.get(receiver):
            if message := agent.endpoint.parse(sender, payload):
                agent.endpoint.receive(sender, message, self.now)
            link = self.links(receiver)[sender]
            most = (MOST_AHEAD + 1, MOST_AHEAD + 1) if agent.rules.one_way else (INBOX_SIZE, 2)
            assert len(link.inbox) <= most[0] and len(link.sent) <= most[1]
            self._advance(receiver)
            if self.resolved.rules.compression and sender in self.agents:
                self._check_references(sender, receiver)

    def _check_references(self, sender, receiver):
        """While two ends share an epoch and a step, the receiver holds the sender's reference to the bit."""
        ours, theirs = self.links(sender)[receiver], self.links(receiver)[sender]
        one, other = (self.agents[index].endpoint._outbox for index in (sender, receiver))
        session = (one._incarnation, ours.incarnation, ours.epoch, one.halvings)
        if session != (theirs.incarnation, other._incarnation, theirs.epoch, other.halvings):
            return
        for phase, references in ours.references.items():
            held = theirs.references.get(phase)
            # In reliable delivery it may still be on its way.
            if references.own is None or (self.resolved.rules.reliable and references.number > held.held):
                continue
            assert np.array(held.theirs[references.number]).tobytes() == np.array(references.own).tobytes()

    def take_events(self, index):
        self.events[index] += self.agents[index].events_received()

    def _beat(self):
        interval = self.resolved.rules.heartbeat_s
        for index, agent in self.agents.items():
            agent.endpoint.beat(interval, online=self.broker_up)
            self._advance(index)
        self.after(interval, self._beat)

    def _advance(self, index):
        if (agent := self.agents.get(index)) is None:
            return
        endpoint = agent.endpoint
        if index not in self._busy:
            endpoint.expire(self.now)
            if agent.step():
                self._busy.add(index)
                seconds = 1e-3 if endpoint.has_data_to_send else self.compute_s.get(index, 1e-3)
                self.after(seconds, self._resume, index)
            if (due := endpoint.timer(self.now)) < math.inf and due != self._armed.get(index):
                self._armed[index] = due
                self.after(max(0, due - self.now) + 1e-9, self._advance, index)
        self.take_events(index)
        for receiver, _, payload in endpoint.data_to_send():
            message = decode(payload)
            lost = self.random.random() < self.loss * (0.2 if message.kind == Kind.HEARTBEAT else 1)
            if self.broker_up and not lost and not self.blocked(index, receiver, message):
                for _ in range(1 + (self.random.random() < self.chaos)):
                    late = self.random.expovariate(10) if self.random.random() < self.chaos else 0
                    self.after(
                        self.delay_s.get((index, receiver), 0.002) + late,
                        self.deliver,
                        index,
                        receiver,
                        payload,
                    )

    def _resume(self, index):
        self._busy.discard(index)
        self._advance(index)
