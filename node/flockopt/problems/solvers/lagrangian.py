"""An augmented Lagrangian method with semismooth Newton steps, for built-in costs and any sets.

It minimises Σ smooth(x) + Σ h(A x) + slope·x + ½ (x − center)ᵀ penalty (x − center). Each row's stiffness is
one factor times the smooth part's own along that row, and the method stops when what is left is only
rounding, so units do not matter. The point, multipliers and factorisation carry over between calls.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.costs import Cost
from flockopt.problems.solvers.errors import EmptySetError, NotSolvedError
from flockopt.problems.solvers.evidence import proves_empty
from flockopt.problems.solvers.line_search import rising_root
from flockopt.problems.solvers.linear import EPS, Columns, Factor, applied, diagonal_of, summed
from flockopt.problems.solvers.pieces import Piece

_MARGIN = 8.0**2
"""How far above the estimate of rounding an error still counts as rounding; squared, like both."""
_STIFFEST = 1e32
_PATIENCE = 8
"""Newton steps after which a warm start is taken to be too stiff for how far the answer has moved."""
_BLURRED = (
    "a projection does not show its set precisely enough; "
    "give the variables like units, or write the set with built-in ones or in CVXPY"
)


@dataclass(slots=True)
class _Point:
    shift: Array
    """From the anchor."""
    smooth: Array
    """The gradient of all but the pieces."""
    moves: list[Array]
    pulls: list[Array]
    gradient: Array


class Lagrangian:
    shortfall = 0.0

    def __init__(self, smooth: Sequence[tuple[Cost, Columns]], pieces: Sequence[Piece]) -> None:
        self._smooth, self.pieces = smooth, list(pieces)
        self._quadratic = all(cost._quadratic for cost, _ in smooth)
        self._x: Array | None = None
        self.duals: list[Array] = []
        self._penalty = np.empty(0)
        self._stiffening, self._floor = 1.0, 0.0

    @property
    def _is_noisy(self) -> bool:
        return any(piece.noise for piece in self.pieces)

    def replace(self, index: int, piece: Piece, dual: Array) -> None:
        """Swaps a piece, and keeps the warm start."""
        self.pieces[index], self._penalty = piece, np.empty(0)
        if self.duals:
            self.duals[index] = dual

    def solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        try:
            return self._solve(center, slope, penalty)
        except (NotSolvedError, EmptySetError):
            if not any(piece.fallback for piece in self.pieces):
                raise
        for index, piece in enumerate(self.pieces):
            if piece.fallback:
                self.pieces[index], piece.fallback.matrix = piece.fallback, piece.matrix
        self._x = None
        return self._solve(center, slope, penalty)

    def _solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        self._center, self._slope = center, slope
        with np.errstate(all="ignore"):
            if self._x is not None:
                try:
                    return self._from(self._x, penalty, warm=True)
                except (NotSolvedError, np.linalg.LinAlgError):
                    pass
            self._x, self._stiffening = None, 1.0
            self.duals = [np.zeros_like(piece.image(center)) for piece in self.pieces]
            try:
                return self._from(center, penalty, warm=False)
            except np.linalg.LinAlgError:
                raise NotSolvedError("its Newton system is singular") from None

    def _from(self, x: Array, penalty: Array, warm: bool) -> Array:
        if penalty is not self._penalty or not warm:
            self._match_stiffness(x, penalty)
        self._start, self._floor = np.abs(x), 0.0
        smooth, before, doubts, first = self._smooth_gradient(x), np.inf, 0, self._stiffening
        for _ in range(80):
            point = self._anchored(x, smooth)
            impatient = warm and self._stiffening > 1
            point, decrement, steps = self._descend(point, _PATIENCE if impatient else 200)
            if impatient and steps == _PATIENCE:
                self._stiffen(1e-3)
                continue
            warm, x, smooth, self.duals = False, x + point.shift, point.smooth, point.pulls
            change = self._change(point, 8 * EPS)
            stalled = change > 0.25 * before
            if stalled and proves_empty(self.pieces, point.pulls):
                self._x = None
                raise EmptySetError
            if max(decrement, change) <= 1e4 * self._floor or stalled:
                floor = _MARGIN * self._rounding(point)
                if self._is_swamped:
                    raise NotSolvedError("its constraints seem to contradict each other, or barely meet")
                # Constraints that were rounded when they were written may not quite meet.
                met = change <= floor or (
                    stalled and self._stiffening > 1e8 and self._change(point, 1e-12) <= floor
                )
                if met and decrement <= floor:
                    if self._is_blurred:
                        raise NotSolvedError(_BLURRED)
                    doubts += 1
                    if (doubts <= 8 or self._is_noisy) and not self._is_inside(point):
                        self._stiffen(100.0)
                    elif self._is_balanced(point, lenient=doubts > 3):
                        if (lacking := self._lacking_stiffness(point)) < 100:
                            return self._finish(x, point, first)
                        self._stiffen(lacking)
            if change > _MARGIN * self._floor:
                quick = steps <= 3
                if change > 1e-6 * before or (quick and self._stiffening < 1e5 and self._pattern is not None):
                    self._stiffen(100.0 if quick else 10.0 if steps <= 20 or stalled else 1.0)
            before = change * self._stiffening / self._anchored_at if change else np.inf
        if self._is_noisy:
            raise NotSolvedError(_BLURRED)
        raise NotSolvedError("the solver stopped short of its optimality conditions")

    def _finish(self, x: Array, point: _Point, first_stiffening: float) -> Array:
        for piece, pull in zip(self.pieces, point.pulls, strict=True):
            x = piece.settled(x, pull)
        if self._pattern is None:
            self._stiffen(0.01)  # A stiff curved boundary allows only short steps along it.
        elif 1e8 < self._stiffening <= first_stiffening:
            self._stiffen(0.1)
        self._x = x
        return x

    def _match_stiffness(self, x: Array, penalty: Array) -> None:
        self._penalty, self._gross_penalty = penalty, np.abs(penalty)
        self._measure_curvature(x)
        self._factor = Factor(self._curvature)
        self._matched = [piece.stiffness(self._factor.inverse_form(piece.matrix)) for piece in self.pieces]
        self._pattern: tuple[object, ...] | None = None if self.pieces else (self._stiffening,)

    def _measure_curvature(self, x: Array) -> None:
        self._curvature = summed(self._penalty, [(cost.hessian(x[at]), at) for cost, at in self._smooth])

    def _stiffen(self, factor: float) -> None:
        self._stiffening = min(max(self._stiffening * factor, 1.0), _STIFFEST)

    def _anchored(self, x: Array, smooth: Array) -> _Point:
        self._anchor, self._anchored_at = x, self._stiffening
        for piece, dual, matched in zip(self.pieces, self.duals, self._matched, strict=True):
            piece.anchor(x, dual, self._stiffening * matched)
        return self._point(np.zeros(len(x)), smooth, [np.zeros(len(dual)) for dual in self.duals])

    def _smooth_gradient(self, x: Array) -> Array:
        gradient = self._slope + applied(self._penalty, x - self._center)
        for cost, at in self._smooth:
            gradient[at] += cost.gradient(x[at])
        return gradient

    def _point(self, shift: Array, smooth: Array, moves: list[Array]) -> _Point:
        gradient, pulls = smooth, []
        for piece, move in zip(self.pieces, moves, strict=True):
            pulls.append(piece.pull(move))
            gradient = gradient + piece.force(pulls[-1])
        return _Point(shift, smooth, moves, pulls, gradient)

    def _descend(self, point: _Point, limit: int) -> tuple[_Point, float, int]:
        """Newton steps, until they matter less than the multipliers' change. Gives the squared decrement."""
        direction, decrement = self._newton(point, np.inf)
        for steps in range(1, limit + 1):
            point, before = self._stepped(point, direction, decrement), decrement
            direction, decrement = self._newton(point, decrement)
            if not np.isfinite(decrement):
                raise NotSolvedError("its numbers overflow")
            if not self._floor or steps % 4 == 0:
                self._rounding(point)
            moved = EPS**2 * float(self._factor.diagonal @ point.shift**2)
            enough = max(_MARGIN * (self._floor + moved), 1e-3 * self._change(point, 0.0))
            if decrement <= enough or (decrement == before and self._is_noisy):
                break
        return point, decrement, steps

    def _newton(self, point: _Point, before: float) -> tuple[Array, float]:
        states = list(zip(self.pieces, point.moves, point.pulls, strict=True))
        pattern = (self._stiffening, *[piece.pattern(move, pull) for piece, move, pull in states])
        if pattern == self._pattern:
            step, decrement = self._factor.solve(point.gradient)
            if self._quadratic or decrement <= 1e-3 * before or decrement <= _MARGIN * self._floor:
                return -step, decrement
        if not self._quadratic:
            self._measure_curvature(self._anchor + point.shift)
        bends = [piece.bend(move, pull) for piece, move, pull in states]
        diagonal = np.zeros(len(point.shift)) + sum(bend[0] for bend in bends)
        rows = [bend[1] for bend in bends if bend[1] is not None]
        matrix = summed(self._curvature, [(diagonal, slice(None))])
        self._factor = Factor(matrix, np.concatenate(rows) if rows else None)
        self._pattern = None if None in pattern else pattern
        step, decrement = self._factor.solve(point.gradient)
        return -step, decrement

    def _stepped(self, point: _Point, direction: Array, decrement: float) -> _Point:
        images = [piece.image(direction) for piece in self.pieces]

        def at(length: float, smooth: Array | None = None) -> _Point:
            shift = point.shift + length * direction
            smooth = self._smooth_gradient(self._anchor + shift) if smooth is None else smooth
            return self._point(
                shift, smooth, [m + length * i for m, i in zip(point.moves, images, strict=True)]
            )

        end = at(1.0)
        ascent = float(end.gradient @ direction)
        if ascent <= 0.01 * decrement or ascent <= self._floor or not decrement > 0:
            return end
        rise = end.smooth - point.smooth

        def slope(length: float) -> float:
            return float(
                at(length, point.smooth + length * rise if self._quadratic else None).gradient @ direction
            )

        kinks = [piece.kinks(m, i) for piece, m, i in zip(self.pieces, point.moves, images, strict=True)]
        return at(rising_root(slope, -decrement, ascent, 0.01 * decrement, np.concatenate([[], *kinks])))

    def _change(self, point: _Point, allowance: float) -> float:
        """Σ σ·violation², where each row may be off by a share of its size."""
        total = 0.0
        for piece, pull in zip(self.pieces, point.pulls, strict=True):
            change = pull - piece.dual
            if allowance:
                change = np.maximum(np.abs(change) - allowance * piece.size * piece.sigma, 0.0)
            total += float(change @ (change / piece.sigma))
        return total

    def _rounding(self, point: _Point) -> float:
        """The squared Newton decrement that rounding alone would cause."""
        x = self._anchor + point.shift
        gross = np.abs(self._slope) + applied(self._gross_penalty, np.abs(x - self._center))
        for cost, at in self._smooth:
            gross[at] += cost._gross_gradient(x[at])
        # An answer of zero has no size of its own, so the start lends it a little.
        total = float(diagonal_of(self._curvature) @ (np.abs(x) + 1e-6 * self._start) ** 2)
        unseen = np.zeros(len(x))
        own = total + float(self._factor.inverse_diagonal @ gross**2)
        for piece, pull in zip(self.pieces, point.pulls, strict=True):
            own += 0.0 if piece.is_set else float(pull @ (pull / piece.sigma))
            gross += piece.gross_force(pull)
            total += float(pull @ (pull / piece.sigma))
            if piece.noise:
                total += float(np.sum(piece.sigma * (piece.size * (pull != 0)) ** 2))
                unseen += piece.gross_force(piece.sigma * np.asarray(piece.size)) * pull.any()
        self._gross = gross
        # A projection's rounding also pulls along the boundary, where nothing stiff absorbs it.
        self._floor = EPS**2 * (total + float(self._factor.inverse_diagonal @ (gross**2 + unseen**2)))
        # Multipliers that grow without end would otherwise pass any point off as rounding.
        self._is_swamped = self._floor > 1e24 * EPS**2 * own > 0
        # A projection's rounding also pushes along its boundary, where only the costs resist.
        blur = EPS**2 * float(self._factor.inverse_diagonal @ unseen**2)
        self._is_blurred = blur > 1e-14 * own
        self._floor += min(blur / _MARGIN, 1e-24 * own)
        return self._floor

    def _lacking_stiffness(self, point: _Point) -> float:
        """A multiplier's rounding moves x by its share of pull / σ, which should be no larger than x."""
        shift = size = 0.0
        for piece, pull in zip(self.pieces, point.pulls, strict=True):
            if not piece.noise:
                shift += float(pull @ (pull / piece.sigma))
                size += float(np.sum(piece.sigma * piece.size**2 * (pull != 0)))
        size += float(diagonal_of(self._curvature) @ self._anchor**2)
        return min(float(np.sqrt(shift / size)), 1e12 / self._stiffening) if size else 1.0

    def _is_inside(self, point: _Point) -> bool:
        """Whether each constraint holds to its own rounding, which larger variables' could hide."""
        noise = 1e-9 if self._is_noisy else 1e-13
        for piece, pull in zip(self.pieces, point.pulls, strict=True):
            if piece.is_set:
                share = 1e-9 if piece.noise else 1e-12
                size = piece.size + 1e-3 * piece.gross_image(self._start)
                # A variable that a kink holds at zero has no size of its own.
                size = size + piece.noise * np.max(size)
                if (np.abs(pull - piece.dual) > share * size * piece.sigma + noise * np.abs(pull)).any():
                    return False
        return True

    def _is_balanced(self, point: _Point, lenient: bool) -> bool:
        """Whether the forces cancel in each variable, which a stiff Newton system could hide."""
        if lenient and not self._is_noisy:
            return True
        curvature = diagonal_of(self._curvature)
        if self._is_noisy:
            sizes = applied(np.abs(self._curvature), np.abs(self._anchor))
            allowed = (1e-8 if lenient else 1e-10) * (self._gross + sizes)
            allowed += 1e-13 * np.sqrt(curvature * (curvature @ self._anchor**2))
        else:
            allowed = 1e-12 * self._gross + 100 * np.sqrt(curvature * self._floor)
        return bool((np.abs(point.gradient) <= allowed).all())

    def resolution(self, force: Array) -> float:
        """The work of a force over the distance whose rounding is the last answer's error."""
        return float(force @ np.sqrt(self._factor.inverse_diagonal * self._floor)) / EPS
