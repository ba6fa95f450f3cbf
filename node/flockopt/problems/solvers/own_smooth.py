"""Users' smooth costs, by a proximal Newton method that calls them only inside their sets.

Each step hands a quadratic model of them to the solver for everything else, and moves towards its answer.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.confined import Confined
from flockopt.problems.differences import WHOLE_HESSIAN
from flockopt.problems.solvers.errors import NotSolvedError
from flockopt.problems.solvers.linear import EPS, Columns, applied, diagonal_of, summed


class Solver(Protocol):
    shortfall: float
    """The relative error that the last answer may have, where that is more than rounding."""

    def solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        """The minimiser of its costs + slope·x + ½ (x − center)ᵀ penalty (x − center) over its sets."""


class ProximalNewton:
    def __init__(self, costs: Sequence[tuple[Confined, Columns]], rest: Solver, start: Array) -> None:
        """`start` lies in the sets."""
        self._costs, self._rest, self._x = costs, rest, start
        self._gradient: Array | None = None
        self._penalty = np.empty(0)
        is_rough = any(cost.is_rough for cost, _ in costs)
        self._rounding, self._acceptable = (1e-11, 1e-6) if is_rough else (8 * EPS, 1e-9)
        self.shortfall = self._own_shortfall = 1e-9 * is_rough

    def solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        with np.errstate(all="ignore"):
            self._x, self._gradient = self._iterate(center, slope, penalty)
        self.shortfall = max(self._own_shortfall, self._rest.shortfall)
        return self._x

    def _iterate(self, center: Array, slope: Array, penalty: Array) -> tuple[Array, Array]:
        x, gradient = self._x, self._gradient
        if gradient is None:
            x, gradient = self._first(center, slope, penalty)
            self._measure(x, penalty)
        elif penalty is not self._penalty:
            self._use(penalty)
        # A diagonal model is slow however fresh it is.
        is_diagonal = len(x) > WHOLE_HESSIAN
        before, least, is_fresh, stalls = np.inf, np.inf, False, 0
        for steps in range(5000 if is_diagonal else 500):
            target = self._rest.solve(x, slope + gradient + applied(penalty, x - center), self._model)
            step = target - x
            length = float(step @ applied(self._model, step))
            size = float(diagonal_of(self._model) @ (np.abs(x) + 1e-6 * np.abs(self._x)) ** 2)
            if length <= self._rounding**2 * size:
                return x, gradient
            # The rounding inside a user's function is unknown: it shows as steps that stop shrinking.
            is_slow = length > 0.01 * before
            is_small = is_slow and length <= self._acceptable**2 * (size + self._value_at(x))
            stalls, least = (stalls + 1 if is_small and length > 0.9 * least else 0), min(least, length)
            if stalls > (10 if is_diagonal else 1):
                return x, gradient
            if is_slow and not (is_fresh or is_small or (is_diagonal and steps % 10 != 1)):
                self._measure(x, penalty)
                before, least, is_fresh = np.inf, np.inf, True
                continue
            x, gradient = self._moved(x, gradient, target, length, 4 if is_small else 40)
            before, is_fresh = length, False
        raise NotSolvedError(
            "Newton's method does not settle; is the cost convex and smooth, and its gradient right?"
        )

    def _first(self, center: Array, slope: Array, penalty: Array) -> tuple[Array, Array]:
        """The start, unless the slope is infinite there, as that of x·ln x is at 0."""
        x = self._x
        gradient = self._gradient_at(x)
        for _ in range(20):
            if np.isfinite(gradient).all():
                return x, gradient
            inward = np.where(np.isinf(gradient), -np.sign(gradient), np.isnan(gradient))
            width = np.where(x == 0, np.abs(center - x) + np.abs(slope) / diagonal_of(penalty), np.abs(x))
            x = (x + self._rest.solve(x + inward * np.where(width > 0, width, 1.0), 0 * x, penalty)) / 2
            gradient = self._gradient_at(x)
        raise NotSolvedError("the cost has no finite gradient at the start")

    def _value_at(self, x: Array) -> float:
        return sum(abs(float(cost.value(x[at]))) for cost, at in self._costs)

    def _gradient_at(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        for cost, at in self._costs:
            gradient[at] += cost.gradient(x[at])
        return gradient

    def _measure(self, x: Array, penalty: Array) -> None:
        self._hessians = [(cost.hessian(x[at]), at) for cost, at in self._costs]
        self._use(penalty)

    def _use(self, penalty: Array) -> None:
        self._penalty, self._model = penalty, summed(penalty, self._hessians)

    def _moved(
        self, x: Array, gradient: Array, target: Array, length: float, tries: int
    ) -> tuple[Array, Array]:
        """As far towards the target as the slope rises no faster than the model allows."""
        low, high, share, best = 0.0, 1.0, 1.0, (x, gradient)
        for _ in range(tries):
            point = target if share == 1 else x + share * (target - x)
            new = self._gradient_at(point)
            rise = float((new - gradient) @ (target - x))
            if np.isfinite(new).all() and rise <= (1.2 if share == 1 else 1.0) * length:
                low, best = share, (point, new)
                if share == 1 or rise >= 0.2 * length or high - low <= 1e-6 * high:
                    break
            else:
                high = share
            share = (low + high) / 2 if low else high / 4
        return best
