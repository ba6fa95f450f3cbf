"""An `Iteration` that is given one problem after another: what both engines drive in a live run."""

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np

from flockopt.algorithms.iteration import Iteration, Sample
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.steps import StepContext
from flockopt.algorithms.trend import Trend
from flockopt.arrays import Array, Indices, Mask
from flockopt.errors import FlockoptError, InputError
from flockopt.live.optimality import check
from flockopt.live.plan import Plan, Planner
from flockopt.live.rates import RateChooser
from flockopt.live.scales import Scales
from flockopt.live.sums import Check, Finding
from flockopt.problems.coupling import Aggregate, Sharing
from flockopt.problems.problem import Problem
from flockopt.problems.stochastic import is_stochastic
from flockopt.problems.vectors import times
from flockopt.results.optimality import only
from flockopt.results.resource_use import prices_of

NOT_IN_STEPS = "a step cannot take a stochastic cost, as its gradients could not show when to stop"
_MOST_VARIABLES = 200
"""Whose Hessian is 320 kB, on each link of the tree at each check."""


@dataclass(frozen=True)
class Point:
    """One agent's decision."""

    x: Array
    cost: float | None = None
    aggregate: Array | None = None
    prices: dict[str, Array] = field(default_factory=dict)
    use: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Ended:
    """A step, as one agent saw it."""

    step: int
    point: Point
    converged: bool
    cut_short: bool
    """Whether an agent left it before a check ended it."""
    rounds: int
    error: float
    missing: tuple[int, ...]


class Stepper:
    def __init__(
        self, iteration: Iteration, rounds: int, tolerance: float, context: StepContext | None
    ) -> None:
        """`context` is for choosing the step size, where that is left open."""
        self.iteration = iteration
        self._chooser = RateChooser(iteration.method.algorithm, context) if context else None
        self.planner = Planner(rounds, tolerance, context is not None)
        self._beginnings = 0
        start = iteration.problem.start
        self._solved, self._trend = np.zeros(len(start), bool), Trend()
        self._scales, self._unmoved = Scales.unknown(start), np.ones(start.shape, bool)
        if context or iteration.method.algorithm.needs == "prox":
            iteration.allow_any_size()
        self._sample: Sample | None = None

    def require_alike(self, problem: Problem) -> None:
        """The method's state must fit the new problem."""
        before = self.iteration.problem
        for old, new in zip(before.agents, problem.agents, strict=True):
            if (old.size, old.private) != (new.size, new.private):
                private = f" ({new.private} private, and before {old.private})" * (old.private != new.private)
                raise InputError(
                    f"agent {new.id} now has {new.size} variables{private}, and had {old.size}: "
                    "keep their number, and fix those that are not in use with a box"
                )
        if any(map(is_stochastic, problem._costs)):
            raise InputError(NOT_IN_STEPS)
        if problem.coupling != before.coupling:
            raise InputError(f"the problem now has {problem.coupling}, and had {before.coupling}")

    def begin(self, problem: Problem) -> None:
        self._sample = None
        if problem is not self.iteration.problem:
            self._unmoved &= self.iteration.state.x == self.iteration.problem.start
            self.iteration.go_on_with(problem, self._solved, self._trend)

    def follow(self, plan: Plan) -> bool:
        """Take up the plan's step size, and begin the method again if it says so. True if it does."""
        iteration, self._sample = self.iteration, None
        if plan.rate is not None:
            iteration.use_step(Rate(plan.rate.scale * 0.5**plan.halvings, *plan.rate[1:]))
        if plan.beginnings == self._beginnings:
            return False
        self._beginnings = plan.beginnings
        iteration.begin_again_at(iteration.problem.start if plan.blown else iteration.state.x)
        return True

    def restart(self, rows: Mask) -> None:
        self._solved = self._solved & ~rows
        self._scales.first_moves[rows], self._scales.least[rows], self._unmoved[rows] = 0.0, np.inf, True

    def check(self, plan: Plan, rows: Indices) -> Check:
        """Of these rows, at the end of the plan's stretch. It may be made again until the next `follow`."""
        problem = self.iteration.problem
        if not plan.until:
            assert self._chooser is not None
            if len(rows) < len(problem.agents):
                problem = Problem([problem.agents[row] for row in rows.tolist()], None, problem.count)
            return (yield from self._chooser.choose(problem, plan.rate))
        sample = self._sample = self._sample or self._sampled(plan.until)
        if len(rows) < len(sample.x):
            sample = only(sample, rows)
        size, most = problem.coupling.size, problem.links.most_values
        whole = size <= _MOST_VARIABLES and (most is None or size == 1 or size * (size + 12) <= most)
        # Only the root of a tree sees a check to its end, so one agent learns in place.
        scales = self._scales.of(rows) if len(rows) < len(problem.agents) else self._scales
        try:
            finding = yield from check(sample, problem.coupling, problem.count, whole, scales)
        except np.linalg.LinAlgError:
            return Finding()
        self._scales.least[rows] = scales.least
        return finding

    def _sampled(self, k: int) -> Sample:
        scales = self._scales
        scales.first_moves = np.where(self._unmoved, self.iteration.excursion, scales.first_moves)
        self.iteration.excursion = scales.values
        return self.iteration.sample(k, math.inf)

    def points(self, converged: Mask) -> list[Point]:
        """Each row's decision, which is in its own set however early the step ends."""
        iteration, problem = self.iteration, self.iteration.problem
        x, agreed = iteration.state.x, iteration.method.algorithm.agreement(iteration.state)
        self._solved = converged
        if not converged.all():
            x = np.where(converged[:, None], x, problem.project(x))
        try:
            costs = self._sample.cost if self._sample else problem.coupling.own_costs(problem, x, agreed)
        except FlockoptError:
            costs = np.full(len(x), np.nan)
        coupling, agreed = problem.coupling, np.nan_to_num(agreed)
        points = [
            Point(x[row, :size].copy(), float(costs[row]) if np.isfinite(costs[row]) else None)
            for row, size in enumerate(problem.sizes)
        ]
        if isinstance(coupling, Aggregate):
            return [dataclasses.replace(point, aggregate=u) for point, u in zip(points, agreed, strict=True)]
        if isinstance(coupling, Sharing):
            totals, (matrices, offsets) = coupling.totals, problem.uses
            uses = np.nan_to_num(totals.sign * (times(matrices, x) + offsets) + 0.0)
            return [
                dataclasses.replace(
                    point, prices=prices_of(totals, prices), use={each.name: use[at] for each, at in totals}
                )
                for point, prices, use in zip(points, agreed, uses, strict=True)
            ]
        return points
