"""Closed convex sets."""

import abc
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems.solvers import pieces
from flockopt.problems.solvers.equations import independent_rows, reduced
from flockopt.problems.terms import Builtin
from flockopt.problems.user_code import returned_numbers
from flockopt.problems.vectors import common_size, dot, non_negative, numbers, rows_and_targets, times


class Set(abc.ABC):
    """A closed convex set, known by its Euclidean projection. Subclass it, or use `Projection`."""

    size: int | None = None
    """The number of variables, if the set fixes it."""
    _in_cvxpy = False

    @abc.abstractmethod
    def project(self, x: Array) -> Array: ...

    def _pieces(self, size: int) -> list[pieces.Piece]:
        """A built-in set in the solver's form."""
        raise NotImplementedError


class Projection(Set):
    """A set from a Python function that projects on it."""

    def __init__(self, project: Callable[[Array], ArrayLike]) -> None:
        self._project = project

    def project(self, x: Array) -> Array:
        return returned_numbers(self._project(x.copy()), "projection")


class Box(Set, Builtin):
    """lower ≤ x ≤ upper; a number applies to every coordinate."""

    kind = "box"

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.lower = numbers("lower", lower, 0, 1, infinite=True)
        self.upper = numbers("upper", upper, 0, 1, infinite=True)
        self.size = common_size(lower=self.lower, upper=self.upper)
        empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if empty.any():
            where = f" at index {empty.argmax()}" if empty.ndim else ""
            raise InputError(f"the box is empty: no number lies between lower and upper{where}")

    def project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def _pieces(self, size: int) -> list[pieces.Piece]:
        return [pieces.Rows(None, self.lower, self.upper)]


class Ball(Set, Builtin):
    """‖x − center‖ ≤ radius."""

    kind = "ball"

    def __init__(self, radius: ArrayLike, center: ArrayLike = 0.0) -> None:
        self.radius, self.center = numbers("radius", radius, 0), numbers("center", center, 0, 1)
        self.size = common_size(center=self.center)
        if self.radius < 0:
            raise InputError("radius: is negative, so the ball is empty")

    def project(self, x: Array) -> Array:
        offset = x - self.center
        length = np.sqrt(dot(offset, offset))
        outside = length > self.radius
        if not outside.any():
            return x
        return np.where(outside, self.center + offset * (self.radius / np.where(outside, length, 1.0)), x)

    def _pieces(self, size: int) -> list[pieces.Piece]:
        return [pieces.InBall(self.center, float(self.radius))]


class Halfspace(Set, Builtin):
    """a·x ≤ b."""

    kind = "halfspace"

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a, self.b = numbers("a", a, 1), numbers("b", b, 0)
        self.size = len(self.a)
        if not self.a.any():
            raise InputError("a: is all zeros, so the halfspace is empty or everything")
        self._normal = self.a / (self.a @ self.a)

    def project(self, x: Array) -> Array:
        return x - np.maximum(dot(self.a, x) - self.b, 0.0) * self._normal

    def _pieces(self, size: int) -> list[pieces.Piece]:
        return [pieces.Rows(self.a[None], -np.inf, self.b)]


class Affine(Set, Builtin):
    """A x = b."""

    kind = "affine"

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.A, self.b = rows_and_targets(A, b)
        self.size = self.A.shape[1]
        if (kept := independent_rows(self.A, self.b)) is None:
            raise InputError("the affine set is empty: A x = b has no solution")
        self._kept = np.isin(np.arange(len(self.b)), kept)
        # Rows of zeros stand in for the others, so that sets of one shape can be stacked.
        self._rows, self._targets, self._inverse = (
            np.zeros_like(self.A),
            np.zeros_like(self.b),
            np.zeros_like(self.A.T),
        )
        rows, self._targets[kept] = reduced(self.A[kept], self.b[kept])
        self._rows[kept], self._inverse[:, kept] = rows, np.linalg.solve(rows @ rows.T, rows).T

    def project(self, x: Array) -> Array:
        return x - times(self._inverse, times(self._rows, x) - self._targets)

    def _pieces(self, size: int) -> list[pieces.Piece]:
        targets = self.b[self._kept]
        return [pieces.Rows(self.A[self._kept], targets, targets)] if len(targets) else []


class Polyhedron(Set, Builtin):
    """A x ≤ b."""

    kind = "polyhedron"

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.A, self.b = rows_and_targets(A, b)
        self.size = self.A.shape[1]

    def project(self, x: Array) -> Array:
        from flockopt.problems.solvers.projection import projector

        return projector([Polyhedron(self.A, self.b)], len(x))(x)

    def _pieces(self, size: int) -> list[pieces.Piece]:
        return [pieces.Rows(self.A, -np.inf, self.b)]


class Simplex(Set, Builtin):
    """x ≥ 0 and Σ x = total."""

    kind = "simplex"

    def __init__(self, total: ArrayLike = 1.0) -> None:
        self.total = non_negative("total", total, 0)

    def project(self, x: Array) -> Array:
        return pieces.onto_simplex(x, self.total)

    def _pieces(self, size: int) -> list[pieces.Piece]:
        return [
            pieces.Rows(None, 0.0, np.inf),
            pieces.Rows(np.ones((1, size)), self.total, self.total),
        ]
