"""Many agents' absolute values, hinges, linear constraints and balls, as one stack of kinks."""

from collections.abc import Sequence

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.solvers.linear import EPS
from flockopt.problems.solvers.pieces import InBall, Piece, Rows
from flockopt.problems.vectors import times, transposed_times


def count_kinks(pieces: Sequence[Piece], size: int) -> int | None:
    """At the most; None if the pieces are not all rows, beside at most one ball."""
    rows = [piece for piece in pieces if type(piece) is Rows]
    balls = [piece for piece in pieces if type(piece) is InBall and piece.matrix is None and piece.radius > 0]
    if len(rows) + min(len(balls), 1) < len(pieces):
        return None
    return sum(2 * size if piece.matrix is None else len(piece.matrix) for piece in rows) + len(balls)


class Kinks:
    """A kink's cost has the slope `low` while its gap, normal·x − level, is negative, and then `high`.

    An infinite slope makes it a constraint. Each agent's list is padded with kinks that are never reached,
    at least one, and ends with a place for its ball, whose normal is that at the last x given to `gaps`.
    """

    def __init__(self, pieces: Sequence[Sequence[Piece]], size: int) -> None:
        tables = [[_table(piece, size) for piece in own if isinstance(piece, Rows)] for own in pieces]
        shape = len(pieces), 2 + max(sum(map(len, own)) for own in tables)
        stack = np.tile(np.r_[1.0, 0.0, 0.0, -1.0, np.zeros(size)], (*shape, 1))
        self._center, self._box = np.zeros((len(pieces), size)), np.full((2, len(pieces), size), np.inf)
        self._box[0] = -np.inf
        for row, own in enumerate(pieces):
            if tables[row]:
                stack[row, : sum(map(len, tables[row]))] = np.concatenate(tables[row])
            for piece in own:
                if isinstance(piece, InBall):
                    stack[row, -1, :3], self._center[row] = (piece.radius, 0.0, np.inf), piece.center
                elif isinstance(piece, Rows) and piece.is_set and piece.matrix is None:
                    self._box[0, row], self._box[1, row] = piece.lower, piece.upper
        self.level, self.low, self.high = (stack[..., at].copy() for at in range(3))
        self.column = stack[..., 3].astype(int)
        """The variable of a kink that has only one; else −1."""
        self.normals = stack[..., 4:].copy()
        self.rise = self.high - self.low
        self.has_ball: Mask = np.isinf(self.high[:, -1])
        self.any_ball = bool(self.has_ball.any())
        self._absolute, self._absolute_level = np.abs(self.normals), np.abs(self.level)

    def gaps(self, x: Array) -> Array:
        if self.any_ball:
            distance = self.distances(x)
            self.normals[:, -1] = (x - self._center) / np.where(distance > 0, distance, np.inf)[:, None]
            self._absolute[:, -1] = np.abs(self.normals[:, -1])
        gaps: Array = times(self.normals, x) - self.level
        if self.any_ball:
            gaps[:, -1] = distance - self.level[:, -1]
        return gaps

    def rates(self, x: Array, gaps: Array, direction: Array) -> Array:
        """How much each gap grows over the whole step."""
        rates = times(self.normals, direction)
        if self.any_ball:
            rates[:, -1] = self.distances(x + direction) - self.level[:, -1] - gaps[:, -1]
        return rates

    def distances(self, x: Array) -> Array:
        """From the ball's centre; 0 without one."""
        offset = x - self._center
        return np.asarray(np.sqrt(np.vecdot(offset, offset)) * self.has_ball)

    def rounding(self, x: Array) -> Array:
        """Of each gap."""
        return np.asarray(8 * EPS * (times(self._absolute, np.abs(x)) + self._absolute_level))

    def force(self, pull: Array) -> Array:
        return transposed_times(self.normals, pull)

    def gross_force(self, pull: Array) -> Array:
        return transposed_times(self._absolute, np.abs(pull))

    def clipped(self, x: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(x, self._box[0]), self._box[1]))


def _table(piece: Rows, size: int) -> Array:
    """A line for each kink: its level, its two slopes, its column and its normal."""
    normals = np.eye(size) if piece.matrix is None else piece.matrix
    zeros = np.zeros(len(normals))
    lower, upper, weight = zeros + piece.lower, zeros + piece.upper, zeros + piece.weight
    column = np.arange(size) if piece.matrix is None else zeros - 1
    matters, is_one = (weight > 0) & normals.any(axis=1), lower == upper
    below = np.column_stack((lower, -weight, np.where(is_one, weight, 0.0), column, normals))
    above = np.column_stack((upper, zeros, weight, column, normals))
    return np.concatenate(
        (below[matters & np.isfinite(lower)], above[matters & np.isfinite(upper) & ~is_one])
    )
