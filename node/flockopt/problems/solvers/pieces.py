"""Non-smooth costs and sets in the form h(A x) that the Newton solver takes.

`prox(v, t)` gives the prox of t·h at v, and `slope(v, t)` its derivative: a diagonal or a matrix.
"""

import abc
from collections.abc import Callable

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.differences import jacobian


class Piece(abc.ABC):
    matrix: Array | None = None
    """A, or None for the identity."""

    @abc.abstractmethod
    def prox(self, v: Array, t: float) -> Array: ...

    @abc.abstractmethod
    def slope(self, v: Array, t: float) -> Array: ...


class Interval(Piece):
    """lower ≤ A x ≤ upper, with the rows of A scaled to length 1."""

    def __init__(self, matrix: Array | None, lower: Array | float, upper: Array | float) -> None:
        lengths = np.ones(()) if matrix is None else np.linalg.norm(matrix, axis=1)
        lengths = np.where(lengths > 0, lengths, 1.0)
        self.matrix = None if matrix is None else matrix / lengths[:, None]
        self.lower, self.upper = lower / lengths, upper / lengths

    def prox(self, v: Array, t: float) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def slope(self, v: Array, t: float) -> Array:
        return ((v > self.lower) & (v < self.upper)).astype(float)


class Kink(Piece):
    """Σ max(left·(v − at), right·(v − at)): the absolute value and the hinge."""

    def __init__(self, matrix: Array | None, at: float, left: Array | float, right: Array | float) -> None:
        self.matrix, self._at, self._left, self._right = matrix, at, left, right

    def prox(self, v: Array, t: float) -> Array:
        return v - np.minimum(np.maximum(v - self._at, t * self._left), t * self._right)

    def slope(self, v: Array, t: float) -> Array:
        return ((v - self._at <= t * self._left) | (v - self._at >= t * self._right)).astype(float)


class InBall(Piece):
    def __init__(self, center: Array, radius: float) -> None:
        self._center, self._radius = center, radius

    def prox(self, v: Array, t: float) -> Array:
        length = float(np.linalg.norm(v - self._center))
        return v if length <= self._radius else self._center + (v - self._center) * (self._radius / length)

    def slope(self, v: Array, t: float) -> Array:
        length = float(np.linalg.norm(v - self._center))
        if length <= self._radius:
            return np.ones(len(v))
        unit = (v - self._center) / length
        return (np.eye(len(v)) - np.outer(unit, unit)) * (self._radius / length)


class Distance(Piece):
    """weight·‖v − center‖, whose prox is what a projection on a ball leaves over (Moreau)."""

    def __init__(self, center: Array, weight: float) -> None:
        self._center, self._weight = center, weight

    def prox(self, v: Array, t: float) -> Array:
        return v + self._center - InBall(self._center, t * self._weight).prox(v, t)

    def slope(self, v: Array, t: float) -> Array:
        inner = InBall(self._center, t * self._weight).slope(v, t)
        return (1.0 if inner.ndim == 1 else np.eye(len(v))) - inner


class Largest(Piece):
    """max(v + offset), whose prox is what a projection on a simplex leaves over."""

    def __init__(self, matrix: Array, offset: Array) -> None:
        self.matrix, self._offset = matrix, offset

    def prox(self, v: Array, t: float) -> Array:
        return v - onto_simplex(v + self._offset, t)

    def slope(self, v: Array, t: float) -> Array:
        shifted = v + self._offset
        top = ((onto_simplex(shifted, t) > 0) | (shifted == shifted.max())).astype(float)
        slope: Array = np.diag(1.0 - top) + np.outer(top, top) / top.sum()
        return slope


class Projected(Piece):
    """A set known only by its projection."""

    def __init__(self, project: Callable[[Array], Array]) -> None:
        self._project = project

    def prox(self, v: Array, t: float) -> Array:
        return self._project(v)

    def slope(self, v: Array, t: float) -> Array:
        # A true derivative of a projection is symmetric, with eigenvalues in [0, 1].
        rough = jacobian(self._project, v, 1e-9)
        values, vectors = np.linalg.eigh((rough + rough.T) / 2)
        slope: Array = (vectors * values.clip(0, 1)) @ vectors.T
        return slope


def onto_simplex(v: Array, total: Array | float) -> Array:
    sums = np.cumsum(np.sort(v, axis=-1)[..., ::-1], axis=-1)
    level = ((sums - total) / np.arange(1, v.shape[-1] + 1)).max(axis=-1, keepdims=True)
    projected: Array = np.maximum(v - level, 0.0)
    return projected
