"""The loss of a linear classifier with any number of classes."""

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems.batches import SumOverRows
from flockopt.problems.costs import Curvature
from flockopt.problems.vectors import non_negative, numbers, rows_and_targets


class Softmax(SumOverRows):
    """weight·Σ ln Σ_k exp(a·x_k) − a·x_b over the rows a of A, with labels b from 0 to `classes` − 1.

    x is x_0, x_1, … end to end, each with an entry for each column of A.
    """

    kind = "softmax"
    _by_row = ("A", "b", "_is_own")

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        classes: ArrayLike,
        weight: ArrayLike = 1.0,
        *,
        batch: int | None = None,
    ) -> None:
        self.A, self.b = rows_and_targets(A, b)
        self._set_batch(batch)
        self.classes, self.weight = numbers("classes", classes, 0), non_negative("weight", weight, 0)
        count = int(self.classes)
        if count != self.classes or not 2 <= count <= 1e6:
            raise InputError(f"classes: must be a whole number from 2 to a million, not {self.classes:g}")
        if (self.b != np.clip(np.rint(self.b), 0, count - 1)).any():
            raise InputError(f"b: each label must be a whole number from 0 to {count - 1}")
        self.size = count * self.A.shape[1]
        self._is_own = self.b[:, None] == np.arange(count)

    def value(self, x: Array) -> Array:
        fit = self._fit(x)
        margins = fit - (fit * self._is_own).sum(axis=-1, keepdims=True)
        return np.asarray((self.weight * np.logaddexp.reduce(margins, axis=-1)).sum(axis=-1))

    def gradient(self, x: Array) -> Array:
        return self._pulled_back(self._slopes(x), self.A)

    def hessian(self, x: Array) -> Array:
        chances = probabilities(self._fit(x))
        count, width = chances.shape[-1], self.A.shape[-1]
        weighted = (chances[..., None] * self.A[..., None, :]).reshape(*chances.shape[:-1], -1)
        hessian: Array = -(weighted.mT @ weighted)
        bends = _bends(chances)
        for k in range(count):
            own = slice(k * width, (k + 1) * width)
            hessian[..., own, own] = (self.A.mT * bends[..., None, :, k]) @ self.A
        return self.weight[..., None] * hessian

    def curvature(self) -> Curvature:
        return 0.0, (0.5 * self.weight * np.linalg.svd(self.A, compute_uv=False) ** 2)[..., 0]

    def _hessian_diagonal(self, x: Array) -> Array:
        return self._pulled_back(_bends(probabilities(self._fit(x))), self.A**2)

    def _gross_gradient(self, x: Array) -> Array:
        """A slope is as exact as the fits that it comes from, and those are sums too."""
        sizes = np.abs(self.A) @ np.abs(self._by_class(x)).mT
        return self._pulled_back(
            np.abs(self._slopes(x)) * (1 + sizes.max(axis=-1, keepdims=True)), np.abs(self.A)
        )

    def _leads(self, d: Array, tolerance: float) -> Array:
        """How fast each class gains on each row's own along d; 0 where that is within rounding."""
        fit, gross = self._fit(d), np.abs(self.A) @ np.abs(self._by_class(d)).T
        leads = fit - fit[self._is_own][:, None]
        return np.where(np.abs(leads) > tolerance * (gross + gross[self._is_own][:, None]), leads, 0.0)

    def _lead_rows(self, most: int) -> Array:
        """The same as a matrix, for a sample of the rows if all would give more than about `most`."""
        count = self._is_own.shape[1]
        every = slice(None, None, 1 + len(self.A) * (count - 1) // most)
        rows, others = np.nonzero(~self._is_own[every])
        signs = np.eye(count)[others] - self._is_own[every][rows]
        return np.reshape(signs[:, :, None] * self.A[every][rows, None, :], (len(rows), -1))

    def _by_class(self, x: Array) -> Array:
        return x.reshape(*x.shape[:-1], -1, self.A.shape[-1])

    def _fit(self, x: Array) -> Array:
        return self.A @ self._by_class(x).mT

    def _slopes(self, x: Array) -> Array:
        # The others' chances add up to 1 − p without the rounding of that difference.
        others = np.where(self._is_own, 0.0, probabilities(self._fit(x)))
        return np.where(self._is_own, -others.sum(axis=-1, keepdims=True), others)

    def _pulled_back(self, slopes: Array, rows: Array) -> Array:
        return self.weight * (slopes.mT @ rows).reshape(*slopes.shape[:-2], -1)


def probabilities(fit: Array) -> Array:
    """The softmax along the last axis."""
    odds: Array = np.exp(fit - fit.max(axis=-1, keepdims=True))
    odds /= odds.sum(axis=-1, keepdims=True)
    return odds


def _bends(chances: Array) -> Array:
    """p (1 − p), with 1 − p as the sum of the others, which keeps a confident row's Hessian definite."""
    return chances * (chances @ (1.0 - np.eye(chances.shape[-1])))
