"""An agent's decision under prices that rise with what it takes.

It minimises f(x) + ½ pᵀ W⁻¹ p + ½ (x − last)ᵀ D (x − last) over its set and over what it leaves unused of
each limit, s ≥ 0. The prices are p = level + W (A (x − last) + s), and D is a slight damping.
"""

from functools import cached_property

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.problem import Problem
from flockopt.problems.sets import Box
from flockopt.problems.solvers.choice import solver_for
from flockopt.problems.solvers.linear import diagonal_of
from flockopt.problems.solvers.local import blamed_on, costs_of
from flockopt.problems.solvers.own_smooth import Solver
from flockopt.problems.solvers.priced_stack import PricedStack, fits
from flockopt.problems.vectors import times


class PricedSolvers:
    def __init__(self, problem: Problem, matrices: Array, is_limit: Mask) -> None:
        self._problem, self._matrices, self._is_limit = problem, matrices, is_limit
        stacked = np.array([fits(agent, own) for agent, own in zip(problem.agents, matrices, strict=True)])
        self._rows = np.flatnonzero(stacked)
        agents = [problem.agents[row] for row in self._rows.tolist()]
        self._stack = PricedStack(agents, matrices[stacked], is_limit) if agents else None
        self._others: list[int] = np.flatnonzero(~stacked).tolist()
        self._solvers: dict[int, _WithSlacks] = {}

    def solve(self, last: Array, level: Array, weight: Array, damping: Array) -> tuple[Array, Array]:
        """The decisions and their prices. `weight` holds each agent's W, or its diagonal."""
        x, prices, rows = np.zeros_like(last), level.copy(), self._rows
        whole = weight.ndim == 3
        if self._stack and not whole:
            x[rows] = self._stack.solve(last[rows], level[rows], weight[rows], damping[rows])
        for row in range(len(x)) if whole else self._others:
            own = slice(self._problem.sizes[row])
            with blamed_on(self._problem.agents[row].id):
                if row not in self._solvers:
                    matrix = self._matrices[row, :, own]
                    self._solvers[row] = _WithSlacks(self._problem, row, matrix, self._is_limit, whole)
                given = (last[row, own], level[row], weight[row], damping[row, own])
                x[row, own], found = self._solvers[row].solve(*given)
            if whole:
                prices[row] = found
        if not whole:
            prices += weight * times(self._matrices, x - last)
        return x, np.where(self._is_limit, np.maximum(prices, 0.0), prices)

    def shortfall(self) -> Array:
        """The relative error that each row's last solve may have."""
        shortfall = np.zeros(len(self._matrices))
        shortfall[list(self._solvers)] = [each.solver.shortfall for each in self._solvers.values()]
        return shortfall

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
    """For any cost and set: each limit that can affect x gets a variable for what is left unused."""

    def __init__(self, problem: Problem, row: int, matrix: Array, is_limit: Mask, whole: bool) -> None:
        agent, size = problem.agents[row], problem.sizes[row]
        self._entries = matrix.any(axis=1) | whole
        self._is_limit = is_limit[self._entries]
        self._matrix = np.hstack((matrix[self._entries], np.eye(len(self._is_limit))[:, self._is_limit]))
        slacks = np.arange(size, self._matrix.shape[1])
        own = np.arange(size) if len(slacks) else slice(None)
        self.solver: Solver = solver_for(
            [(cost, own) for cost in costs_of(agent)],
            [*[(member, own) for member in agent.sets], *[(Box(0.0), slacks)] * bool(len(slacks))],
            np.r_[problem.start[row, :size], 0.0 * slacks],
        )
        self._made_from = self._pulls = self._penalty = np.empty(0)

    def solve(self, last: Array, level: Array, weight: Array, damping: Array) -> tuple[Array, Array]:
        size, level, matrix = len(last), level[self._entries], self._matrix
        weight = weight if weight.ndim == 2 else weight[self._entries]
        if not np.array_equal(made_from := np.r_[weight.ravel(), damping], self._made_from):
            self._made_from = made_from
            self._pulls = weight @ matrix if weight.ndim == 2 else weight[:, None] * matrix
            self._penalty = matrix.T @ self._pulls
            self._penalty[np.diag_indices(size)] += damping
        # Taken about a guess of what is unused, so that large terms do not have to cancel.
        center = np.r_[last, (np.maximum(-level, 0.0) / diagonal_of(weight))[self._is_limit]]
        level = level + self._pulls[:, size:] @ center[size:]
        found = self.solver.solve(center, level @ matrix, self._penalty)
        prices = level + self._pulls @ (found - center)
        # Of a limit's price and what is unused of it, one is only rounding.
        prices[self._is_limit] *= prices[self._is_limit] > self._penalty.diagonal()[size:] * found[size:]
        return found[:size], prices
