"""An active-set method for many agents at once, if they have smooth built-in costs and `Kinks`.

Some kinks are held at a gap of zero, and the others pull with the slope of their side. A Newton step along
the held ones passes kinks for as long as the cost falls, and holds the one that stops it. After a step that
met none, kinks whose pull has left its range are let go. From round to round the held kinks rarely change.

The steps prove nothing: a row is solved only once its optimality conditions hold to rounding.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from flockopt.arrays import Array, Indices, Mask
from flockopt.problems.solvers.errors import NotSolvedError
from flockopt.problems.solvers.kinks import Kinks
from flockopt.problems.solvers.smooth_part import SmoothPart
from flockopt.problems.vectors import times, transposed_times

_MOST_DEPENDENCE = 1e10
_LONGEST_REST = 63
"""A row that was not solved sits out 1, 3, 7, ... solves, so a problem that does not suit costs little."""


class _Face:
    """Newton's equations along the held kinks, whose lists are padded to one length."""

    def __init__(self, half: Array, kinks: Kinks, held: Mask) -> None:
        rows, count = np.arange(len(held))[:, None], max(1, held.sum(axis=1).max())
        self.at = rows, np.argsort(~held, axis=1, kind="stable")[:, :count]
        self.used = used = held[self.at]
        normals = kinks.normals[self.at] @ half
        scales = np.where(used, np.vecdot(normals, normals), np.inf) ** -0.5
        normals *= scales[..., None]
        gram = normals @ normals.mT
        np.einsum("rii->ri", gram)[...] = 1 + 1e-15
        inverse = np.linalg.inv(gram)
        self.is_sound: Mask = np.abs(inverse).max(axis=(1, 2)) < _MOST_DEPENDENCE
        across = half @ (normals.mT @ inverse)
        self.free = np.ones((len(held), half.shape[1] + 1))
        """0 for the variables that a kink holds alone."""
        self.free[rows, np.where(used, kinks.column[self.at], -1)] = 0.0
        self.free = self.free[:, :-1]
        self.half = (half - across @ normals) * self.free[..., None]
        self.compliance = np.vecdot(self.half, self.half)
        self.across = across * scales[:, None, :]
        """The move that opens each held gap by 1."""
        self.stiffness = inverse * scales[:, :, None] * scales[:, None, :]


class _Stop(NamedTuple):
    """Where a step ends."""

    length: Array
    lost: Array | float = 0.0
    """The slope that the passed kinks have added."""
    passed: Mask | None = None
    blocker: Indices | None = None
    """The kink that stopped each row; else −1."""


