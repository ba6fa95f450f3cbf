"""The optimum of the whole problem, solved in one place, to measure a run against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.problems.agent import Agent
from flockopt.problems.problem import Problem
from flockopt.problems.solvers.choice import solver_for
from flockopt.problems.solvers.errors import EmptySetError
from flockopt.problems.solvers.errors import InfeasibleError as InfeasibleError
from flockopt.problems.solvers.errors import NoOptimumError as NoOptimumError
from flockopt.problems.solvers.linear import Columns
from flockopt.problems.solvers.local import costs_of


@dataclass(frozen=True)
class Reference:
    objective: float
    x: Array
    """A row for each agent, private variables included, padded with zeros."""


def is_quick(agents: Sequence[Agent]) -> bool:
    """Whether the central solve is cheap, and calls none of a user's code."""
    variables = (agents[0].size or 0) + sum(agent.private for agent in agents[1:])
    if len(agents) > 200 or variables > 300 or not all(agent.builtin for agent in agents):
        return False
    return sum(np.size(getattr(cost, "A", 0)) for agent in agents for cost in agent.costs) <= 500_000


def central_optimum(agents: Sequence[Agent]) -> Reference:
    problem = Problem(agents)
    with np.errstate(all="ignore"):
        x = problem.coupling.optimum(problem)
    costs = problem.coupling.true_costs(problem, x, slice(None))
    return Reference(float((problem.value(x) if costs is None else costs).sum()), x)


def _everywhere(rows: Array) -> Array:
    return np.broadcast_to(rows.mean(axis=0), rows.shape)


def consensus_optimum(problem: Problem) -> Array:
    """Proximal-point steps of growing length, on the shared and all the private variables."""
    ends = problem.shared + np.cumsum([agent.private for agent in problem.agents])
    columns: list[Columns] = [
        np.r_[: problem.shared, end - agent.private : end] if ends[-1] > problem.shared else slice(None)
        for agent, end in zip(problem.agents, ends, strict=True)
    ]
    placed = list(zip(problem.agents, columns, strict=True))
    costs = [(cost, at) for agent, at in placed for cost in costs_of(agent)]
    sets = [(member, at) for agent, at in placed for member in agent.sets]
    zero = np.zeros(ends[-1])
    try:
        joint = solver_for([], sets, zero).solve(zero, zero, zero + 1)
    except EmptySetError:
        raise InfeasibleError("the agents' sets have no common point") from None
    solver = solver_for(costs, sets, joint)
    for attempt in range(30):
        joint, before = solver.solve(joint, zero, zero + 0.1 ** min(attempt, 7)), joint
        if attempt >= 3 and np.abs(joint - before).max() <= 1e-10 * max(1.0, np.abs(joint).max()):
            x = np.zeros_like(problem.start)
            for row, at in enumerate(columns):
                x[row, : problem.sizes[row]] = joint[at]
            return x
    raise NoOptimumError("the problem seems to have no minimiser")


def aggregative_optimum(problem: Problem) -> Array:
    """Projected gradient descent, with the adaptive step of Malitsky and Mishchenko."""

    def gradient(x: Array) -> Array:
        u = _everywhere(problem.phi(x))
        return problem.gradient_x(x, u) + problem.pull_back(x, _everywhere(problem.gradient_u(x, u)))

    x, slope = problem.start, gradient(problem.start)
    step, growth = 1e-6, 1.0
    for attempt in range(20_000):
        moved = problem.project(x - step * slope)
        distance = np.linalg.norm(moved - x)
        if distance == 0 or (attempt > 100 and distance <= 1e-12 * max(1.0, float(np.linalg.norm(x)))):
            return moved
        new_slope = gradient(moved)
        longer = min(np.sqrt(1 + growth) * step, 0.5 * distance / np.linalg.norm(new_slope - slope))
        x, slope, step, growth = moved, new_slope, float(longer), float(longer / step)
    raise FlockoptError("the central solver did not converge")
