"""Derivatives by finite differences, for users' functions that come without them.

No width suits all units, so each is searched for: the first is only a guess, and the function's own values
say whether it is too wide or too narrow. Given a projection, every probe stays inside its set.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array

Projector = Callable[[Array], Array]

_EPS = float(np.finfo(float).eps)
_GOOD = 1e-6
_WIDEST = 2.0**40
"""Where a search for any change at all gives up, as a multiple of the first guess."""
WHOLE_HESSIAN = 1000
"""With more variables than this, only the diagonal is estimated."""
_CENTRAL, _FORWARD = np.array([1, -8, 0, 8, -1]) / 6, np.array([-25, 48, -36, 16, -3]) / 3


class _Probes:
    """A function near x, along chords that stay in the set."""

    def __init__(self, function: Callable[[Array], ArrayLike], x: Array, project: Projector | None) -> None:
        self.function, self.x, self.project = function, x, project
        self.here = np.asarray(function(x.copy()), float)
        # A method that asks for a derivative outside the set needs the function to be defined there.
        if project and np.abs(project(x) - x).max() > 1e-9 * np.abs(x).max():
            self.project = None

    def guess(self, index: int, spacing: float) -> float:
        """A power of two, so that the probes are exact."""
        return 2.0 ** math.frexp(spacing * max(abs(self.x[index]) or 1.0, 1e-30))[1]

    def end(self, index: int, width: float) -> Array | None:
        """The point of the set that is nearest to a step along one variable; None if that is x."""
        point = self.x.copy()
        point[index] += width
        if self.project is None:
            return point
        # A projection from afar has the rounding of afar, which a second one removes.
        if not np.array_equal(nearest := self.project(point), point):
            point = self.project(nearest)
        moved = np.abs(point - self.x) > 1e-12 * np.abs(self.x)
        return (
            point if moved[index] and (moved.sum() == 1 or (point - self.x)[index] / width > 1e-6) else None
        )

    def at(self, point: Array) -> Array:
        try:
            return np.asarray(self.function(point.copy()), float)
        except (ArithmeticError, ValueError):  # As `math` does outside a function's domain.
            return np.full(self.here.shape, np.nan)

    def toward(self, end: Array, share: float) -> Array:
        return self.at(end if share == 1 else self.x + share * (end - self.x))


@dataclass(frozen=True)
class _Stencil:
    """Five values along a chord."""

    chord: Array
    rise: Array
    """The derivative along the chord."""
    misfit: Array
    """What a parabola does not explain: rounding, which stays as the width grows, or shape, which grows."""
    error: float
    """The misfit as a share of the change, with rounding weighted up since no formula removes it."""
    is_flat: bool = False
    is_clear: bool = False


def jacobian(
    function: Callable[[Array], ArrayLike],
    x: Array,
    spacing: float = 1e-4,
    project: Projector | None = None,
    widths: dict[int, float] | None = None,
) -> Array:
    """The last axis runs over the entries of x. Across a set with no interior, the derivative is zero.

    `widths` remembers what searches found, to try first in the next call.
    """
    widths = {} if widths is None else widths
    with np.errstate(all="ignore"):
        probes = _Probes(function, x, project)
        columns, oblique = np.zeros((len(x), probes.here.size)), []
        if not np.isfinite(probes.here).all() or not np.isfinite(x).all():
            return np.full((*probes.here.shape, len(x)), np.nan)
        aligned = []
        for index in range(len(x)):
            for sign in (1, -1):
                best = _stencil(probes, index, sign * widths[index]) if index in widths else None
                if best is None or best.error > _GOOD:
                    widths.pop(index, None)
                    guess = probes.guess(index, spacing)
                    if (best := _best_stencil(probes, index, sign * guess)) is None:
                        continue
                    if best.error <= _GOOD and (found := abs(float(best.chord[index]))) > 2 * guess:
                        widths[index] = 2.0 ** round(math.log2(found))
                if np.count_nonzero(best.chord) > 1:
                    oblique.append(best)
                    continue
                columns[index] = best.rise / best.chord[index]
                aligned.append(index)
                break
        if oblique:
            columns = _fitted(oblique, columns, aligned)
    return columns.T.reshape(*probes.here.shape, len(x))


def _stencil(probes: _Probes, index: int, width: float) -> _Stencil | None:
    if (end := probes.end(index, width)) is None:
        return None
    chord, back = end - probes.x, probes.end(index, -width)
    if back is not None and (
        probes.project is None or (np.abs(back - probes.x + chord) <= 1e-9 * np.abs(chord)).all()
    ):
        before = [probes.toward(back, 1), probes.toward(back, 0.5)]
        rows, weights = [*before, probes.here, probes.toward(end, 0.5), probes.toward(end, 1)], _CENTRAL
    elif (
        back is not None
        and np.count_nonzero(back - probes.x) == 1
        and abs((back - probes.x)[index]) > abs(chord[index])
    ):
        return _stencil(probes, index, -width)
    else:
        rows, weights = (
            [probes.here, *[probes.toward(end, share) for share in (0.25, 0.5, 0.75, 1)]],
            _FORWARD,
        )
    changes = (np.array(rows) - probes.here).reshape(5, -1)
    change = np.abs(changes).max(axis=0)
    if not np.isfinite(change).all():
        return _Stencil(chord, change * np.nan, np.full(len(change), np.inf), np.inf)
    rounding = _EPS * (np.abs(probes.here).ravel() + change)
    misfit = np.maximum(
        np.abs(changes[3:] - changes[:2] - 3 * (changes[2:4] - changes[1:3])).max(axis=0), rounding
    )
    if not (moved := change > 0).any():
        return _Stencil(chord, change, misfit, np.inf, is_flat=True)
    error = float(((misfit + 1e4 * rounding)[moved] / change[moved]).max())
    return _Stencil(
        chord, weights @ changes, misfit, error, is_clear=bool((misfit < 1e-2 * change)[moved].all())
    )


def _best_stencil(probes: _Probes, index: int, width: float) -> _Stencil | None:
    if (first := _stencil(probes, index, width)) is None or first.error <= _GOOD:
        return first
    flat = first if first.is_flat else None
    if flat:
        if (found := _first_change(probes, index, width, flat)) is None:
            return flat
        width, first = found
    best = first
    for factor in (16.0,) if flat else (1 / 16, 16.0):
        last, misfit = first, first.misfit
        for rung in range(1, 24 if factor > 1 else 9):
            if abs(width) * factor**rung < 64 * _EPS * abs(probes.x[index]):
                break
            if (new := _stencil(probes, index, width * factor**rung)) is None:
                break
            if new.is_flat:
                # Flat beside a clear change is truly flat; beside a faint one it is rounding.
                if best.is_clear:
                    return new
                flat = new
                break
            if factor > 1:
                ends = not (new.misfit <= 8 * misfit).all() or (new.chord == last.chord).all()
                if ends and (flat or not new.is_clear):
                    break
            else:
                # A narrow set may keep the chord as it is for a while.
                ends = not (
                    (new.misfit < last.misfit / 4).any()
                    or new.error == np.inf
                    or (new.chord == last.chord).all()
                )
            best = new if new.error < best.error / 2 else best
            if best.error <= _GOOD:
                return best
            if ends:
                break
            last, misfit = new, np.maximum(misfit, new.misfit)
    return flat if flat and not best.is_clear else best


def _first_change(probes: _Probes, index: int, width: float, flat: _Stencil) -> tuple[float, _Stencil] | None:
    """About the narrowest stencil over which the function changes at all."""
    for wider in _wider(width, 2.0**12):
        found = _stencil(probes, index, wider)
        if found is None or (found.chord == flat.chord).all():
            return None
        if not found.is_flat:
            for _ in range(2):
                if (narrower := _stencil(probes, index, wider / 16)) is None or narrower.is_flat:
                    break
                wider, found = wider / 16, narrower
            return wider, found
        flat = found
    return None


def _wider(width: float, factor: float) -> Iterator[float]:
    # A variable that is nearly zero tells as little of its scale as one that is zero.
    limit = _WIDEST * max(abs(width), 2.0**-13)
    while abs(width := width * factor) <= limit:
        yield width


def _fitted(oblique: list[_Stencil], columns: Array, aligned: list[int]) -> Array:
    """The derivative that fits those along the chords, with no part at right angles to them all."""
    chords, rises = np.array([each.chord for each in oblique]), np.array([each.rise for each in oblique])
    free = np.setdiff1d(np.flatnonzero(chords.any(axis=0)), aligned)
    if len(free):
        inverse, normals = _inverse(chords[:, free])
        fit = inverse @ (rises - chords @ columns)
        columns[free] = fit - normals @ np.linalg.lstsq(normals, fit)[0]
    return columns


def _inverse(chords: Array) -> tuple[Array, Array]:
    """A pseudo-inverse in the chords' own scales, and the directions that they miss."""
    widths = np.abs(chords).max(axis=0)
    widths = np.where(widths > 0, widths, 1.0)
    left, values, right = np.linalg.svd(chords / widths)
    rank = int((values > 1e-6 * values[0]).sum())
    return (right[:rank].T / values[:rank]) @ left[:, :rank].T / widths[:, None], right[rank:].T / widths[
        :, None
    ]


