"""Drives a peer: a step for each `solve`."""

import math
from time import monotonic

from flockopt.live.stepper import Ended, Point
from flockopt.problems.problem import Problem
from flockopt.runtime.node.step_driver import StepDriver
from flockopt.runtime.peer.api import Request, Solution


class PeerDriver(StepDriver):
    request: Request | None = None
    _problem: Problem

    def take(self, request: Request, problem: Problem) -> None:
        self.participant.stepper.require_alike(problem)
        self.request, self._problem = request, problem
        self.wake()

    def leave(self) -> None:
        self.request, self._failed = None, False
        self.participant.leave()
        self.wake()

    def unfinished(self, problem: Problem | None = None) -> Solution:
        """Where it stands now. Without a `problem` to project on, it is safe to call from another thread."""
        participant, state = self.participant, self.participant.iteration.state
        x = self._problem.start if state is None else state.x
        x = problem.project(x) if problem else x
        step, missing = participant.plan.step, participant.missing()
        return self._solution(Ended(step, Point(x[0].copy()), False, True, 0, math.inf, missing))

    def _work(self) -> bool:
        participant, request = self.participant, self.request
        if request is None:
            return participant.step()
        overdue = monotonic() >= request.due
        if participant.ended:
            ended = participant.ended.popleft()
            # A peer that has only just come follows the others to their next step.
            if overdue or participant.has_been_checked:
                self._answer(request, self._solution(ended))
        elif overdue and participant.running is not None:
            participant.go_to(participant.running + 1)
        elif overdue:
            self._answer(request, self.unfinished(self._problem))
        elif participant.ready:
            participant.begin(self._problem)
        else:
            return participant.step()
        return True

    def _answer(self, request: Request, solution: Solution) -> None:
        # The neighbours hear first, in case the caller's program ends at once.
        self.request = None
        self.participant.step()
        self._send()
        request.answer.set_result(solution)

    def _due_at(self, now: float) -> float:
        return min(super()._due_at(now), self.request.due if self.request else math.inf)

    def _solution(self, ended: Ended) -> Solution:
        point, missing = ended.point, [self._ids[agent] for agent in ended.missing]
        return Solution(
            point.x,
            ended.converged,
            ended.rounds,
            missing,
            point.prices,
            ended.step,
            ended.error,
            point.aggregate,
        )
