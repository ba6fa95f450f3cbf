"""Exact projection on an intersection. Projecting on each set in turn would give another point."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.differences import Projector
from flockopt.problems.sets import Ball, Polyhedron, Set
from flockopt.problems.solvers.choice import pieces_of, solver_for
from flockopt.problems.solvers.line_search import rising_root
from flockopt.problems.solvers.pieces import Rows
from flockopt.problems.solvers.polytope import Polytope


def has_formula(sets: Sequence[Set]) -> bool:
    """Whether the projection needs no solver, and so no state."""
    return len(sets) == 1 and type(sets[0]) is not Polyhedron


def projector(sets: Sequence[Set], size: int) -> Projector:
    """A function that projects on all the sets at once, and keeps its solver warm."""
    if has_formula(sets):
        return sets[0].project
    # Linear constraints, alone or with one ball, have quicker ways than the general solver, which backs them.
    general = solved_projector(sets, size)
    balls = [member for member in sets if type(member) is Ball]
    pieces = pieces_of(
        [], [(member, slice(None)) for member in sets if member not in balls[:1]], np.zeros(size)
    )
    linear = [piece for piece in pieces if type(piece) is Rows]
    if len(linear) < len(pieces):
        return partial(_unless_inside, sets, general)
    project: Projector = lambda x: x  # noqa: E731
    if any(piece.matrix is not None for piece in linear):
        others = (
            solved_projector([member for member in sets if member not in balls[:1]], size)
            if balls
            else general
        )
        project = partial(_on_polytope, Polytope(linear, size), others)
    elif linear:
        project = partial(np.clip, a_min=linear[0].lower, a_max=linear[0].upper)
    return partial(_within_ball, project, balls[0], general) if balls else project


def lazy_projector(sets: Sequence[Set], size: int) -> Projector:
    made = cache(partial(projector, sets, size))
    return lambda x: made()(x)


def solved_projector(sets: Sequence[Set], size: int) -> Projector:
    zero, ones = np.zeros(size), np.ones(size)
    solver = cache(partial(solver_for, [], [(member, slice(None)) for member in sets], zero))
    return lambda x: solver().solve(x, zero, ones) if _is_tame(x) else x


def _is_tame(x: Array) -> bool:
    """A diverging run's point is passed through, for its verdict to name."""
    return bool(np.abs(x).max() < 1e100)


def _unless_inside(sets: Sequence[Set], project: Projector, x: Array) -> Array:
    inside = (has_formula([member]) and np.array_equal(member.project(x), x) for member in sets)
    return x if all(inside) else project(x)


def _on_polytope(polytope: Polytope, general: Projector, x: Array) -> Array:
    point = polytope.project(x) if _is_tame(x) else x
    return general(x) if point is None else point


def _within_ball(project: Projector, ball: Ball, general: Projector, x: Array) -> Array:
    """The ball's multiplier only pulls x towards the center, so one number is left to find."""

    def pulled(share: float) -> Array:
        return project(ball.center + share * (x - ball.center))

    def excess(point: Array) -> float:
        return float(np.linalg.norm(point - ball.center) - ball.radius)

    plain = project(x)
    if not (over := excess(plain)) > 0:
        return plain
    tolerance = 1e-14 * float(ball.radius)
    if (under := excess(pulled(0.0))) >= -tolerance:
        return general(x)
    return pulled(rising_root(lambda share: excess(pulled(share)), under, over, tolerance))
