"""Convex costs of the rows of A x: the losses of learning, and their kin."""

import abc

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems.batches import SumOverRows
from flockopt.problems.costs import Cost, Curvature
from flockopt.problems.solvers import pieces
from flockopt.problems.terms import Builtin
from flockopt.problems.vectors import (
    common_size,
    non_negative,
    numbers,
    rows_and_targets,
    times,
    transposed_times,
)


class RowLoss(SumOverRows):
    """weight·Σ loss(a·x, b) over the rows a of A."""

    _bend_range: tuple[float, float] = (0.0, 0.0)
    """The least and greatest second derivative of the loss."""

    def __init__(
        self, A: ArrayLike, b: ArrayLike, weight: ArrayLike = 1.0, *, batch: int | None = None
    ) -> None:
        self.A, self.b = rows_and_targets(A, b)
        self._set_batch(batch)
        self.weight = non_negative("weight", weight, 0)
        self.size = self.A.shape[1]

    @abc.abstractmethod
    def _loss(self, fit: Array) -> Array: ...

    @abc.abstractmethod
    def _slope(self, fit: Array) -> Array: ...

    def _bend(self, fit: Array) -> Array:
        return np.full_like(fit, self._bend_range[1])

    def value(self, x: Array) -> Array:
        return np.asarray((self.weight * self._loss(times(self.A, x))).sum(axis=-1))

    def gradient(self, x: Array) -> Array:
        return transposed_times(self.A, self.weight * self._slope(times(self.A, x)))

    def hessian(self, x: Array) -> Array:
        bends = self.weight * self._bend(times(self.A, x))
        return (self.A.swapaxes(-1, -2) * bends[..., None, :]) @ self.A

    def _hessian_diagonal(self, x: Array) -> Array:
        return transposed_times(self.A**2, self.weight * self._bend(times(self.A, x)))

    def _gross_gradient(self, x: Array) -> Array:
        return transposed_times(np.abs(self.A), self.weight * np.abs(self._slope(times(self.A, x))))

    def curvature(self) -> Curvature:
        squares = self.weight * np.linalg.svd(self.A, compute_uv=False) ** 2
        tall = self.A.shape[-2] >= self.A.shape[-1]
        return self._bend_range[0] * tall * squares[..., -1], self._bend_range[1] * squares[..., 0]

    def _batch_curvature(self) -> Array:
        """The most that one row adds to a batch's curvature, beyond what it adds to the whole cost's."""
        count = self.A.shape[-2]
        steepest = (self.weight * np.vecdot(self.A, self.A)).max(axis=-1)
        return np.asarray(self._bend_range[1] * steepest * (count / (self.batch or count) - 1))


class LeastSquares(RowLoss):
    """½ weight·‖A x − b‖²."""

    kind = "least-squares"
    _bend_range = (1.0, 1.0)
    _quadratic = True

    def _loss(self, fit: Array) -> Array:
        return 0.5 * (fit - self.b) ** 2

    def _slope(self, fit: Array) -> Array:
        return fit - self.b


class Huber(RowLoss):
    """Least squares for residuals up to `delta`, and linear beyond."""

    kind = "huber"
    _bend_range = (0.0, 1.0)

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        delta: ArrayLike = 1.0,
        weight: ArrayLike = 1.0,
        *,
        batch: int | None = None,
    ) -> None:
        super().__init__(A, b, weight, batch=batch)
        self.delta = non_negative("delta", delta, 0)

    def _loss(self, fit: Array) -> Array:
        slope = self._slope(fit)
        return slope * (fit - self.b - slope / 2)

    def _slope(self, fit: Array) -> Array:
        return np.minimum(np.maximum(fit - self.b, -self.delta), self.delta)

    def _bend(self, fit: Array) -> Array:
        return (np.abs(fit - self.b) < self.delta).astype(float)


class Classifier(RowLoss):
    def __init__(
        self, A: ArrayLike, b: ArrayLike, weight: ArrayLike = 1.0, *, batch: int | None = None
    ) -> None:
        super().__init__(A, b, weight, batch=batch)
        if (np.abs(self.b) != 1).any():
            raise InputError("b: each label must be 1 or -1")

    def _gross_gradient(self, x: Array) -> Array:
        """Each slope can reach 1, and is rounded like 1 however small it is."""
        return np.asarray(self.weight * np.abs(self.A).sum(axis=-2))


