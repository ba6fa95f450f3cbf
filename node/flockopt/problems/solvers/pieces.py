"""Non-smooth costs and sets in the form h(A x) that the augmented Lagrangian method takes.

A piece is anchored at a point x, with a multiplier and a stiffness σ. It then gives the new multiplier, or
pull, for a move A δ from there. Working in the move keeps the pull's digits however large σ is.
"""

import abc
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.solvers.errors import EmptySetError
from flockopt.problems.solvers.linear import EPS, Columns, require_dense

Bend = tuple[Array | float, Array | None]
"""A second derivative in x: a diagonal, and rows R for RᵀR."""


class Piece(abc.ABC):
    matrix: Array | None = None
    """A, or None for the identity."""
    is_set = False
    noise = 0.0
    """The rounding of a pull that is not worked out in the move, as a share of σ·size."""
    fallback: "Piece | None" = None
    """For a piece that rests on a guess: what takes its place if a solve fails."""
    size: Array | float
    """The size of the numbers that make up A x at the anchor, which sets its rounding."""

    def image(self, x: Array) -> Array:
        return x if self.matrix is None else self.matrix @ x

    def force(self, pull: Array) -> Array:
        return pull if self.matrix is None else pull @ self.matrix

    def gross_force(self, pull: Array) -> Array:
        return np.abs(pull) if self.matrix is None else np.abs(pull) @ self._absolute

    def gross_image(self, x: Array) -> Array:
        return np.abs(x) if self.matrix is None else self._absolute @ np.abs(x)

    @cached_property
    def _absolute(self) -> Array:
        assert self.matrix is not None
        return np.abs(self.matrix)

    def stiffness(self, compliance: Array) -> Array | float:
        """The σ that matches the smooth part, given how far each row yields to a unit pull."""
        return 1.0 / float(compliance.mean())

    def anchor(self, x: Array, dual: Array, sigma: Array | float) -> None:
        self.dual, self.sigma = dual, sigma
        self._anchor(self.image(x), self.gross_image(x))

    @abc.abstractmethod
    def _anchor(self, image: Array, gross: Array) -> None: ...

    @abc.abstractmethod
    def pull(self, move: Array) -> Array: ...

    @abc.abstractmethod
    def bend(self, move: Array, pull: Array) -> Bend: ...

    def pattern(self, move: Array, pull: Array) -> bytes | None:
        """Equal where the bend is equal, at one σ; None where the piece is curved."""
        return None

    def kinks(self, move: Array, direction: Array) -> Array:
        """The multiples of a direction at which the bend changes, as far as they are known."""
        return np.empty(0)

    def settled(self, x: Array, pull: Array) -> Array:
        """A solution, with the rounding removed that is easy to remove."""
        return x

    def _mapped(self, diagonal: float, rows: Array | None) -> Bend:
        """From the piece's own variables, which `matrix` can only select, to all."""
        if self.matrix is None:
            return diagonal, rows
        return diagonal * self.matrix.sum(axis=0), None if rows is None else rows @ self.matrix


def _snapped(gap: Array, size: Array | float) -> Array:
    """Rounding must not make constraints that meet at one point contradict each other."""
    return np.where(np.abs(gap) <= 2 * EPS * size, 0.0, gap)


