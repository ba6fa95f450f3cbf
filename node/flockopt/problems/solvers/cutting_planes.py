"""Users' non-smooth costs, by cutting planes that carry over between calls.

The planes lie below the cost, so the gap between the two at the model's minimiser bounds the error there.
"""

from collections.abc import Sequence

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.confined import Confined
from flockopt.problems.costs import Cost
from flockopt.problems.solvers.errors import NotSolvedError
from flockopt.problems.solvers.lagrangian import Lagrangian
from flockopt.problems.solvers.linear import EPS, Columns
from flockopt.problems.solvers.pieces import Largest, Piece

_WHERE_CURVED = 5e-5
"""A gap of rounding size leaves about its square root in x."""


class CuttingPlanes:
    def __init__(
        self,
        costs: Sequence[tuple[Confined, Columns]],
        smooth: Sequence[tuple[Cost, Columns]],
        pieces: Sequence[Piece],
        start: Array,
    ) -> None:
        self._costs = costs
        self._models = [self._plane(cost, at, start)[0] for cost, at in costs]
        self._rest = Lagrangian(smooth, [*self._models, *pieces])
        self.shortfall = 0.0

    def solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        best, least = center, np.inf
        self.shortfall = _WHERE_CURVED
        for _ in range(300 + 30 * len(center)):
            x = self._rest.solve(center, slope, penalty)
            worst = max(self._refine(index, x) for index in range(len(self._costs)))
            if worst <= 32 * EPS:
                self.shortfall *= any(self._is_curved(index, x) for index in range(len(self._costs)))
                return x
            if worst < least:
                best, least = x, worst
        if least <= 1e-12:
            return best
        raise NotSolvedError("cutting planes do not close in on the non-smooth cost; write it in CVXPY")

    def _is_curved(self, index: int, x: Array) -> bool:
        """Planes that are nearly, and not quite, the tangent at x only approximate the cost there."""
        tangent = self._plane(*self._costs[index], x)[0].matrix
        planes = self._models[index].matrix[self._rest.duals[index] > 0]
        sizes = np.abs(self._models[index].matrix).max(axis=0)
        apart = (np.abs(planes - tangent) / np.where(sizes > 0, sizes, 1.0)).max(axis=1)
        return bool(((apart > 1e-13) & (apart < 1e-3)).any())

    def _refine(self, index: int, x: Array) -> float:
        """Adds the plane at x, and gives the model's gap there as a share of the numbers that make it up."""
        model = self._models[index]
        plane, value = self._plane(*self._costs[index], x)
        heights, shares = model.matrix @ x + model.offset, self._rest.duals[index]
        sizes = model.gross_image(x) + np.abs(model.offset)
        size = float(plane.gross_image(x)[0] + abs(value) + sizes[shares > 0].max())
        # At a kink where the cost is zero, only the planes' pull on x is left to give a size.
        size += self._rest.resolution(model.gross_force(shares))
        gap = (value - float(heights.max())) / size if size else 0.0
        if gap < -1e-6:
            raise NotSolvedError(
                "the cost lies below one of its tangents, so it is not convex or its gradient is wrong"
            )
        if gap > 32 * EPS:
            kept = np.argsort(np.where(shares > 0, -np.inf, -heights), kind="stable")[: 50 + 10 * len(x)]
            self._models[index] = Largest(
                np.r_[model.matrix[kept], plane.matrix], np.r_[model.offset[kept], plane.offset]
            )
            self._rest.replace(index, self._models[index], np.r_[shares[kept], 0.0])
        return gap

    @staticmethod
    def _plane(cost: Confined, at: Columns, x: Array) -> tuple[Largest, float]:
        value, row = float(cost.value(x[at])), np.zeros(len(x))
        row[at] = cost.gradient(x[at])
        if not np.isfinite(value + row.sum()):
            raise NotSolvedError("the cost or its subgradient is not finite inside its set")
        # Lowered by its rounding, so that a plane from far away stays below the cost.
        offset = value - row @ x - 2 * EPS * (abs(value) + np.abs(row) @ np.abs(x))
        return Largest(row[None], np.array([offset])), value
