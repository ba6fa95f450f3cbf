"""Measuring stochastic costs: how noisy they are, and stand-ins without the noise to probe and to judge."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.problems.confined import Confined
from flockopt.problems.costs import Cost
from flockopt.problems.losses import Hinge
from flockopt.problems.problem import Group, Problem
from flockopt.problems.stochastic import TO_MEASURE, Drawn, Draws, generator, is_stochastic, with_costs

_NOISE_DRAWS = 16
_CURVATURE_DRAWS = 32


def unrepeatable(problem: Problem, x: Array, share: float = 1e-3) -> list[Group]:
    """The users' costs whose answers at x differ by more than this share from one call to the next.

    Sums in parallel may round differently each time, which is no noise that matters.
    """

    def varies(group: Group) -> bool:
        has_gradient = group.term.has_gradient or is_stochastic(group)
        ask = partial(group.call, "gradient" if has_gradient else "value", x)
        try:
            first = ask()
            return any(np.linalg.norm(ask() - first) > share * np.linalg.norm(first) for _ in range(2))
        except FlockoptError:
            return False  # The run will say what is wrong, if it ever asks this.

    own = (group for group in problem._costs if group.owner and not group.term.cost._in_cvxpy)
    with np.errstate(all="ignore"):
        return list(filter(varies, own))


def unseeded(problem: Problem) -> list[Group]:
    """The users' costs that make draws of their own, without declaring it or without our generator."""
    return unrepeatable(Draws(problem, seed=0).problem, problem.start)


def noise_at_start(problem: Problem) -> Array:
    """The typical length of the error in each row's gradient."""
    draws, gradients = Draws(problem, seed=0), []
    for number in range(_NOISE_DRAWS):
        draws.number = number
        gradients.append(draws.problem.gradient(problem.start))
    deviation: Array = np.sqrt(np.var(gradients, axis=0, ddof=1).sum(axis=1))
    return deviation


def draws_for_probing(problem: Problem, noise: Array) -> int:
    """For one agent: enough that their mean points downhill."""
    if not all(cost._has_gradient() or cost._is_stochastic() for cost in problem.agents[0].costs):
        return 1  # Finite differences are too dear to repeat.
    slope = float(np.linalg.norm(without_noise(problem, _NOISE_DRAWS).gradient(problem.start)))
    return math.ceil(min(64, max(1, 16 * (noise.item() / slope) ** 2))) if slope > 0 else 1


def without_noise(problem: Problem, draws: int, repeated: list[Group] | None = None) -> Problem:
    """With the whole costs' gradients where there are any, and elsewhere the mean of this many estimates.

    The costs that are to be `repeated` make their own draws, so their means keep some noise.
    """
    groups = []
    for group in problem._costs:
        cost = group.term.cost if isinstance(group.term, Drawn) else group.term
        if any(group is each for each in repeated or ()):
            cost = _Repeated(cost, draws)
        elif group.owner and is_stochastic(group) and not cost.has_gradient:
            cost = _Averaged(cost, draws, int(problem.index[group.rows]))
        groups.append(dataclasses.replace(group, term=cost))
    return with_costs(problem, groups)


def hinge_curvature(problem: Problem, x: Array, whole: bool) -> Array | float:
    """What the kinks of hinge losses in batches blur into, or its diagonal."""
    blurred = [
        dataclasses.replace(group, term=group.term._blurred())
        for group in problem._costs
        if isinstance(group.term, Hinge) and is_stochastic(group)
    ]
    return with_costs(problem, blurred).hessian(x, diagonal=not whole) if blurred else 0.0


class _Averaged(Confined):
    """The same draws serve at every x, so differences between points show the cost and not the noise."""

    def __init__(self, confined: Confined, draws: int, agent: int) -> None:
        super().__init__(confined.cost, confined._project)
        self._count, self._agent = draws, agent

    def gradient(self, x: Array) -> Array:
        return self._mean(x, self._count)

    def hessian(self, x: Array) -> Array:
        if type(self.cost).hessian is not Cost.hessian:
            return super().hessian(x)
        few = partial(self._mean, count=min(self._count, _CURVATURE_DRAWS))
        return self.cost._measured_hessian(few, x, self._project)

    def _mean(self, x: Array, count: int) -> Array:
        return _mean(lambda n: self.stochastic_gradient(x, generator(TO_MEASURE, self._agent, n)), count)


class _Repeated(Confined):
    def __init__(self, confined: Confined, draws: int) -> None:
        super().__init__(confined.cost, confined._project)
        self._count, self._once = draws, confined.gradient

    def gradient(self, x: Array) -> Array:
        return _mean(lambda _: self._once(x), self._count)


def _mean(draw: Callable[[int], Array], count: int) -> Array:
    return np.asarray(sum(map(draw, range(count))) / count)
