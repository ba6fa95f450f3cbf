"""The closed form for costs and sets that treat each variable alone."""

from collections.abc import Sequence

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.costs import Cost
from flockopt.problems.solvers.lagrangian import Lagrangian
from flockopt.problems.solvers.linear import Columns
from flockopt.problems.solvers.pieces import Piece, Rows


class Separable(Lagrangian):
    """For a diagonal penalty: a Newton step, shrunk by the l1 weights and clipped to the bounds."""

    @staticmethod
    def fits(smooth: Sequence[tuple[Cost, Columns]], pieces: Sequence[Piece]) -> bool:
        plain = all(type(piece) is Rows and piece.matrix is None for piece in pieces)
        return plain and all(cost._separable for cost, _ in smooth)

    def solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        if penalty.ndim == 2:
            return super().solve(center, slope, penalty)
        zero, curvature, force = np.zeros(len(center)), penalty.copy(), penalty * center - slope
        for cost, at in self._smooth:
            curvature[at] += cost.hessian(zero[at])
            force[at] -= cost.gradient(zero[at])
        x = force / curvature
        for piece in self.pieces:
            assert isinstance(piece, Rows)
            reach = piece.weight / curvature
            x = x.clip(piece.lower, piece.upper) if piece.is_set else x - x.clip(-reach, reach)
        return x
