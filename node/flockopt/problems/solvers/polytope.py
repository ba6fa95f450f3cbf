"""Projection on linear constraints, by daqp's active-set method, kept warm between calls."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.solvers.linear import require_dense
from flockopt.problems.solvers.pieces import Rows

_FAR = 1e30  # daqp's infinity


class Polytope:
    """daqp's tolerances are absolute. So it works in the point's own scale, and each answer is checked."""

    def __init__(self, constraints: Sequence[Rows], size: int) -> None:
        """At most one of the constraints has a matrix, and at most one has none."""
        require_dense(size)
        bounds = next((each for each in constraints if each.matrix is None), Rows(None, -np.inf, np.inf))
        rows = next(each for each in constraints if each.matrix is not None)
        assert rows.matrix is not None
        lengths = np.linalg.norm(rows.matrix, axis=1)
        lengths = np.where(lengths > 0, lengths, 1.0)
        self._matrix, self._bounds = rows.matrix / lengths[:, None], bounds
        self._absolute = np.abs(self._matrix)
        self._lower = np.r_[np.broadcast_to(bounds.lower, size), rows.lower / lengths]
        self._upper = np.r_[np.broadcast_to(bounds.upper, size), rows.upper / lengths]
        self._model: Any = None
        self._scale = 0.0

    def project(self, x: Array) -> Array | None:
        """None if daqp does not find the projection."""
        image = np.concatenate([x, self._matrix @ x])
        outside = float(np.maximum(self._lower - image, image - self._upper).max())
        if outside <= 0:
            return x
        scale = max(outside, float(np.abs(x).max()))
        # A warm start can stall on a degenerate working set.
        for fresh in (False, True) if self._scale / 30 < scale < self._scale * 30 else (True,):
            if fresh and not self._set_up(x, scale):
                return None
            self._model.update(f=-x / self._scale)
            found, _, outcome, details = self._model.solve()
            point = np.minimum(np.maximum(found * self._scale, self._bounds.lower), self._bounds.upper)
            if outcome > 0 and self._is_projection(x, point, details["lam"] * self._scale):
                return np.asarray(point)
        return None

    def _set_up(self, x: Array, scale: float) -> bool:
        import daqp

        self._model, self._scale = daqp.Model(), 2.0 ** round(np.log2(scale))
        self._model.settings = {"primal_tol": 1e-13, "iter_limit": 100_000}
        bounds = [(bound / self._scale).clip(-_FAR, _FAR) for bound in (self._upper, self._lower)]
        if self._model.setup(np.eye(len(x)), -x / self._scale, self._matrix, *bounds)[0] < 0:
            self._scale = 0.0
        return self._scale > 0

    def _is_projection(self, x: Array, point: Array, pulls: Array) -> bool:
        """The optimality conditions, each against the size of its own terms."""
        own, rows = pulls[: len(x)], pulls[len(x) :]
        gross = np.abs(x) + np.abs(point)
        image = np.concatenate([point, self._matrix @ point])
        allowed = 1e-11 * np.concatenate([gross, self._absolute @ gross])
        below, above = self._lower - image, image - self._upper
        off = np.where(pulls > 0, np.abs(above), np.where(pulls < 0, np.abs(below), 0.0))
        force = np.abs(point - x + own + rows @ self._matrix)
        return bool(
            (np.maximum(np.maximum(below, above), off) <= allowed).all()
            and (force <= 1e-11 * (gross + np.abs(rows) @ self._absolute)).all()
        )
