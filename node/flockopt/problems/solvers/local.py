"""Each agent's local solve, stacked where that is possible."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.errors import InputError
from flockopt.problems.agent import Agent
from flockopt.problems.aggregative import Aggregative
from flockopt.problems.confined import Confined
from flockopt.problems.costs import Cost
from flockopt.problems.solvers.active_set import ActiveSet
from flockopt.problems.solvers.choice import pieces_of, solver_for
from flockopt.problems.solvers.errors import EmptySetError
from flockopt.problems.solvers.kinks import Kinks, count_kinks
from flockopt.problems.solvers.own_smooth import Solver
from flockopt.problems.solvers.pieces import Piece
from flockopt.problems.solvers.projection import lazy_projector
from flockopt.problems.solvers.separable import Separable
from flockopt.problems.solvers.smooth_part import SmoothPart
from flockopt.problems.solvers.stacked import StackedNewton
from flockopt.problems.terms import is_builtin
from flockopt.problems.user_code import AgentError, describe

if TYPE_CHECKING:
    from flockopt.problems.problem import Problem

_DIVERGED = 1e100
"""Squares of larger numbers overflow. Such a row is passed through, for the run's verdict to name."""
_MOST_KINKED_VARIABLES, _MOST_KINKS = 64, 2000
"""The active-set method holds one more kink in a step, so the general method is quicker beyond these."""
_MOST_KINKED_ROWS = 100
"""A stack takes as many steps as its slowest row."""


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


@dataclass(slots=True)
class _Stack:
    rows: Indices
    size: int
    is_separable: bool
    """Whether its rows have a closed form under a diagonal penalty."""
    pieces: list[list[Piece]]
    solver: StackedNewton | ActiveSet | None = None
    penalty: Array | None = None


class LocalSolvers:
    def __init__(self, problem: "Problem") -> None:
        self._problem = problem
        self._solvers: dict[int, Solver] = {}
        self._penalty = np.empty(0)
        self._alone = []
        alike: dict[tuple[int, bool, int], dict[int, list[Piece]]] = {}
        for row, agent in enumerate(problem.agents):
            if stackable := _stackable(agent, problem.start[row, : problem.sizes[row]]):
                alike.setdefault(stackable[0], {})[row] = stackable[1]
            else:
                self._alone.append(row)
        self._stacks = []
        for (size, is_separable, kinks), members in alike.items():
            parts = math.ceil(len(members) / _MOST_KINKED_ROWS) if kinks else 1
            for rows in np.array_split(np.array(list(members)), parts):
                self._stacks.append(_Stack(rows, size, is_separable, [members[row] for row in rows]))

    def minimise(self, center: Array, slope: Array, penalty: Array) -> Array:
        if penalty is not self._penalty:
            self._penalty = penalty
            self._penalties: dict[int, Array] = {}
            for stack in self._stacks:
                stack.penalty = None
        x, alone = np.zeros_like(center), self._alone
        for stack in self._stacks:
            if stack.is_separable and penalty.ndim == 2:
                alone = [*alone, *stack.rows.tolist()]
            else:
                with np.errstate(all="ignore"):
                    self._together(stack, center, slope, x)
        for row in alone:
            self._one(row, center, slope, x)
        return x

    def shortfall(self) -> Array:
        """Of each row's last solve."""
        shortfall = np.zeros(len(self._problem.agents))
        shortfall[list(self._solvers)] = [solver.shortfall for solver in self._solvers.values()]
        return shortfall

    def _together(self, stack: _Stack, center: Array, slope: Array, x: Array) -> None:
        problem, own = self._problem, (stack.rows, slice(stack.size))
        if stack.solver is None:
            smooth = SmoothPart(type(problem), [problem.agents[row] for row in stack.rows])
            if stack.pieces[0]:
                stack.solver = ActiveSet(smooth, Kinks(stack.pieces, stack.size), problem.start[own])
            else:
                stack.solver = StackedNewton(smooth, problem.start[own])
            stack.pieces = []
        if stack.penalty is None:
            stack.penalty = _own(self._penalty, stack.rows, stack.size)
        found, short = stack.solver.solve(center[own], slope[own], stack.penalty)
        x[own] = found
        if not np.vdot(center, center) + np.vdot(slope, slope) < _DIVERGED:
            short = short | ~(np.abs(center[own]).max(axis=1) + np.abs(slope[own]).max(axis=1) < _DIVERGED)
        if short.any():
            found = found.copy()
            found[short] = [self._one(int(row), center, slope, x) for row in stack.rows[short]]
            stack.solver.restart(short, found)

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


def _stackable(agent: Agent, start: Array) -> tuple[tuple[int, bool, int], list[Piece]] | None:
    """What agents of one stack have in common, and the agent's pieces; None if it must be solved alone."""
    size = len(start)
    if not all(map(is_builtin, (*agent.costs, *agent.sets))):
        return None
    smooth = [(cost, slice(None)) for cost in agent.costs if cost.smooth]
    if not agent.sets and len(smooth) == len(agent.costs):
        is_large = size > 40 and all(cost._separable for cost in agent.costs)
        return None if is_large else ((size, False, 0), [])
    if size > _MOST_KINKED_VARIABLES:
        return None
    with blamed_on(agent.id):
        costs, sets = ([(term, slice(None)) for term in terms] for terms in (agent.costs, agent.sets))
        pieces = pieces_of(costs, sets, start)
    if not (count := count_kinks(pieces, size)) or count > _MOST_KINKS:
        return None
    # A stack pads its lists of kinks to the longest.
    return (size, Separable.fits(smooth, pieces), (max(count, 5 * size).bit_length() + 1) // 2), pieces


def _own(penalty: Array, rows: int | Indices, size: int) -> Array:
    own = penalty[rows, :size] if penalty.ndim == 2 else penalty[rows, :size, :size]
    return np.array(own, float, copy=isinstance(rows, int) or None)
