"""Newton's method for many agents at once, if they have smooth built-in costs and no sets."""

from typing import TYPE_CHECKING

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.solvers.linear import EPS, require_dense, root, triangular_inverse
from flockopt.problems.vectors import times, transposed_times

if TYPE_CHECKING:
    from flockopt.problems.problem import Problem


class StackedNewton:
    """A row keeps its factorised Hessian, across calls too, while each step gains a digit or more."""

    def __init__(self, problem: "Problem") -> None:
        require_dense(problem.width)
        self._problem, self.x = problem, problem.start.copy()
        self._half = np.zeros((*self.x.shape, problem.width))
        self._diagonal, self._inverse_diagonal = np.zeros_like(self.x), np.zeros_like(self.x)
        self._penalty = np.empty(0)

    def solve(self, center: Array, slope: Array, penalty: Array) -> tuple[Array, Mask]:
        """The minimisers, and the rows that have not reached theirs."""

        def gradient_at(x: Array) -> Array:
            return self._problem.gradient(x) + slope + _applied(penalty, x - center)

        x, open_rows = self.x, np.ones(len(center), bool)
        if penalty is not self._penalty:
            self._penalty, self._gross_penalty = penalty, np.abs(penalty)
            self._factorise(x, open_rows)
        gradient, before, floor = gradient_at(x), np.full(len(x), np.inf), np.zeros(len(x))
        for steps in range(60):
            half = transposed_times(self._half, gradient)
            decrement = np.vecdot(half, half)
            if steps % 4 == 1:
                floor = self._rounding(x, center, slope)
            if (slow := open_rows & (decrement > np.maximum(0.01 * before, floor))).any():
                # The Hessians come for all rows at once, so those that will soon need one take it now.
                self._factorise(x, slow | (open_rows & (decrement > np.maximum(1e-3 * before, floor))))
                half = transposed_times(self._half, gradient)
                decrement = np.vecdot(half, half)
            direction = -times(self._half, half)
            direction[~open_rows] = 0.0
            open_rows = open_rows & ~(decrement <= floor)
            if not open_rows.any():
                x = x + direction
                break
            descent = decrement
            for _ in range(40):
                gradient = gradient_at(x + direction)
                if not (beyond := open_rows & ~(np.vecdot(gradient, direction) <= 0.1 * descent)).any():
                    break
                share = np.where(beyond, 0.5, 1.0)
                direction, descent = direction * share[:, None], descent * share
            x, before = x + direction, decrement
        self.x = x
        return x, open_rows

    def _factorise(self, x: Array, rows: Mask) -> None:
        matrix, penalty = self._problem.hessian(x)[rows], self._penalty[rows]
        (matrix if penalty.ndim == 3 else np.einsum("rii->ri", matrix))[...] += penalty
        half = self._half[rows] = triangular_inverse(root(matrix))
        self._diagonal[rows], self._inverse_diagonal[rows] = (
            np.einsum("rii->ri", matrix),
            np.vecdot(half, half),
        )

    def _rounding(self, x: Array, center: Array, slope: Array) -> Array:
        """The squared Newton decrement below which one more step leaves only rounding."""
        gross = self._problem._summed(self._problem._costs, "_gross_gradient", x)
        gross = gross + np.abs(slope) + _applied(self._gross_penalty, np.abs(x - center))
        size = np.abs(x) + 1e-6 * np.abs(self.x)
        floor: Array = np.vecdot(self._diagonal, size**2) + np.vecdot(self._inverse_diagonal, gross**2)
        return (32 * EPS) ** 2 * floor


def _applied(penalty: Array, x: Array) -> Array:
    return penalty * x if penalty.ndim == 2 else times(penalty, x)
