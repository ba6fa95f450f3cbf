"""Drives an agent of a live run: readings in, a step in each period, and decisions out."""

from collections.abc import Callable
from time import monotonic

from flockopt.algorithms.iteration import Iteration
from flockopt.algorithms.steps import StepContext
from flockopt.live.clock import StepClock
from flockopt.live.inputs import Inputs
from flockopt.problems.agent import Agent
from flockopt.problems.problem import Problem
from flockopt.protocol.link import FOUNDER
from flockopt.runtime.messages import Job, LiveEntry
from flockopt.runtime.node.channel import Channel
from flockopt.runtime.node.step_driver import StepDriver
from flockopt_broker import topics


class LiveDriver(StepDriver):
    def __init__(
        self, job: Job, iteration: Iteration, context: StepContext | None, incarnation: int, inputs: Inputs,
        channel: Channel, record: Callable[[LiveEntry], None], fail: Callable[[BaseException], None],
    ) -> None:  # fmt: skip
        assert job.live is not None
        patience_s = float("inf") if job.rules.wait_for_silent else job.rules.gone_after_s
        super().__init__(job, iteration, context, incarnation, patience_s, channel, fail)
        self._inputs, self._record, self._restarted = inputs, record, incarnation != FOUNDER
        self._clock = StepClock(self.participant, job.live.period_s, self._problem_of)
        self._topic = topics.decision(self._ids[self.participant.index])
        self._told_done = self._began_again = False

    def catch_up(self, step: int) -> None:
        """The operator has a decision of this step."""
        participant = self.participant
        if not (self._restarted and step):
            return
        if self._began_again:
            self._began_again = False
            self._inputs.warnings.append(
                f"Agent {self._ids[participant.index]} restarted with no neighbour that knew the step, and "
                "began again from 0. The record lacks what it decided for steps that were recorded already."
            )
        if participant.plan.step < step:
            participant.go_to(step + 1)

    def _work(self) -> bool:
        participant, inputs, index = self.participant, self._inputs, self.participant.index
        while participant.ended:
            decision = inputs.decide(participant.ended.popleft(), self._ids)
            self._channel.send(self._topic, decision.published())
            self._record(LiveEntry(index, decision))
            self._began_again |= decision.step == 0
        while inputs.warnings:
            self._record(LiveEntry(index, warning=inputs.warnings.pop(0)))
        if participant.done and not self._told_done:
            self._told_done, self._ended = True, monotonic()
            self._record(LiveEntry(index, done=True))
        if participant.sits_out:
            inputs.last = None
        return self._clock.tick(monotonic()) or participant.step()

    def _due_at(self, now: float) -> float:
        return min(super()._due_at(now), self._clock.due)

    def _problem_of(self, step: int) -> Problem:
        return self._inputs.take(step, monotonic(), self._problem)

    def _problem(self, agent: Agent) -> Problem:
        problem = Problem([agent], [self.participant.index], len(self._ids))
        self.participant.stepper.require_alike(problem)
        return problem