class ActiveSet:
    def __init__(self, smooth: SmoothPart, kinks: Kinks, start: Array) -> None:
        self._smooth, self._kinks, self._x = smooth, kinks, start
        self._side, self._pull = np.zeros((2, *kinks.level.shape))
        """A side is −1 or 1, and 0 for a held kink."""
        self._rest, self._resting, self._floor = np.zeros((3, len(start)))
        self._face: _Face | None = None
        self._stale = np.ones(len(start), bool)
        """The rows whose Hessian must be factorised again."""
        self.restart(self._stale, start)

    def solve(self, center: Array, slope: Array, penalty: Array) -> tuple[Array, Mask]:
        """The minimisers, and the rows that have not reached theirs."""
        tried, short = self._resting == 0, np.ones(len(center), bool)
        if tried.any():
            self._stale |= self._smooth.pose(center, slope, penalty)
            with contextlib.suppress(NotSolvedError, np.linalg.LinAlgError):
                short = ~self._descend(tried)
        self._rest = np.where(tried, short * np.minimum(2 * self._rest + 1, _LONGEST_REST), self._rest)
        self._resting = np.where(tried, self._rest, self._resting - 1)
        return self._x, short

    def restart(self, rows: Mask, x: Array) -> None:
        """Let these rows go on from other points of their sets."""
        kinks = self._kinks
        self._x = np.where(rows[:, None], x, self._x)
        gaps = kinks.gaps(self._x)
        side = np.where(np.isinf(kinks.high) | (np.isfinite(kinks.low) & (gaps < 0)), -1.0, 1.0)
        side[np.isinf(kinks.low) & np.isinf(kinks.high)] = 0.0
        # Of the kinks that one variable lies on, only the last is held, which is its bound if it has one.
        row, kink = (each[::-1] for each in np.nonzero((gaps == 0) & (kinks.column >= 0)))
        _, last = np.unique(row * x.shape[1] + kinks.column[row, kink], return_index=True)
        side[row[last], kink[last]] = 0.0
        self._side[rows] = side[rows]
        self._pull[rows] = np.where(side == 0, 0.0, np.where(side < 0, kinks.low, kinks.high))[rows]
        self._stale, self._face = self._stale | rows, None

    def _descend(self, tried: Mask) -> Mask:
        """Gives the rows that it has solved."""
        smooth, kinks, x = self._smooth, self._kinks, self._x
        open_rows, solved = tried.copy(), np.zeros(len(x), bool)
        gradient, before = smooth.gradient(x), np.full(len(x), np.inf)
        for steps in range(40 + 4 * x.shape[1]):
            gaps, rounding = kinks.gaps(x), kinks.rounding(x)
            residual = gradient + kinks.force(self._pull)
            face, half, decrement = self._newton(x, residual)
            done = open_rows & False
            if steps % 4 == 1 or (steps and (open_rows & (decrement <= 100 * self._floor)).any()):
                done = open_rows & self._is_optimal(x, residual, decrement, gaps, rounding, face)
            if steps and (open_rows & (decrement > np.maximum(0.01 * before, self._floor))).any():
                self._stale = open_rows & (decrement > np.maximum(1e-3 * before, self._floor))
                face, half, decrement = self._newton(x, residual)
            open_rows &= face.is_sound & np.isfinite(decrement)
            off = (gaps * (4 * np.abs(gaps) > rounding))[face.at] * face.used
            closing = times(face.stiffness, off)
            direction = -(times(face.half, half) + times(face.across, off)) * face.free
            change = closing - transposed_times(face.across, residual)
            direction[~open_rows] = change[~open_rows] = 0.0
            self._pull[face.at] += change

            descent, limit = decrement + np.vecdot(off, closing), np.ones(len(x))
            rates, going = kinks.rates(x, gaps, direction), open_rows & ~done
            for _ in range(40):
                stop = self._search(gaps, rates, rounding, descent, limit, open_rows)
                after = self._moved(x, direction, stop)
                if not going.any():
                    new = None
                    break
                new = smooth.gradient(after)
                if smooth.is_quadratic:
                    break
                beyond = ~(np.vecdot(new - gradient, direction) + stop.lost <= 1.1 * descent)
                if not (beyond := beyond & going & (decrement > self._floor)).any():
                    break
                limit = np.where(beyond, stop.length / 2, limit)
            met = self._cross(stop)
            released = self._release(open_rows & (done | ~met))
            x, before = after, np.where((met | released) & (limit == 1), np.inf, decrement)
            solved |= open_rows & done & ~released
            open_rows &= ~solved
            if not open_rows.any():
                break
            gradient = smooth.gradient(x) if new is None else new
        self._x = kinks.clipped(x)
        return solved

    def _newton(self, x: Array, residual: Array) -> tuple[_Face, Array, Array]:
        """The face, the residual in its coordinates, and the squared Newton decrement."""
        if self._stale.any():
            lift = None
            if self._kinks.any_ball:
                pull = self._pull[:, -1]
                lift = np.where(pull > 0, pull / self._kinks.distances(x), 0.0)
            self._smooth.factorise(x, self._stale, lift)
            self._stale, self._face = self._stale & False, None
        if self._face is None:
            self._face = _Face(self._smooth.half, self._kinks, self._side == 0)
        half = transposed_times(self._face.half, residual)
        return self._face, half, np.vecdot(half, half)

    def _is_optimal(
        self, x: Array, residual: Array, decrement: Array, gaps: Array, rounding: Array, face: _Face
    ) -> Mask:
        """But for the range of the held kinks' pulls."""
        smooth, side = self._smooth, self._side
        gross = smooth.gross_gradient(x) + self._kinks.gross_force(self._pull)
        self._floor = floor = smooth.rounding(x, self._x, gross, face.compliance)
        if not (small := (decrement <= floor) & np.isfinite(floor)).any():
            return np.asarray(small)
        # The forces must cancel in each variable, which a stiff or stale Newton system could hide.
        balanced = np.abs(residual) <= 1e-13 * gross + 4 * np.sqrt(smooth.diagonal * floor[:, None])
        placed = np.where(side == 0, np.abs(gaps), -side * gaps) <= rounding
        return np.asarray(small & balanced.all(axis=1) & placed.all(axis=1))

    def _search(
        self, gaps: Array, rates: Array, rounding: Array, descent: Array, limit: Array, rows: Mask
    ) -> _Stop:
        """The least of the quadratic model and the kinks along the step, up to `limit`."""
        side, rise = self._side, self._kinks.rise
        crossed = (side * (gaps + limit[:, None] * rates) < -rounding) & rows[:, None]
        if not crossed.any():
            return _Stop(limit)
        lengths = np.where(crossed, np.where(side * gaps > 0, -gaps / rates, 0.0), 2.0)
        jumps = np.where(crossed, np.where(np.isinf(rise), np.inf, np.abs(rates) * rise), 0.0)
        each = np.arange(len(gaps))
        ordered = each[:, None], np.argsort(lengths, axis=1, kind="stable")
        lengths, slopes = lengths[ordered], np.cumsum(jumps[ordered], axis=1)
        first = (slopes >= (1 - lengths) * descent[:, None]).argmax(axis=1)
        lost = np.where(first > 0, slopes[each, first - 1], 0.0)
        unblocked = np.minimum(np.where(lost > 0, 1 - lost / descent, 1.0), limit)
        passed = np.zeros_like(crossed)
        passed[ordered] = np.arange(gaps.shape[1]) < first[:, None]
        length = lengths[each, first]
        blocker = np.where(length <= unblocked, ordered[1][each, first], -1)
        return _Stop(np.minimum(length, unblocked), lost, passed, blocker)

    def _moved(self, x: Array, direction: Array, stop: _Stop) -> Array:
        """A variable that its own kink has stopped lies on it exactly."""
        x = x + stop.length[:, None] * direction
        if stop.blocker is not None:
            columns = self._kinks.column[np.arange(len(x)), stop.blocker]
            rows = np.flatnonzero((stop.blocker >= 0) & (columns >= 0))
            x[rows, columns[rows]] = self._kinks.level[rows, stop.blocker[rows]]
        return x

    def _cross(self, stop: _Stop) -> Mask:
        """Gives the rows that met a kink."""
        if stop.passed is None or stop.blocker is None:
            return np.zeros(len(stop.length), bool)
        self._side[stop.passed] *= -1
        self._pull[stop.passed] = np.where(self._side < 0, self._kinks.low, self._kinks.high)[stop.passed]
        if (blocked := stop.blocker >= 0).any():
            self._side[blocked, stop.blocker[blocked]], self._face = 0.0, None
        return np.asarray(blocked | stop.passed.any(axis=1))

    def _release(self, rows: Mask) -> Mask:
        """Gives the rows that let a kink go."""
        kinks = self._kinks
        within = np.minimum(np.maximum(self._pull, kinks.low), kinks.high)
        freed = (within != self._pull) & rows[:, None]
        if freed.any():
            self._side[freed] = np.sign(self._pull - within)[freed]
            self._pull[freed], self._face = within[freed], None
            self._stale = self._stale | freed[:, -1]  # The ball's curvature goes with it.
        return np.asarray(freed.any(axis=1))