def hessian(gradient: Callable[[Array], Array], x: Array, project: Projector | None = None) -> Array:
    """A rough, positive semidefinite Hessian, or only its diagonal if there are many variables."""
    with np.errstate(all="ignore"):
        probes = _Probes(gradient, x, project)
        if len(x) > WHOLE_HESSIAN:
            return _diagonal(probes)
        found = []
        for index in range(len(x)):
            for sign in (1, -1):
                if (bend := _bend(probes, index, sign * probes.guess(index, 1e-4))) is not None:
                    found.append(bend)
                    if np.count_nonzero(bend[0]) == 1:
                        break
        if not any(rise.any() for _, rise in found):
            return np.zeros(len(x))
        chords, rises = (np.array(column) for column in zip(*found, strict=True))
        products = chords @ rises.T
        energy = products.diagonal()
        # Of the two estimates of each product, the one from the larger change has less rounding.
        products = (products * energy + products.T * energy[:, None]) / (energy + energy[:, None])
        lengths = np.outer(np.sqrt(energy), np.sqrt(energy))
        values, vectors = np.linalg.eigh(np.where(lengths > 0, products / lengths, 0.0).clip(-1, 1))
        half = _inverse(chords)[0] @ (vectors * np.sqrt(values.clip(0)) * np.sqrt(energy)[:, None])
    return np.asarray(half @ half.T)


