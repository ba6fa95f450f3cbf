"""Agents that take steps on a `FakeNetwork`, and what must hold whatever befalls them."""

import math
import random

import numpy as np

import flockopt as fo
from flockopt.algorithms.iteration import Iteration
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.tuning import tune
from flockopt.live.clock import StepClock
from flockopt.live.notes import is_note
from flockopt.live.participant import StepParticipant
from flockopt.live.stepper import Stepper
from flockopt.protocol.link import FOUNDER
from flockopt.protocol.messages import Kind, decode
from support import live
from support.fake_network import RUN, FakeNetwork
from support.fault_schedules import SHAPES, WALLS

_NAMES = {}
exec(live.FACTORIES, _NAMES)


def level(index, step):
    return 2 + index + math.sin(0.7 * step + index)


class FakeSteps(FakeNetwork):
    def __init__(self, kind, count, delivery, *, steps, period_s=None, founders=True, keys=None, **options):
        self.kind, self.steps, self.period_s, self.founders = kind, steps, period_s, founders
        self.clocks, self.ended, self.seed = {}, [], options.get("seed", 0)
        agents = [self.agent(index, 0) for index in range(count)]
        keys = (
            live.KINDS[kind]
            | {"agents": agents, "algorithm": {"name": "admm"}}
            | live.KINDS[kind]
            | (keys or {})
        )
        super().__init__(count, 1000, delivery, keys=keys, **options)

    def agent(self, index, step):
        return _NAMES[self.kind](fo.AgentInfo("", index, 0, 0, None, step, {"level": level(index, step)}))

    def boot(self, index, incarnation):
        if not self.resolved.stepped:
            self.resolved = ResolvedExperiment(self.resolved.experiment, stepped=True)
            self.tuning = tune(self.resolved)
        resolved, count = self.resolved, len(self.resolved.ids)
        patience_s = resolved.rules.gone_after_s
        if incarnation == FOUNDER and not self.founders:
            incarnation, patience_s = self.random.randrange(2, 2**31), math.inf

        def problem_of(step):
            return fo.Problem([self.agent(index, step).sharing(resolved.resources)], [index], count)

        stepper = Stepper(Iteration(self.tuning.method, problem_of(0)), 1000, 1e-6, self.tuning.context)
        participant = StepParticipant(
            stepper, resolved.network, resolved.outages, resolved.rules, resolved.ids,
            steps=self.steps, run=RUN, incarnation=incarnation, patience_s=patience_s,
        )  # fmt: skip
        self.clocks[index] = StepClock(participant, self.period_s, problem_of)
        self.after(0, self._advance, index)
        return participant

    def _beat(self):
        interval = self.resolved.rules.heartbeat_s
        for index, agent in self.agents.items():
            agent.beat(interval, online=self.broker_up)
            self._advance(index)
        self.after(interval, self._beat)

    def _advance(self, index):
        if (agent := self.agents.get(index)) is None:
            return
        endpoint, clock = agent.endpoint, self.clocks[index]
        endpoint.expire(self.now)
        with np.errstate(all="ignore"):
            while clock.tick(self.now) or agent.step():
                pass
        while agent.ended:
            self.ended.append((index, agent.ended.popleft()))
        if (due := min(endpoint.timer(self.now), clock.due)) < math.inf and due != self._armed.get(index):
            self._armed[index] = due
            self.after(max(0, due - self.now) + 1e-9, self._advance, index)
        for receiver, _, payload in endpoint.data_to_send():
            heartbeat = not is_note(payload) and decode(payload).kind == Kind.HEARTBEAT
            lost = self.random.random() < self.loss * (0.2 if heartbeat else 1)
            if self.broker_up and not lost and not self.blocked(index, receiver, None):
                for _ in range(1 + (self.random.random() < self.chaos)):
                    late = self.random.expovariate(30) if self.random.random() < self.chaos else 0
                    self.after(0.002 + late, self.deliver, index, receiver, payload)

    def check_answers(self):
        """No agent stopped early: what is called converged is the optimum of the agents that it names."""
        count = len(self.resolved.ids)
        for index, ended in self.ended:
            if ended.converged:
                present = {i: level(i, ended.step) for i in range(count) if i not in ended.missing}
                error = abs(ended.point.x[0] - live.optimum(self.kind, present)[index])
                assert error < 2e-5, (index, ended)


def check_steps_after_mishaps(seed):
    """No agent stops early or waits for ever, and once all is well again, all converge together."""
    draw = random.Random(seed)
    kind, count = draw.choice([*live.KINDS, "mean"]), draw.randint(2, 5)
    method = draw.choice(["admm", "heavy-ball", "extra"]) if kind == "mean" else None
    network = FakeSteps(
        kind, count, draw.choice(["reliable", "best-effort"]), steps=10**6, seed=seed,
        period_s=draw.choice([None, None, 0.1, 2.0]), founders=draw.random() < 0.5,
        keys={"algorithm": {"name": method}} if method else {}, network=draw.choice([*SHAPES, "star"]),
        loss=draw.choice([0, 0.2, 0.4]), chaos=draw.choice([0, 0.2]),
    )  # fmt: skip
    network.longest_s = 3600

    def wait(seconds):
        # Steps that follow each other at once would be very many.
        end, most = network.now + seconds, len(network.ended) + 3 * count
        network.after(seconds, lambda: None)
        network.run(lambda: network.now >= end or (not network.period_s and len(network.ended) > most))

    wait(draw.choice([0.01, 0.5]))
    for _ in range(draw.randrange(6)):
        mishap, who = (
            draw.choice(["restart", "restart", "kill", "leave", "broker", *WALLS]),
            draw.randrange(count),
        )
        network.broker_up = mishap != "broker"
        if mishap == "restart":
            network.restart(who)
        elif mishap == "leave" and who in network.agents:
            network.agents[who].leave()
            network.clocks[who]._period_s = None
            wait(0.05)
        elif mishap in WALLS:
            network.blocked = WALLS[mishap](who)
        if mishap in ("kill", "leave"):
            network.agents.pop(who, None)
        wait(draw.choice([0.001, 0.03, 0.4, 2.6]))
    network.blocked, network.broker_up, network.loss = WALLS["heal"](0), True, min(network.loss, 0.2)
    for index in set(range(count)) - set(network.agents):
        network.restart(index)
    for clock in network.clocks.values():
        clock._period_s = clock._period_s and 60.0
    healed = len(network.ended)

    def all_converged():
        whole = {index for index, each in network.ended[healed:] if each.converged and not each.missing}
        assert len(network.ended) < healed + 400, "they never converge together"
        return len(whole) == count

    network.run(all_converged)
    network.check_answers()
    return f"steps of {method or kind}: right"
