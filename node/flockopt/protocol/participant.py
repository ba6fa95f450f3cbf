"""A whole agent without I/O: it takes an algorithm through its rounds over an endpoint."""

from collections.abc import Generator
from itertools import compress

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.iteration import DivergedError, Iteration
from flockopt.problems.links import Links
from flockopt.protocol.endpoint import Endpoint, Weights
from flockopt.protocol.events import Event, Sampled, Skipped
from flockopt.protocol.messages import NotFiniteError
from flockopt.protocol.mixer import Mixer
from flockopt.protocol.rules import Rules
from flockopt.protocol.sampling import Sampling
from flockopt.protocol.script import Action, Script
from flockopt_topologies.network import AgentLinks, Network
from flockopt_topologies.outages import Outages


def own_links(links: AgentLinks, rules: Rules) -> Links:
    """One agent's links, as its algorithm is given them."""
    peers, compressed = np.array(links.neighbours, np.int64), bool(rules.compression)
    return Links(
        np.zeros_like(peers), peers, 1, rules.most_values, outward=links.tells, compressed=compressed
    )


class Participant:
    """A driver feeds `endpoint`, calls `step` while it returns True, and then asks for data and events."""

    def __init__(
        self,
        iteration: Iteration,
        network: Network,
        outages: Outages,
        rules: Rules,
        *,
        rounds: int,
        sample_every: int | None,
        run: int,
        incarnation: int,
        tolerance: float | None = None,
    ) -> None:
        self.iteration, self.rules = iteration, rules
        self.index = int(iteration.problem.index[0])
        self._links = AgentLinks(network, self.index)
        self.neighbours = self._links.neighbours
        self._script = Script(outages, [self.index])
        self._mixer = Mixer(iteration.method.algorithm.conserved, rules.compensation)
        reopenings = [step.round * PHASES for step in self._script.steps if step.action == Action.RESTORE]
        self.endpoint = Endpoint(
            self.neighbours, rules, self._mixer,
            run=run, incarnation=incarnation, end=rounds * PHASES, reopenings=reopenings,
            sources=list(compress(self.neighbours, self._links.hears)) if rules.one_way else None,
            pushes=iteration.method.algorithm.weights == "any",
        )  # fmt: skip
        self.round = 0
        self.done = False
        self.joined_at: int | None = None
        """The round in which a restarted agent took up the run."""
        self._rounds, self._sampling = rounds, Sampling(rounds, sample_every, tolerance)
        self._events: list[Event] = []
        self._weights: Weights = {}
        self._course = self._run()

    def step(self) -> bool:
        """Compute up to the next exchange and begin it; False if there is nothing to do but wait."""
        if self.done or not self.endpoint.may_go_on:
            return False
        next(self._course, None)
        return True

    def events_received(self) -> list[Event]:
        events, self._events = self.endpoint.events_received() + self._events, []
        return events

    def _run(self) -> Generator[None, None, None]:
        endpoint, iteration = self.endpoint, self.iteration
        iteration.start(own_links(self._links, self.rules))
        k = (endpoint.at + 1) // PHASES
        if k:
            self.joined_at = k
            self._script.forget_crashes(k)
        else:
            self._sample(0)
        due = self._sampling.after(k)
        while True:
            begun, k = self._next_round(k)
            if k >= self._rounds:
                break
            exchanges = iteration.round(begun, self._own_weight)
            request = next(exchanges)
            if begun < k:
                iteration.renumber(k)
            if not self.rules.reliable:
                # A slow agent's state would always be late for the round in which it began to compute.
                # So the caller gets a chance to read the network, and the state goes to the latest round.
                yield
                k = self._catch_up(k)
            self.round, self._weights = k, self._links.at(k)
            if cuts := self._script.cuts:
                self._weights = {
                    peer: w for peer, w in self._weights.items() if (self.index, peer) not in cuts
                }
            if (guard := iteration.guard) and guard.has_halved:
                endpoint.use_halvings(int(guard.halvings[0]))
            for exchange in range(k * PHASES, (k + 1) * PHASES):
                try:
                    endpoint.begin(exchange, request, self._weights)
                    yield
                    reply = endpoint.finish()
                    if guard and endpoint.halvings_heard:
                        guard.hear(np.array([endpoint.halvings_heard]))
                    request = exchanges.send(reply)
                except StopIteration:
                    break
                except NotFiniteError:
                    raise DivergedError(str(iteration.problem.agents[0].id), k) from None
            k += 1
            if due <= k < self._rounds:
                self._sample(k)
                due = self._sampling.after(k)
        endpoint.end()
        yield
        self._sample(self._rounds)
        self.round, self.done = self._rounds, True

    def _sample(self, k: int) -> None:
        sample = self.iteration.sample(k, self._sampling.calm(k))
        self._events.append(Sampled(sample, self.endpoint.linked(max(1, k * PHASES))))

    def _next_round(self, k: int) -> tuple[int, int]:
        """The round to begin, and that of its exchanges.

        The record cannot tell a skip here from one after the first computation, so both begin alike.
        """
        target = self._skip(k, min(self.endpoint.next_round(k), self._rounds))
        while self._script.steps and target < self._rounds and (step := self._script.pop(target)):
            if step.action == Action.RESET:
                self.endpoint.reset(step.subject)
            elif step.action == Action.RESTORE:
                self.endpoint.restore(step.subject)
            elif step.action == Action.CRASH:
                if step.subject > target:
                    k = target = min(step.subject, self._rounds)
                self.endpoint.skip_to(target)
                self._mixer.forget_debts()
                self.iteration.restart(np.ones(1, bool))
        return k, target

    def _catch_up(self, k: int) -> int:
        steps = self._script.steps
        next_event = min(steps[0].round, self._rounds) if steps else self._rounds
        target = self._skip(k, min(self.endpoint.next_round(k), next_event - 1))
        if target > k:
            self.iteration.renumber(target)
        return target

    def _skip(self, k: int, target: int) -> int:
        if target > k:
            self._events.append(Skipped(k, target))
            self.endpoint.skip_to(target)
        return target

    def _own_weight(self) -> float:
        return 1.0 - sum(weight for weight, _ in self._weights.values())
