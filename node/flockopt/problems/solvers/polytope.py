"""Exact projection on linear constraints, by daqp's active-set method, kept warm between calls."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems.solvers.pieces import Interval

MAX_DENSE_VARIABLES = 3000
_FAR = 1e30  # daqp's infinity


class EmptySetError(InputError):
    def __init__(self, message: str = "the set is empty: no point meets all of its constraints") -> None:
        super().__init__(message)


def require_dense(size: int) -> None:
    if size > MAX_DENSE_VARIABLES:
        raise InputError(f"this needs a dense solver: {size} variables are over its {MAX_DENSE_VARIABLES}")


class Polytope:
    def __init__(self, intervals: Sequence[Interval], size: int) -> None:
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        for bounds in intervals:
            if bounds.matrix is None:
                lower, upper = np.maximum(lower, bounds.lower), np.minimum(upper, bounds.upper)
        if (lower > upper).any():
            raise EmptySetError
        rows = [bounds for bounds in intervals if bounds.matrix is not None]
        self._matrices = [bounds.matrix for bounds in rows if bounds.matrix is not None]
        self._lower = np.concatenate([lower, *(bounds.lower for bounds in rows)])
        self._upper = np.concatenate([upper, *(bounds.upper for bounds in rows)])
        self._model: Any = None
        if rows:
            require_dense(size)

    def project(self, x: Array) -> Array:
        if not self._matrices:
            clipped: Array = np.minimum(np.maximum(x, self._lower), self._upper)
            return clipped
        if not np.isfinite(x).all():
            return x
        # A warm start can stall on a degenerate working set, and rounding can defeat the tightest tolerance.
        for tolerance in (None, 1e-12, 1e-9):
            if tolerance or self._model is None:
                self._model = self._fresh_model(x, tolerance or 1e-12)
            self._model.update(f=-x)
            point, _, outcome, _ = self._model.solve()
            if outcome > 0:
                return np.array(point)
        raise EmptySetError

    def _fresh_model(self, x: Array, tolerance: float) -> Any:
        import daqp

        model = daqp.Model()
        model.settings = {"primal_tol": tolerance * max(1.0, float(np.abs(x).max())), "iter_limit": 100_000}
        bounds = (self._upper.clip(-_FAR, _FAR), self._lower.clip(-_FAR, _FAR))
        if model.setup(np.eye(len(x)), -x, np.concatenate(self._matrices), *bounds)[0] < 0:
            raise EmptySetError
        return model
