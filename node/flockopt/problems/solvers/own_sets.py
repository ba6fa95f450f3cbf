"""Users' sets, which are known only by their Euclidean projection."""

from collections.abc import Callable

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.solvers.errors import NotSolvedError
from flockopt.problems.solvers.linear import EPS, require_dense
from flockopt.problems.solvers.pieces import Bend, Piece, Rows

_FAR = 1e30


def piece_for(project: Callable[[Array], Array], size: int) -> Piece:
    """A projection ties all variables to one unit, unless it clips each alone. So that case is looked for."""
    signs = np.random.RandomState(0).choice([-1.0, 1.0], size)
    try:
        with np.errstate(all="ignore"):
            lower, upper = project(np.full(size, -_FAR)), project(np.full(size, _FAR))
            probes = [sign * reach * signs for sign in (1, -1) for reach in (_FAR, 1 / _FAR)]
            probes += [(lower + upper) / 2, np.where(signs > 0, (lower + upper) / 2, _FAR)]
            clips = (lower < upper).any() and all(
                np.array_equal(project(v), v.clip(lower, upper)) for v in probes
            )
    except Exception:  # It need not work so far out; a real fault shows again in the solve.
        clips = False
    if not clips:
        return Projected(project)
    return Clipped(project, np.where(lower > -_FAR, lower, -np.inf), np.where(upper < _FAR, upper, np.inf))


class Clipped(Rows):
    """A set that seems to be a box. Each answer is checked against the projection itself."""

    def __init__(self, project: Callable[[Array], Array], lower: Array, upper: Array) -> None:
        super().__init__(None, lower, upper)
        self.project, self.fallback = project, Projected(project)

    def settled(self, x: Array, pull: Array) -> Array:
        point = np.where(
            pull == 0, self.image(x).clip(self.lower, self.upper), np.where(pull > 0, self.upper, self.lower)
        )
        outside = point + pull * (_FAR / float(np.abs(pull).max()) if pull.any() else 0.0)
        if not np.array_equal(self.project(outside), point):
            raise NotSolvedError("its set is not the box that it seemed")
        return _replaced(self, x, point)


class Projected(Piece):
    is_set, noise = True, EPS

    def __init__(self, project: Callable[[Array], Array]) -> None:
        self.project = project

    def anchor(self, x: Array, dual: Array, sigma: Array | float) -> None:
        # The projection sees the multiplier only as a shift of dual / σ, which must stand out from rounding.
        pull, reach = float(np.abs(dual).max()), float(np.abs(self.image(x)).max())
        super().anchor(x, dual, min(float(sigma), 1e5 * pull / reach) if pull and reach else sigma)

    def _anchor(self, image: Array, gross: Array) -> None:
        self._point = image + self.dual / self.sigma
        self.size = gross + np.abs(self.dual) / self.sigma

    def pull(self, move: Array) -> Array:
        point = self._point + move
        return self.sigma * (point - self.project(point))

    def pattern(self, move: Array, pull: Array) -> bytes | None:
        return None if pull.any() else b""

    def bend(self, move: Array, pull: Array) -> Bend:
        if not pull.any():
            return 0.0, None
        require_dense(len(pull))
        point, outside = self._point + move, pull / self.sigma
        width = max(1e-3 * np.abs(outside).max(), 1e-10 * np.abs(point).max())
        probes = point + np.diag(np.where(outside < 0, -width, width))
        rough = np.array([probe - self.project(probe) - outside for probe in probes])
        rough /= (probes - point).diagonal()[:, None]
        # A true derivative of a projection is symmetric, with eigenvalues in [0, 1].
        values, vectors = np.linalg.eigh((rough + rough.T) / 2)
        kept = values > 8 * EPS * np.abs(point).max() / width
        return self._mapped(0.0, (vectors[:, kept] * np.sqrt(self.sigma * values[kept].clip(0, 1))).T)

    def settled(self, x: Array, pull: Array) -> Array:
        return _replaced(self, x, self.project(self.image(x)))


def _replaced(piece: Piece, x: Array, point: Array) -> Array:
    """x, with `point` for the variables that the piece selects."""
    return point if piece.matrix is None else np.where(piece.matrix.any(axis=0), piece.force(point), x)