class Rows(Piece):
    """For each row, nothing between `lower` and `upper`, and a slope of `weight` beyond them.

    That is a constraint, for an infinite weight, and otherwise an absolute value or a hinge.
    """

    def __init__(
        self, matrix: Array | None, lower: Array | float, upper: Array | float, weight: Array | float = np.inf
    ) -> None:
        self.matrix, self.lower, self.upper, self.weight = matrix, lower, upper, weight
        self.is_set = bool(np.isinf(weight).all())

    def stiffness(self, compliance: Array) -> Array:
        return 1.0 / np.where(compliance > 0, compliance, 1.0)

    def _anchor(self, image: Array, gross: Array) -> None:
        self.size = gross
        self._low = self.dual + self.sigma * _snapped(image - self.lower, gross)
        self._high = self.dual + self.sigma * _snapped(image - self.upper, gross)

    def pull(self, move: Array) -> Array:
        push = self.sigma * move
        unbounded = np.minimum(self._low + push, 0.0) + np.maximum(self._high + push, 0.0)
        pull: Array = (
            unbounded if self.is_set else np.minimum(np.maximum(unbounded, -self.weight), self.weight)
        )
        return pull

    def _held(self, pull: Array) -> Mask:
        held: Mask = (pull != 0) | (self.lower == self.upper)
        return held if self.is_set else held & (np.abs(pull) < self.weight)

    def pattern(self, move: Array, pull: Array) -> bytes:
        return self._held(pull).tobytes()

    def bend(self, move: Array, pull: Array) -> Bend:
        held = self._held(pull)
        if self.matrix is None:
            return np.where(held, self.sigma, 0.0), None
        return 0.0, self.matrix[held] * np.sqrt(np.asarray(self.sigma)[held])[:, None]

    def kinks(self, move: Array, direction: Array) -> Array:
        low, high = self._low + self.sigma * move, self._high + self.sigma * move
        edges = [low, high] if self.is_set else [low, high, low + self.weight, high - self.weight]
        return np.ravel(np.array(edges) / (-self.sigma * direction))

    def settled(self, x: Array, pull: Array) -> Array:
        if self.matrix is not None:
            return x
        x = np.where(self._held(pull), np.where(pull > 0, self.upper, self.lower), x)
        return x.clip(self.lower, self.upper) if self.is_set else x


class InBall(Piece):
    is_set = True

    def __init__(self, center: Array, radius: float) -> None:
        self.center, self.radius = center, radius

    def _anchor(self, image: Array, gross: Array) -> None:
        self._offset = image - self.center
        self._length = float(np.sqrt(self._offset @ self._offset))
        self.size = self.radius + (
            float(np.abs(self._offset) @ gross) / self._length if self._length else 0.0
        )
        self._gap = float(_snapped(np.array(self._length - self.radius), self.size))

    def _outward(self, move: Array) -> tuple[Array, float, float]:
        shift = move + self.dual / self.sigma
        point = self._offset + shift
        length = float(np.sqrt(point @ point))
        growth = float((point + self._offset) @ shift) / (length + self._length) if length else -self._length
        return point, length, self._gap + growth

    def pull(self, move: Array) -> Array:
        point, length, excess = self._outward(move)
        return point * (self.sigma * excess / length if excess > 0 and length else 0.0)

    def pattern(self, move: Array, pull: Array) -> bytes | None:
        return None if pull.any() else b""

    def bend(self, move: Array, pull: Array) -> Bend:
        point, length, excess = self._outward(move)
        if not (excess > 0 and length):
            return 0.0, None
        normal = point[None] * (np.sqrt(self.sigma * self.radius / length) / length)
        return self._mapped(float(self.sigma * excess / length), normal)


class Distance(Piece):
    """weight·‖A x − center‖."""

    def __init__(self, center: Array, weight: float) -> None:
        self.center, self.weight = center, weight

    def _anchor(self, image: Array, gross: Array) -> None:
        self.size = gross
        self._push = self.dual + self.sigma * _snapped(image - self.center, gross)

    def pull(self, move: Array) -> Array:
        push = self._push + self.sigma * move
        length = float(np.sqrt(push @ push))
        return push if length <= self.weight else push * (self.weight / length)

    def bend(self, move: Array, pull: Array) -> Bend:
        push = self._push + self.sigma * move
        length = float(np.sqrt(push @ push))
        if length <= self.weight:
            return self._mapped(float(self.sigma) if self.weight else 0.0, None)
        require_dense(len(push))
        across = np.eye(len(push)) - np.outer(push / length, push / length)
        return self._mapped(0.0, across * np.sqrt(self.sigma * self.weight / length))

    def kinks(self, move: Array, direction: Array) -> Array:
        push, rate = self._push + self.sigma * move, self.sigma * direction
        nearest = -(push @ rate) / (rate @ rate)
        return np.asarray(nearest + np.array([-1, 0, 1]) * self.weight / np.sqrt(rate @ rate))


