"""The curvature of agents' smooth costs, in as much detail as can be afforded."""

from collections.abc import Callable

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.problem import Problem

MOST_DIFFERENCED = 100
"""A user's gradient is called twice for each variable."""
_MOST_CELLS = 50_000_000


def is_affordable(problem: Problem, most_variables: int) -> bool:
    """Whether every agent of the network can hold a whole Hessian, also in one simulator."""
    return problem.width <= most_variables and problem.count * problem.width**2 <= _MOST_CELLS


def curvature(problem: Problem, x: Array, lengths: Array, whole: bool) -> Array:
    """Each row's Hessian or its diagonal. `lengths` are distances that matter in each coordinate."""
    if problem.width <= MOST_DIFFERENCED or all(agent.builtin for agent in problem.agents):
        return problem.hessian(x, diagonal=not whole)
    smooth = np.array([[all(cost.smooth for cost in agent.costs)] for agent in problem.agents])
    probes = [probe(problem, problem.gradient, x, 1e-4 * lengths * pattern(x, n)) for n in range(3)]
    slopes = [np.abs(rise / np.where(run == 0, np.inf, run)) for rise, run in probes]
    return np.asarray(np.median(slopes, axis=0) * smooth)


def pattern(x: Array, number: int) -> Array:
    """Entries of ±1 to ±2 in no order, the same on every device."""
    wave = np.cos(np.arange(number + 1, number + 1 + x.shape[1]) ** 2.0)
    return np.asarray(wave + np.sign(wave))


def probe(problem: Problem, function: Callable[[Array], Array], x: Array, step: Array) -> tuple[Array, Array]:
    """The change of a function and of x between x ± step, kept within the sets."""
    above, below = problem.project(x + step), problem.project(x - step)
    return function(above) - function(below), above - below
