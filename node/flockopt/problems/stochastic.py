"""A problem with stochastic costs, as a round sees it: each gradient is that round's estimate."""

import copy
import dataclasses
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.problems.batches import Shuffle
from flockopt.problems.problem import Group, Problem

IN_ROUNDS, TO_MEASURE = 0, 1
"""What a generator is for. The draws that measure a cost owe nothing to those that the rounds took."""


def generator(*key: int) -> "np.random.Generator":
    return np.random.Generator(np.random.PCG64(key))


def is_stochastic(group: Group) -> bool:
    return bool(group.term._is_stochastic())


def is_smooth_and_stochastic(group: Group) -> bool:
    return is_stochastic(group) and group.term.smooth


def is_only_estimated(problem: Problem) -> bool:
    """Whether a stochastic cost has no exact gradient. At a kink only a mean of noisy subgradients tells."""
    costs = (cost for agent in problem.agents for cost in agent.costs if cost._is_stochastic())
    return not all(cost.smooth and cost._has_gradient() for cost in costs)


def with_costs(problem: Problem, groups: Iterable[Group]) -> Problem:
    changed = copy.copy(problem)
    changed._costs = list(groups)
    return changed


class Draws:
    """What is drawn depends on the seed, the agent and `number` alone.

    So the engines agree, and neither a restart nor any other call of a cost shifts the draws.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self.number: int | Indices = 0
        """0 for an algorithm's `init`, and k + 1 in round k; or one for each row."""
        self.problem = problem
        """With estimates for gradients. Values and Hessians stay those of the whole costs."""
        self.only_estimated = is_only_estimated(problem)
        groups = list(problem._costs)
        earlier: Counter[int] = Counter()
        for at, group in enumerate(groups):
            if is_stochastic(group):
                agents = np.atleast_1d(problem.index[group.rows]).tolist()
                kind = _Batches if group.owner is None else _Estimates
                costs = np.array([(agent, earlier[agent]) for agent in agents])
                groups[at] = dataclasses.replace(group, term=kind(group, self, seed, costs))
                earlier.update(agents)
        if earlier:
            self.problem = with_costs(problem, groups)


class Drawn:
    """Stands in for a cost, but for its gradient."""

    def __init__(self, group: Group, draws: Draws) -> None:
        self.cost, self._rows, self._draws = group.term, group.rows, draws

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "cost"), name)


class _Batches(Drawn):
    def __init__(self, group: Group, draws: Draws, seed: int, costs: Indices) -> None:
        super().__init__(group, draws)
        self._shuffle = Shuffle(seed, costs, self.cost.A.shape[-2], self.cost.batch)

    def gradient(self, x: Array) -> Array:
        if isinstance(number := self._draws.number, np.ndarray):
            numbers = np.atleast_1d(number[self._rows]).tolist()
            batches = {each: self._shuffle.rows(each) for each in set(numbers)}
            rows = np.array([batches[each][at] for at, each in enumerate(numbers)])
        else:
            rows = self._shuffle.rows(number)
        gradient: Array = self.cost._part(rows).gradient(x)
        return gradient


class _Estimates(Drawn):
    def __init__(self, group: Group, draws: Draws, seed: int, costs: Indices) -> None:
        super().__init__(group, draws)
        self._key = (IN_ROUNDS, seed, *costs[0].tolist())

    def gradient(self, x: Array) -> Array:
        if isinstance(number := self._draws.number, np.ndarray):
            number = int(number[self._rows])
        gradient: Array = self.cost.stochastic_gradient(x, generator(*self._key, number))
        return gradient