class Largest(Piece):
    """max(A x + offset). Its pull is a share for each row."""

    matrix: Array

    def __init__(self, matrix: Array, offset: Array) -> None:
        self.matrix, self.offset = matrix, offset

    def stiffness(self, compliance: Array) -> float:
        return 1.0 / float(compliance.max()) if compliance.any() else 1.0

    def _anchor(self, image: Array, gross: Array) -> None:
        values, sizes = image + self.offset, gross + np.abs(self.offset)
        top = values.argmax()
        self.size = sizes + sizes[top]
        self._push = self.dual + self.sigma * _snapped(values - values[top], self.size)

    def pull(self, move: Array) -> Array:
        push = self._push + self.sigma * move
        return onto_simplex(push - push.max(), 1.0)

    def pattern(self, move: Array, pull: Array) -> bytes:
        return (pull > 0).tobytes()

    def bend(self, move: Array, pull: Array) -> Bend:
        top = self.matrix[pull > 0]
        return 0.0, (top - top.mean(axis=0)) * np.sqrt(self.sigma)

    def kinks(self, move: Array, direction: Array) -> Array:
        push, pull = self._push + self.sigma * move, self.pull(move)
        rate = self.sigma * (direction - direction[pull > 0].mean())
        meeting = ((push - pull)[pull.argmax()] - push) / rate
        rising = rate > 0
        return np.concatenate([meeting, meeting[rising] + 2 / rate[rising]])


def merged(placed: Sequence[tuple[Piece, Columns]], size: int) -> list[Piece]:
    """The pieces on all `size` variables, with like rows joined: bounds come last, and rows before them."""
    lower, upper, weight = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
    pieces: list[Piece] = []
    rows: dict[bool, list[Rows]] = {False: [], True: []}
    for piece, at in placed:
        if type(piece) is Rows and piece.matrix is None:
            if piece.is_set:
                lower[at], upper[at] = np.maximum(lower[at], piece.lower), np.minimum(upper[at], piece.upper)
            else:
                weight[at] += piece.weight
            continue
        if not isinstance(at, slice):
            own = np.eye(len(at)) if piece.matrix is None else piece.matrix
            piece.matrix = np.zeros((len(own), size))
            piece.matrix[:, at] = own
        if type(piece) is Rows:
            rows[piece.is_set].append(piece)
        else:
            pieces.append(piece)
    if (lower > upper).any():
        raise EmptySetError
    pieces += [_joined(alike) for alike in rows.values() if alike]
    if weight.any():
        pieces.append(Rows(None, 0.0, 0.0, weight))
    if np.isfinite(lower).any() or np.isfinite(upper).any():
        pieces.append(Rows(None, lower, upper))
    return pieces


def _joined(parts: Sequence[Rows]) -> Rows:
    matrices = [part.matrix for part in parts if part.matrix is not None]
    columns = [
        np.concatenate(
            [np.broadcast_to(getattr(p, name), len(m)) for p, m in zip(parts, matrices, strict=True)]
        )
        for name in ("lower", "upper", "weight")
    ]
    return Rows(np.concatenate(matrices), *columns)


def onto_simplex(v: Array, total: Array | float) -> Array:
    sums = np.cumsum(np.sort(v, axis=-1)[..., ::-1], axis=-1)
    level = ((sums - total) / np.arange(1, v.shape[-1] + 1)).max(axis=-1, keepdims=True)
    projected: Array = np.maximum(v - level, 0.0)
    return projected
