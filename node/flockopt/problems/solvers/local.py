"""Each agent's local solve, stacked where that is possible."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.errors import InputError
from flockopt.problems.agent import Agent
from flockopt.problems.aggregative import Aggregative
from flockopt.problems.confined import Confined
from flockopt.problems.costs import Cost
from flockopt.problems.solvers.choice import solver_for
from flockopt.problems.solvers.errors import EmptySetError
from flockopt.problems.solvers.own_smooth import Solver
from flockopt.problems.solvers.projection import lazy_projector
from flockopt.problems.solvers.stacked import StackedNewton
from flockopt.problems.terms import is_builtin
from flockopt.problems.user_code import AgentError, describe

if TYPE_CHECKING:
    from flockopt.problems.problem import Problem

_DIVERGED = 1e100
"""Squares of larger numbers overflow. Such a row is passed through, for the run's verdict to name."""


@contextmanager
def blamed_on(agent: str | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise
    except EmptySetError as error:
        raise InputError(f"agent {agent}: {error}") from None
    except BaseException as error:
        raise AgentError(f"agent {agent}: {describe(error)}") from error


def costs_of(agent: Agent) -> list[Cost]:
    """An agent's costs, with a user's own confined to the agent's set."""
    if all(map(is_builtin, agent.costs)):
        return agent.costs
    project = lazy_projector(agent.sets, agent.size or 0) if agent.sets else None
    return [cost if is_builtin(cost) else Confined(cost, project) for cost in agent.costs]


def aggregative_of(agent: Agent) -> Aggregative | None:
    """An agent's aggregative cost, likewise."""
    if not agent.aggregative or is_builtin(agent.aggregative):
        return agent.aggregative
    confined = copy.copy(agent.aggregative)
    confined._project = lazy_projector(agent.sets, agent.size or 0) if agent.sets else None
    confined._widths = {}
    return confined


class LocalSolvers:
    def __init__(self, problem: "Problem") -> None:
        self._problem = problem
        self._solvers: dict[int, Solver] = {}
        self._penalty = np.empty(0)
        alike: dict[int, list[int]] = {}
        self._alone = []
        for row, agent in enumerate(problem.agents):
            size = problem.sizes[row]
            smooth = not agent.sets and all(is_builtin(cost) and cost.smooth for cost in agent.costs)
            if smooth and (size <= 40 or not all(cost._separable for cost in agent.costs)):
                alike.setdefault(size, []).append(row)
            else:
                self._alone.append(row)
        self._stacks = [
            (np.array(rows), size, StackedNewton(type(problem)([problem.agents[row] for row in rows])))
            for size, rows in alike.items()
        ]

    def minimise(self, center: Array, slope: Array, penalty: Array) -> Array:
        if penalty is not self._penalty:
            self._penalty = penalty
            self._stacked_penalties = [_own(penalty, rows, size) for rows, size, _ in self._stacks]
            self._penalties: dict[int, Array] = {}
        x = np.zeros_like(center)
        with np.errstate(all="ignore"):
            for (rows, size, stack), own in zip(self._stacks, self._stacked_penalties, strict=True):
                x[rows, :size], short = stack.solve(center[rows, :size], slope[rows, :size], own)
                for index in np.flatnonzero(short):
                    stack.x[index] = self._one(int(rows[index]), center, slope, x)
        for row in self._alone:
            self._one(row, center, slope, x)
        return x

    def shortfall(self) -> Array:
        """Of each row's last solve."""
        shortfall = np.zeros(len(self._problem.agents))
        shortfall[list(self._solvers)] = [solver.shortfall for solver in self._solvers.values()]
        return shortfall

    def _one(self, row: int, center: Array, slope: Array, x: Array) -> Array:
        agent, size = self._problem.agents[row], self._problem.sizes[row]
        center, slope = center[row, :size].copy(), slope[row, :size]
        if not np.abs(center).max() + np.abs(slope).max() < _DIVERGED:
            x[row, :size] = center - slope
            return self._problem.start[row, :size]
        with blamed_on(agent.id):
            if row not in self._solvers:
                costs, sets = (
                    [(term, slice(None)) for term in terms] for terms in (costs_of(agent), agent.sets)
                )
                self._solvers[row] = solver_for(costs, sets, self._problem.start[row, :size])
            if row not in self._penalties:
                self._penalties[row] = _own(self._penalty, row, size)
            x[row, :size] = self._solvers[row].solve(center, slope, self._penalties[row])
        return x[row, :size]


def _own(penalty: Array, rows: int | Indices, size: int) -> Array:
    return np.array(penalty[rows, :size] if penalty.ndim == 2 else penalty[rows, :size, :size], float)
