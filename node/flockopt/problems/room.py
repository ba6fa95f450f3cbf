"""How far agents' sets let them go in the direction that prices push them, whatever it costs."""

from collections.abc import Callable

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.problems.problem import Problem
from flockopt.problems.resources import Totals
from flockopt.problems.vectors import dot, times, transposed_times

_FAR = (1e3, 1e6, 1e9, 1e12, 1e15)
"""Moves, as multiples of the totals. Variables in unlike units may need the later ones to show their room."""


def room(
    problem: Problem, totals: Totals, x: Array, prices: Array, project: Callable[[Array], Array]
) -> Array:
    """By how much each agent could lower its use, valued at its prices. Infinite where that is unknown."""
    matrices, offsets = problem.uses
    push = transposed_times(matrices, prices)
    amounts = np.abs(totals.total) + problem.count * (np.abs(offsets) + times(np.abs(matrices), np.abs(x)))
    size, at_stake = dot(push, push), dot(np.abs(prices), amounts)
    step, found = at_stake * push / np.where(size > 0, size, 1.0), np.zeros(len(x))
    growing = size[:, 0] > 0
    for far in _FAR:
        try:
            further = np.vecdot(push, x - project(x - far * step * growing[:, None]))
        except FlockoptError:
            break
        growing &= (further > 100 * found) & (further < at_stake[:, 0])
        found = np.maximum(found, further)
        if not growing.any():
            break
    return np.where(growing, np.inf, found)
