"""An agent's estimate of the network's curvature. A link's penalty is the mean of its two ends'."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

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
        return self.square(self.summed(self.packed()))

    def smooth_share(self) -> Array:
        """From 0, where the stand-in is all, to 1."""
        bend = diagonal(self.bend)
        return np.asarray((bend / (bend + np.exp(self.scale))).mean(axis=1, keepdims=True))

    def where(self, rows: Mask, other: Self) -> "Metric":
        """With the other's values in these rows."""
        if rows.all():
            return other
        pairs = ((other.bend, self.bend), (other.scale, self.scale), (other.shape, self.shape))
        return Metric(*(np.where(rows, new.T, old.T).T for new, old in pairs))

    def averaged(self, theirs: Array, links: Links, counted: Mask, own_weight: Array) -> "Metric":
        """With the neighbours', packed. The scale's mean is geometric, as a first guess may be far off."""
        total = self.packed() * own_weight[:, None] + links.sum(theirs, counted)
        return self.unpacked(total / (own_weight + links.sum(counted))[:, None])

    def refreshed(self, mean: "Metric", hessian: Array) -> "Metric":
        """Mostly the neighbourhood's mean, since one agent's Hessian is often singular."""
        parts = ((hessian, mean.bend), (self.scale, mean.scale), (self.shape, mean.shape))
        return Metric(*(_OWN_SHARE * own + (1 - _OWN_SHARE) * theirs for own, theirs in parts))

    def coarse(self) -> "Metric":
        """To a few per cent in every direction, which is as good a penalty, and compresses far better."""
        scale = np.rint(8 * self.scale) / 8
        if not self.whole:
            return Metric(shortened(self.bend, 2), scale, self.shape)
        return Metric(_coarse(self.bend), scale, _coarse(self.shape))

    def packed(self) -> Array:
        """The scale, and then the diagonal or both matrices' upper triangles."""
        if not self.whole:
            return np.concatenate((self.scale, self.bend), axis=1)
        cells = _triangle(self.scale.shape[1]).cells
        halves = [each.reshape(len(each), -1).take(cells, axis=1) for each in (self.bend, self.shape)]
        return np.concatenate((self.scale, *halves), axis=1)

    def unpacked(self, values: Array) -> "Metric":
        """A metric like this one."""
        scale, bend, shape = self._parts(values)
        return Metric(self.square(bend), scale, self.square(shape))

    def summed(self, values: Array) -> Array:
        """The matrices of packed metrics like this one, as upper triangles or diagonals."""
        scale, bend, shape = self._parts(values)
        if not self.whole:
            return bend + np.exp(scale)
        triangle, roots = _triangle(scale.shape[1]), np.exp(scale / 2)
        total: Array = roots.take(triangle.rows, axis=1)
        total *= roots.take(triangle.columns, axis=1)
        total *= shape
        total += bend
        total *= triangle.lift
        return total

    def square(self, triangles: Array) -> Array:
        """Whole symmetric matrices; diagonals stay as they are."""
        return triangles.take(_triangle(self.scale.shape[1]).places, axis=1) if self.whole else triangles

    def _parts(self, values: Array) -> tuple[Array, Array, Array]:
        size = self.scale.shape[1]
        end = size + (size * (size + 1) // 2 if self.whole else size)
        return values[:, :size], values[:, size:end], values[:, end:]


class _Triangle(NamedTuple):
    rows: Indices
    columns: Indices
    cells: Indices
    """Each entry's place in the flattened matrix."""
    places: Indices
    """For each cell of the matrix, its place in the triangle."""
    lift: Array


@lru_cache(maxsize=8)
def _triangle(size: int) -> _Triangle:
    i, j = np.triu_indices(size)
    places = np.empty((size, size), np.int64)
    places[i, j] = places[j, i] = np.arange(len(i))
    return _Triangle(i, j, i * size + j, places, 1 + _FLOOR * (i == j))


def _coarse(matrices: Array) -> Array:
    """With only the digits that the softest direction needs: at worst, rounding changes it by a quarter."""
    if not np.isfinite(matrices).all():
        return matrices
    roots = np.sqrt(diagonal(matrices).clip(0))
    sizes, unfelt = roots[:, :, None] * roots[:, None, :], (roots == 0)[:, :, None] * np.eye(roots.shape[1])
    least = np.linalg.eigvalsh(matrices / np.where(sizes > 0, sizes, np.inf) + unfelt)[:, :1, None]
    _, power = np.frexp(sizes * least / (4 * roots.shape[1]))
    return np.where(
        (least > 1e-13) & (sizes > 0), np.ldexp(np.rint(np.ldexp(matrices, -power)), power), matrices
    )


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, 1, 2) if matrices.ndim == 3 else matrices