def _bend(probes: _Probes, index: int, width: float) -> tuple[Array, Array] | None:
    """A chord, and the gradient's change along it.

    A change counts only if two stretches beside x agree on it, which neither a kink nor rounding does.
    """
    if (first := probes.end(index, width)) is None:
        return None
    narrower, last = [width / 2**7, width / 2**14, width / 2**21], None
    widths = [width, *_wider(width, 2.0**8)]
    while widths:
        end = probes.end(index, tried := widths.pop(0))
        if abs(tried) > abs(width) and (end is None or abs((end - probes.x)[index] / tried) < 2.0**-9):
            break  # The set ends here.
        if end is not None and (last is None or (end != last).any()):
            chord, last = (end - probes.x) / 4, end
            near, middle = probes.toward(end, 0.25), probes.toward(end, 0.5)
            rise = float(chord @ (middle - near))
            if abs(rise) <= 1e-7 * float(np.abs(chord) @ np.abs(near)):
                narrower = []
                continue
            far = probes.toward(end, 0.75)
            if np.isfinite(far).all() and 0 < rise / 1.3 <= chord @ (far - middle) <= 1.3 * rise:
                return 2 * chord, far - near
            widths, narrower = narrower + widths, []
    return first - probes.x, np.zeros(len(first))


def _diagonal(probes: _Probes) -> Array:
    """From a few probes that move all variables at once. That is exact for a separable cost."""
    x, random = probes.x, np.random.RandomState(0)
    widths = 1e-4 * (np.abs(x) + (np.abs(x).mean() or 1.0))
    products, squares = np.zeros(len(x)), np.zeros(len(x))
    for _ in range(8):
        end = x + widths * random.choice([-1.0, 1.0], len(x))
        end = probes.project(end) if probes.project else end
        products += (end - x) * 2 * (probes.at(end) - probes.toward(end, 0.5))
        squares += (end - x) ** 2
    return np.nan_to_num(products / squares, posinf=0.0).clip(0)
