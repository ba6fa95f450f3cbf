"""Newton's method for many agents at once, if they have smooth built-in costs and no sets."""

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.solvers.smooth_part import SmoothPart
from flockopt.problems.vectors import times, transposed_times


class StackedNewton:
    """A row keeps its factorised Hessian, across calls too, while each step gains a digit or more."""

    def __init__(self, smooth: SmoothPart, start: Array) -> None:
        self._smooth, self._x = smooth, start

    def solve(self, center: Array, slope: Array, penalty: Array) -> tuple[Array, Mask]:
        """The minimisers, and the rows that have not reached theirs."""
        smooth, x, open_rows = self._smooth, self._x, np.ones(len(center), bool)
        if smooth.pose(center, slope, penalty):
            self._factorise(x, open_rows)
        gradient, before, floor = smooth.gradient(x), np.full(len(x), np.inf), np.zeros(len(x))
        for steps in range(60):
            half = transposed_times(smooth.half, gradient)
            decrement = np.vecdot(half, half)
            if steps % 4 == 1:
                floor = smooth.rounding(x, self._x, smooth.gross_gradient(x), self._compliance)
            if steps and (slow := open_rows & (decrement > np.maximum(0.01 * before, floor))).any():
                # The Hessians come for all rows at once, so those that will soon need one take it now.
                self._factorise(x, slow | (open_rows & (decrement > np.maximum(1e-3 * before, floor))))
                half = transposed_times(smooth.half, gradient)
                decrement = np.vecdot(half, half)
            direction = -times(smooth.half, half)
            direction[~open_rows] = 0.0
            open_rows = open_rows & ~(decrement <= floor)
            if not open_rows.any():
                x = x + direction
                break
            descent = decrement
            for _ in range(40):
                gradient = smooth.gradient(x + direction)
                if not (beyond := open_rows & ~(np.vecdot(gradient, direction) <= 0.1 * descent)).any():
                    break
                share = np.where(beyond, 0.5, 1.0)
                direction, descent = direction * share[:, None], descent * share
            x, before = x + direction, decrement
        self._x = x
        return x, open_rows

    def restart(self, rows: Mask, x: Array) -> None:
        """Let these rows go on from another solver's answers."""
        self._x[rows] = x[rows]

    def _factorise(self, x: Array, rows: Mask) -> None:
        self._smooth.factorise(x, rows)
        self._compliance = np.vecdot(self._smooth.half, self._smooth.half)
