"""The prox of a sum of costs and sets: an augmented Lagrangian method with semismooth Newton steps.

It minimises ‖x − center‖² / 2·step + Σ smooth(x) + Σ h(A x). The point and the multipliers carry
over between calls, so a call near the last one takes a few steps.
"""

from collections.abc import Callable, Sequence

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.errors import FlockoptError
from flockopt.problems.costs import Cost
from flockopt.problems.solvers.pieces import Piece
from flockopt.problems.solvers.polytope import require_dense

Columns = slice | Indices
"""The variables that a term acts on."""

_TOLERANCE = 1e-12
_ACCEPTABLE = 1e-8
_FIRST_PENALTY, _WARM_PENALTY, _LAST_PENALTY = 1.0, 1e3, 1e7


class NotSolvedError(FlockoptError):
    """The constraints could not be met."""


class Newton:
    def __init__(
        self, smooth: Sequence[tuple[Cost, Columns]], pieces: Sequence[tuple[Piece, Columns]]
    ) -> None:
        self._smooth, self._pieces = smooth, pieces
        self._x: Array | None = None
        self._duals: list[Array | float] = [0.0] * len(pieces)
        self._scale = 0.0
        self._penalty = 1.0

    def solve(self, center: Array, step: float) -> Array:
        if not np.isfinite(center).all():
            return center
        self._center, self._step = center, step
        x, factor = (center, _FIRST_PENALTY) if self._x is None else (self._x, _WARM_PENALTY)
        if self._x is None:
            self._scale = sum(float(np.abs(cost.hessian(x[at])).max()) for cost, at in self._smooth)
        size = max(1.0, float(np.abs(center).max()))
        previous = np.inf
        for _ in range(60):
            self._penalty = factor * (1.0 / step + self._scale)
            x, duals = self._minimise(x, _TOLERANCE * size)
            moves = [float(np.abs(new - old).max()) for new, old in zip(duals, self._duals, strict=True)]
            residual = max(moves, default=0.0) / self._penalty
            self._duals = [*duals]
            if residual <= _TOLERANCE * size:
                break
            if residual > 0.01 * previous:
                factor = min(10 * factor, _LAST_PENALTY)
            previous = residual
        if not residual <= _ACCEPTABLE * size:
            raise NotSolvedError(f"the local solver stopped {residual:.2g} short of its constraints")
        self._x = x
        return x

    def _minimise(self, x: Array, tolerance: float) -> tuple[Array, list[Array]]:
        gradient, duals, points = self._gradient(x)
        for _ in range(100):
            direction = self._direction(x, gradient, points)
            descent = float(gradient @ direction)
            moved = x + direction
            gradient, duals, points = self._gradient(moved)
            if np.abs(direction).max() <= tolerance:
                return moved, duals
            if (ascent := float(gradient @ direction)) > -0.01 * descent > 0:
                moved = self._line_search(x, direction, descent, ascent)
                gradient, duals, points = self._gradient(moved)
            x = moved
        return x, duals

    def _line_search(self, x: Array, direction: Array, descent: float, ascent: float) -> Array:
        """It compares slopes, since near the minimum the values differ by less than their rounding."""

        def slope(length: float) -> float:
            return float(self._gradient(x + length * direction)[0] @ direction)

        return x + rising_root(slope, descent, ascent, -0.01 * descent) * direction

    def _gradient(self, x: Array) -> tuple[Array, list[Array], list[Array]]:
        gradient = (x - self._center) / self._step
        for cost, at in self._smooth:
            gradient[at] += cost.gradient(x[at])
        duals, points = [], []
        for (piece, at), dual in zip(self._pieces, self._duals, strict=True):
            point = (x[at] if piece.matrix is None else piece.matrix @ x[at]) + dual / self._penalty
            pull = self._penalty * (point - piece.prox(point, 1.0 / self._penalty))
            gradient[at] += pull if piece.matrix is None else pull @ piece.matrix
            duals.append(pull)
            points.append(point)
        return gradient, duals, points

    def _direction(self, x: Array, gradient: Array, points: list[Array]) -> Array:
        blocks = [(cost.hessian(x[at]), at) for cost, at in self._smooth]
        for (piece, at), point in zip(self._pieces, points, strict=True):
            slope = piece.slope(point, 1.0 / self._penalty)
            bend = self._penalty * ((1.0 if slope.ndim == 1 else np.eye(len(slope))) - slope)
            if piece.matrix is not None and bend.ndim == 1:
                rows = piece.matrix[bend > 0]
                bend = (rows.T * bend[bend > 0]) @ rows
            elif piece.matrix is not None:
                bend = piece.matrix.T @ bend @ piece.matrix
            blocks.append((bend, at))
        diagonal: Array = np.full(len(x), 1.0 / self._step)
        for block, at in blocks:
            if block.ndim == 1:
                diagonal[at] += block
        if all(block.ndim == 1 for block, _ in blocks):
            return -gradient / diagonal
        require_dense(len(x))
        hessian = np.diag(diagonal)
        for block, at in blocks:
            if block.ndim == 2:
                hessian[(at, at) if isinstance(at, slice) else np.ix_(at, at)] += block
        return np.asarray(np.linalg.solve(hessian, -gradient), float)


def rising_root(function: Callable[[float], float], at_zero: float, at_one: float, tolerance: float) -> float:
    """Where a rising function crosses zero in (0, 1): secant steps, and bisection when they crawl."""
    low, high = 0.0, 1.0
    point, crawling = 0.0, False
    for _ in range(200):
        width = high - low
        point = low + width * (0.5 if crawling else at_zero / (at_zero - at_one))
        value = function(point)
        if abs(value) <= tolerance or width < 1e-15:
            break
        if value < 0:
            low, at_zero = point, value
        else:
            high, at_one = point, value
        crawling = high - low > 0.5 * width and not crawling
    return point
