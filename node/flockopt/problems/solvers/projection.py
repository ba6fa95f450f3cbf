"""Exact projection on an intersection. Projecting on each set in turn would give another point."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.sets import Ball, Polyhedron, Set
from flockopt.problems.solvers.newton import Newton, NotSolvedError, rising_root
from flockopt.problems.solvers.pieces import Interval
from flockopt.problems.solvers.polytope import EmptySetError, Polytope

Projector = Callable[[Array], Array]


def has_formula(sets: Sequence[Set]) -> bool:
    """Whether the projection needs no solver, and so no state."""
    return len(sets) == 1 and not isinstance(sets[0], Polyhedron)


def projector(sets: Sequence[Set], size: int) -> Projector:
    """A function that projects on all the sets at once, and keeps its solver warm."""
    if has_formula(sets):
        return sets[0].project
    pieces = [piece for member in sets for piece in member._pieces(size)]
    linear = [piece for piece in pieces if isinstance(piece, Interval)]
    balls = [member for member in sets if type(member) is Ball]
    if len(linear) == len(pieces):
        return Polytope(linear, size).project
    if balls and len(linear) == len(pieces) - 1:
        return partial(_within_ball, Polytope(linear, size).project, balls[0])
    return partial(_by_newton, Newton([], [(piece, slice(None)) for piece in pieces]))


def _within_ball(project: Projector, ball: Ball, x: Array) -> Array:
    """The ball's multiplier only pulls x towards the center, so one number is left to find."""

    def pulled(share: float) -> Array:
        return project(ball.center + share * (x - ball.center))

    def excess(point: Array) -> float:
        return float(np.linalg.norm(point - ball.center) - ball.radius)

    plain = project(x)
    if not (over := excess(plain)) > 0:
        return plain
    nearest = pulled(0.0)
    tolerance = 1e-14 * float(ball.radius)
    if (under := excess(nearest)) > 1e-9 * max(1.0, float(ball.radius)):
        raise EmptySetError
    if under >= -tolerance:
        return nearest
    return pulled(rising_root(lambda share: excess(pulled(share)), under, over, tolerance))


def _by_newton(solver: Newton, x: Array) -> Array:
    try:
        return solver.solve(x, 1.0)
    except NotSolvedError:
        raise EmptySetError("the set is empty, or its parts only touch at one point") from None
