"""An agent's estimate of the network's curvature. A link's penalty is the mean of its two ends'."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from flockopt.arrays import Array, Indices, Mask, shortened
from flockopt.problems.links import Links

_FLOOR = 1e-11
"""Of the diagonal, which keeps the matrix definite."""
_OWN_SHARE = 0.25


@dataclass(slots=True)
class Metric:
    """`bend` plus a stand-in for the curvature that lies in kinks and sets. Each has a row for each holder.

    The matrices are whole, or else `bend` is a diagonal and `shape` is empty.
    """

    bend: Array
    """The mean Hessian of the smooth costs."""
    scale: Array
    """The logarithm of the stand-in's diagonal."""
    shape: Array
    """The stand-in, scaled to a unit diagonal."""

    @property
    def whole(self) -> bool:
        return self.bend.ndim == 3

    def matrix(self) -> Array:
        if not self.whole:
            return self.bend + np.exp(self.scale)
        roots = np.exp(self.scale / 2)
        matrix: Array = self.bend + self.shape * roots[:, :, None] * roots[:, None, :]
        return matrix * (1 + _FLOOR * np.eye(roots.shape[1]))

    def smooth_share(self) -> Array:
        """From 0, where the stand-in is all, to 1."""
        bend = diagonal(self.bend)
        return np.asarray((bend / (bend + np.exp(self.scale))).mean(axis=1, keepdims=True))

    def rows(self, rows: Indices) -> "Metric":
        return Metric(self.bend[rows], self.scale[rows], self.shape[rows])

    def where(self, rows: Mask, other: Self) -> "Metric":
        """With the other's values in these rows."""
        return self if not rows.any() else self.replaced(rows, other.rows(np.flatnonzero(rows)))

    def replaced(self, rows: Mask, new: "Metric") -> "Metric":
        changed = Metric(self.bend.copy(), self.scale.copy(), self.shape.copy())
        changed.bend[rows], changed.scale[rows], changed.shape[rows] = new.bend, new.scale, new.shape
        return changed

    def averaged(self, theirs: "Metric", links: Links, counted: Mask, own_weight: Array) -> "Metric":
        """With the neighbours'. The scale's mean is geometric, as its first guess may be far off."""
        total = own_weight + links.sum(counted.astype(float))

        def mean(own: Array, others: Array) -> Array:
            return np.asarray(((own.T * own_weight + links.sum((others.T * counted).T).T) / total).T)

        return Metric(
            mean(self.bend, theirs.bend), mean(self.scale, theirs.scale), mean(self.shape, theirs.shape)
        )

    def refreshed(self, mean: "Metric", hessian: Array) -> "Metric":
        """Mostly the neighbourhood's mean, since one agent's Hessian is often singular."""
        parts = ((hessian, mean.bend), (self.scale, mean.scale), (self.shape, mean.shape))
        return Metric(*(_OWN_SHARE * own + (1 - _OWN_SHARE) * theirs for own, theirs in parts))

    def coarse(self) -> "Metric":
        """A diagonal one to a few per cent, which is as good a penalty and compresses to a byte a value."""
        if self.whole:
            return self
        return Metric(shortened(self.bend, 2), np.rint(8 * self.scale) / 8, self.shape)

    def packed(self) -> Array:
        """The scale, and then the diagonal or both matrices' upper triangles."""
        if not self.whole:
            return np.hstack((self.scale, self.bend))
        i, j = np.triu_indices(self.scale.shape[1])
        return np.hstack((self.scale, self.bend[:, i, j], self.shape[:, i, j]))

    def unpacked(self, values: Array) -> "Metric":
        """A metric like this one."""
        size = self.scale.shape[1]
        if not self.whole:
            return Metric(values[:, size:], values[:, :size], np.zeros((len(values), 0)))
        i, j = np.triu_indices(size)
        matrices = np.empty((2, len(values), size, size))
        matrices[:, :, i, j] = matrices[:, :, j, i] = np.split(values[:, size:], 2, axis=1)
        return Metric(matrices[0], values[:, :size], matrices[1])


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, 1, 2) if matrices.ndim == 3 else matrices
