"""A whole agent without I/O: it takes an algorithm through its rounds over an endpoint."""

from collections import Counter, deque
from collections.abc import Generator

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.iteration import DivergedError, Iteration, Sample
from flockopt.protocol.endpoint import Endpoint, NotFiniteError, Weights
from flockopt.protocol.mixer import Mixer
from flockopt.protocol.rules import Rules
from flockopt_topologies.network import AgentLinks, Network
from flockopt_topologies.outages import Outages

_CUT, _RESET, _RESTORE, _CRASH = range(4)


def next_sample(after: int, rounds: int, every: int | None) -> int:
    """The next round to sample: by default 16 in each doubling, which suits a logarithmic axis."""
    stride = every or min(1024, 1 << max(0, after.bit_length() - 5))
    return min(rounds, after - after % stride + stride)


class Participant:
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
    ) -> None:
        self.iteration = iteration
        self.index = int(iteration.problem.index[0])
        self._links = AgentLinks(network, self.index)
        mixer = Mixer(iteration.method.algorithm.conserved, rules.compensation)
        self.endpoint = Endpoint(self._links.neighbours, rules, mixer, run, incarnation, rounds * PHASES)
        self.round = 0
        self.done = False
        self.joined_at: int | None = None
        """The round in which a restarted agent took up the run."""
        self.samples: list[Sample] = []
        self.skips: list[tuple[int, int]] = []
        """Spans of rounds that were not run. The caller empties this and `samples`."""
        self._rounds, self._sample_every = rounds, sample_every
        self._cuts: Counter[int] = Counter()
        self._script = self._scripted(outages.concerning([self.index]))
        self.endpoint.reopenings = [k * PHASES for k, action, _ in self._script if action == _RESTORE]
        self._weights: Weights = {}
        self._course = self._run()

    def step(self) -> bool:
        """Compute up to the next exchange and begin it; False if there is nothing to do but wait.

        After a run of steps the caller tells the time to `endpoint.start_waiting`.
        """
        if self.done or self.endpoint.waiting or self.endpoint.joining:
            return False
        next(self._course, None)
        return True

    def _run(self) -> Generator[None, None, None]:
        endpoint, iteration = self.endpoint, self.iteration
        iteration.start()
        k = (endpoint.at + 1) // PHASES
        if k:
            self.joined_at = k
            self._script = deque(event for event in self._script if event[0] > k or event[1] != _CRASH)
        else:
            self.samples.append(iteration.sample(0))
        due = next_sample(k, self._rounds, self._sample_every)
        while (k := self._next_round(k)) < self._rounds:
            exchanges = iteration.round(k, self._own_weight)
            arrays = next(exchanges)
            if not endpoint.rules.reliable:
                # A slow agent's state would always be late for the round in which it began to compute.
                # So the caller gets a chance to read the network, and the state goes to the latest round.
                yield
                k = self._catch_up(k)
            self.round, self._weights = k, self._links.at(k)
            if self._cuts:
                self._weights = {peer: w for peer, w in self._weights.items() if peer not in self._cuts}
            for exchange in range(k * PHASES, (k + 1) * PHASES):
                try:
                    endpoint.begin(exchange, arrays, self._weights)
                    yield
                    arrays = exchanges.send(endpoint.finish())
                except StopIteration:
                    break
                except NotFiniteError:
                    raise DivergedError(str(iteration.problem.agents[0].id), k) from None
            k += 1
            if due <= k < self._rounds:
                self.samples.append(iteration.sample(k))
                due = next_sample(k, self._rounds, self._sample_every)
        endpoint.skip_to(self._rounds)
        self.samples.append(iteration.sample(self._rounds))
        self.round, self.done = self._rounds, True

    def _next_round(self, k: int) -> int:
        target = self._skip(k, min(self.endpoint.next_round(k), self._rounds))
        while self._script and self._script[0][0] <= target < self._rounds:
            _, action, subject = self._script.popleft()
            if action == _CRASH:
                target = min(max(target, subject), self._rounds)
                self.endpoint.skip_to(target)
            self._perform(action, subject)
        return target

    def _catch_up(self, k: int) -> int:
        next_event = min(self._script[0][0], self._rounds) if self._script else self._rounds
        target = self._skip(k, min(self.endpoint.next_round(k), next_event - 1))
        if target > k:
            self.iteration.renumber(target)
        return target

    def _skip(self, k: int, target: int) -> int:
        if target > k:
            self.skips.append((k, target))
            self.endpoint.skip_to(target)
        return target

    def _perform(self, action: int, subject: int) -> None:
        endpoint = self.endpoint
        if action == _CUT:
            self._cuts[subject] += 1
        elif action == _RESET:
            endpoint.mixer.close(endpoint.links[subject].ledger)
        elif action == _RESTORE:
            self._cuts -= Counter([subject])
            endpoint.links[subject].awaited = True
        else:
            endpoint.mixer.forget_debts()
            self.iteration.restart(np.ones(1, bool))

    def _scripted(self, outages: Outages) -> deque[tuple[int, int, int]]:
        """(round, action, neighbour or round of return), in the order in which they must happen."""
        events = [(crash.start, _CRASH, crash.stop) for crash in outages.crashes]
        for cut in outages.cuts:
            peer = cut.i + cut.j - self.index
            events += [(cut.start, _CUT, peer), (cut.stop, _RESTORE, peer)]
            events += [(cut.start, _RESET, peer)] * cut.reset
        return deque(sorted(events))

    def _own_weight(self) -> float:
        return 1.0 - sum(weight for weight, _ in self._weights.values())