class Logistic(Classifier):
    """weight·Σ ln(1 + exp(−b a·x)), with labels b of ±1."""

    kind = "logistic"
    _bend_range = (0.0, 0.25)

    def _loss(self, fit: Array) -> Array:
        return np.logaddexp(0.0, -self.b * fit)

    def _slope(self, fit: Array) -> Array:
        return 0.5 * (np.tanh(0.5 * fit) - self.b)  # Unlike exp, tanh cannot overflow.

    def _bend(self, fit: Array) -> Array:
        bend: Array = 0.25 * (1.0 - np.tanh(0.5 * fit) ** 2)
        return bend


class Hinge(Classifier):
    """weight·Σ max(0, 1 − b a·x), with labels b of ±1."""

    kind = "hinge"
    smooth = False
    # Over many rows the kinks blur into about the logistic loss's curvature, which is what a step feels.
    _bend_range = (0.0, 0.25)

    def _loss(self, fit: Array) -> Array:
        return np.maximum(0.0, 1.0 - self.b * fit)

    def _slope(self, fit: Array) -> Array:
        return -self.b * (self.b * fit < 1.0)

    def _piece(self) -> pieces.Piece:
        return pieces.Rows(self.b[:, None] * self.A, 1.0, np.inf, self.weight)

    def _blurred(self) -> RowLoss:
        """A loss with the curvature that the kinks have when each is spread over margins of 1 ± 0.25."""
        blurred = Huber.__new__(Huber)
        vars(blurred).update(vars(self), delta=np.array(0.25), weight=2 * self.weight)
        return blurred


class MaxAffine(Cost, Builtin):
    """The largest entry of A x + b. At a tie, the subgradient is the first such row."""

    kind = "max-affine"
    smooth = False

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.A, self.b = rows_and_targets(A, b)
        self.size = self.A.shape[1]

    def value(self, x: Array) -> Array:
        return np.asarray((times(self.A, x) + self.b).max(axis=-1))

    def gradient(self, x: Array) -> Array:
        top = (times(self.A, x) + self.b).argmax(axis=-1)
        row: Array = self.A[top] if x.ndim == 1 else self.A[np.arange(len(x)), top]
        return row

    def _gross_gradient(self, x: Array) -> Array:
        return np.asarray(np.abs(self.A).max(axis=-2))

    def _piece(self) -> pieces.Piece:
        return pieces.Largest(self.A, self.b)


class Quartic(RowLoss):
    """Σ weight·(e⁴·quartic + e²·quadratic + constant) over the entries e of A x − b.

    Its curvature has no bound, so `reach` says how large e can get on the agent's set.
    """

    kind = "quartic"

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        quartic: ArrayLike,
        quadratic: ArrayLike = 0.0,
        constant: ArrayLike = 0.0,
        weight: ArrayLike = 1.0,
        reach: ArrayLike = 1.0,
    ) -> None:
        super().__init__(A, b)
        self.weight = non_negative("weight", weight, 0, 1)
        common_size(b=self.b, weight=self.weight)
        self.quartic, self.quadratic = (
            non_negative("quartic", quartic, 0),
            non_negative("quadratic", quadratic, 0),
        )
        self.constant, self.reach = numbers("constant", constant, 0), non_negative("reach", reach, 0)

    def _loss(self, fit: Array) -> Array:
        square = (fit - self.b) ** 2
        return (self.quartic * square + self.quadratic) * square + self.constant

    def _slope(self, fit: Array) -> Array:
        return (4 * self.quartic * (fit - self.b) ** 2 + 2 * self.quadratic) * (fit - self.b)

    def _bend(self, fit: Array) -> Array:
        return 12 * self.quartic * (fit - self.b) ** 2 + 2 * self.quadratic

    def curvature(self) -> Curvature:
        rows = self.A * np.sqrt(self.weight * self._bend(self.b + self.reach))[..., None]
        return 0.0, np.linalg.svd(rows, compute_uv=False)[..., 0] ** 2
