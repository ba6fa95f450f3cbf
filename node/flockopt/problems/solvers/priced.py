"""An agent's decision under prices that rise with what it takes.

It minimises f(x) + Σ_r p_r(x)² / 2·w_r + ½ (x − last)ᵀ D (x − last) over its set, where the prices are
p(x) = Π(level + w·A (x − last)), Π drops what is negative on limits, and D is a slight damping.
"""

from functools import cached_property

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.problem import Problem
from flockopt.problems.sets import Box
from flockopt.problems.solvers.choice import solver_for
from flockopt.problems.solvers.local import blamed_on, costs_of
from flockopt.problems.solvers.own_smooth import Solver
from flockopt.problems.solvers.priced_stack import PricedStack, fits


class PricedSolvers:
    def __init__(self, problem: Problem, matrices: Array, is_limit: Mask) -> None:
        self._problem, self._matrices, self._is_limit = problem, matrices, is_limit
        stacked = np.array([fits(agent, own) for agent, own in zip(problem.agents, matrices, strict=True)])
        self._rows = np.flatnonzero(stacked)
        agents = [problem.agents[row] for row in self._rows.tolist()]
        self._stack = PricedStack(agents, matrices[stacked], is_limit) if agents else None
        self._others: list[int] = np.flatnonzero(~stacked).tolist()
        self._solvers: dict[int, _WithSlacks] = {}

    def solve(self, last: Array, level: Array, weight: Array, damping: Array) -> Array:
        x, rows = np.zeros_like(last), self._rows
        if self._stack:
            x[rows] = self._stack.solve(last[rows], level[rows], weight[rows], damping[rows])
        for row in self._others:
            own = slice(self._problem.sizes[row])
            with blamed_on(self._problem.agents[row].id):
                if row not in self._solvers:
                    matrix = self._matrices[row, :, own]
                    self._solvers[row] = _WithSlacks(self._problem, row, matrix, self._is_limit)
                solver = self._solvers[row]
                x[row, own] = solver.solve(last[row, own], level[row], weight[row], damping[row, own])
        return x

    def project(self, x: Array) -> Array:
        """As the problem's own, but with the stack's closed form."""
        projected = np.zeros_like(x)
        if self._stack:
            projected[self._rows] = self._stack.project(x[self._rows])
        if self._others:
            projected[self._others, : self._rest.width] = self._rest.project(
                x[self._others, : self._rest.width]
            )
        return projected

    @cached_property
    def _rest(self) -> Problem:
        return Problem([self._problem.agents[row] for row in self._others])


class _WithSlacks:
    """For any cost and set: each limit that the agent touches gets a variable for what is left unused."""

    def __init__(self, problem: Problem, row: int, matrix: Array, is_limit: Mask) -> None:
        agent, size = problem.agents[row], problem.sizes[row]
        self._touched = matrix.any(axis=1)
        self._is_limit = is_limit[self._touched]
        self._matrix = np.hstack((matrix[self._touched], np.eye(len(self._is_limit))[:, self._is_limit]))
        slacks = np.arange(size, self._matrix.shape[1])
        own = np.arange(size) if len(slacks) else slice(None)
        self._solver: Solver = solver_for(
            [(cost, own) for cost in costs_of(agent)],
            [*[(member, own) for member in agent.sets], *[(Box(0.0), slacks)] * bool(len(slacks))],
            np.r_[problem.start[row, :size], 0.0 * slacks],
        )
        self._made_from = self._penalty = np.empty(0)

    def solve(self, last: Array, level: Array, weight: Array, damping: Array) -> Array:
        level, weight, matrix = level[self._touched], weight[self._touched], self._matrix
        if not np.array_equal(made_from := np.r_[weight, damping], self._made_from):
            self._made_from, self._penalty = made_from, (matrix.T * weight) @ matrix
            self._penalty[np.diag_indices(len(last))] += damping
        unused = (np.maximum(-level, 0.0) / weight)[self._is_limit]
        prices = np.where(self._is_limit, np.maximum(level, 0.0), level)
        return self._solver.solve(np.r_[last, unused], prices @ matrix, self._penalty)[: len(last)]
