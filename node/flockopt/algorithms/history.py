"""What the agents' costs and sets have answered in recent rounds, whatever algorithm asked."""

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.problem import Problem
from flockopt.problems.stochastic import is_smooth_and_stochastic, with_costs
from flockopt.problems.vectors import times

EARLY_ROUNDS = 32
_GROWTH = 1.25


class ObservedProblem(Problem):
    """Answers as its problem does, and keeps the last answers."""

    def __init__(self, problem: Problem) -> None:
        vars(self).update(vars(problem))
        self._problem = problem
        self.point = problem.start
        self.slope = self.push = np.zeros_like(problem.start)
        """A subgradient at `point`, and what the last projection took away."""
        self.solves = False
        exact = [group for group in problem._costs if not is_smooth_and_stochastic(group)]
        self._exact = with_costs(problem, exact) if len(exact) < len(problem._costs) else None
        """Smooth stochastic costs need no mean, and their noise could balance `slope` by chance."""

    def gradient(self, x: Array) -> Array:
        gradient = self._problem.gradient(x)
        if not self.solves:
            self.point, self.slope = x, self._exact.gradient(x) if self._exact else gradient
        return gradient

    def project(self, x: Array) -> Array:
        projected = self._problem.project(x)
        if not self.solves:
            self.push = x - projected
        return projected

    def prox(self, center: Array, step: Array | float) -> Array:
        self.point, self.solves = self._problem.prox(center, step), True
        self.slope = (center - self.point) / step
        return self.point

    def minimise(self, center: Array, slope: Array, penalty: Array) -> Array:
        self.point, self.solves = self._problem.minimise(center, slope, penalty), True
        way = center - self.point
        self.slope = (penalty * way if penalty.ndim == 2 else times(penalty, way)) - slope
        return self.point

    def shortfall(self) -> Array:
        return self._problem._local.shortfall()

    def hessian(self, x: Array, diagonal: bool = False) -> Array:
        return self._problem.hessian(x, diagonal)


class History:
    """Step-weighted sums over the last fifth to third of the rounds, and how far the first rounds went."""

    def __init__(self, problem: Problem, proximal: bool) -> None:
        smooth = all(cost.smooth for agent in problem.agents for cost in agent.costs)
        self.observed = ObservedProblem(problem) if proximal or problem.constrained or not smooth else None
        """None where the gradient at x says it all."""
        self.excursion = np.zeros_like(problem.start)
        self._start, self._turn = problem.start, 1
        # The weight, point, slope and push, in the stretch of rounds under way and in the one before it.
        self._sums = np.zeros((2, 4, *problem.start.shape)) if self.observed else np.zeros(0)

    def add(self, k: int, x: Array, step: Array | float, idle: Mask | None) -> None:
        if k < EARLY_ROUNDS:
            # The very first rounds count for little, since a method may still be finding its scale.
            way = np.abs(x - self._start) * ((k + 1) / EARLY_ROUNDS) ** 3
            self.excursion = np.maximum(self.excursion, way)
        if (seen := self.observed) is None:
            return
        recent = self._sums[0]
        while k >= self._turn:
            self._turn = int(_GROWTH * self._turn) + 1
            self._sums[1], recent[:] = recent, 0.0
        if idle is not None:
            step = np.where(idle[:, None], 0.0, step)
        recent[0] += step
        recent[1] += step * seen.point
        recent[2] += step * seen.slope
        recent[3] += seen.push if idle is None else seen.push * ~idle[:, None]

    def forget(self, rows: Mask) -> None:
        self.excursion = np.where(rows[:, None], 0.0, self.excursion)
        if self.observed:
            self._sums[:, :, rows] = 0.0

    def means(self) -> tuple[Array, Array, Array, Mask]:
        """The mean point, subgradient and push for each unit of step; and where there are any."""
        weight, *sums = self._sums.sum(axis=0)
        point, slope, push = (each / np.where(weight > 0, weight, 1.0) for each in sums)
        return point, slope, push, weight > 0
