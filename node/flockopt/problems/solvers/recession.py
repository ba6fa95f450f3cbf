"""The certificate that a problem has no minimiser: a direction along which its cost falls for ever."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.costs import L1, L2, Constant, Linear, Quadratic, SquaredL2
from flockopt.problems.losses import Classifier, Huber, Logistic, MaxAffine, Quartic, RowLoss
from flockopt.problems.sets import Ball, Set
from flockopt.problems.softmax import Softmax
from flockopt.problems.solvers.joint import Joint
from flockopt.problems.solvers.linear import MAX_DENSE_VARIABLES
from flockopt.problems.solvers.pieces import Rows
from flockopt.problems.terms import is_builtin

_ROUNDING = 1e-13


def falls_for_ever(joint: Joint, guess: Array, lengths: Array) -> bool:
    """Whether it does along a direction near `guess`. That can be known only of built-in terms."""
    terms = [*joint.costs, *joint.sets]
    if not guess.any() or not all(is_builtin(term) for term, _ in terms):
        return False
    guess = np.where(np.abs(guess / lengths) > 1e-6 * np.abs(guess / lengths).max(), guess, 0.0)
    if not _falls(terms, guess, 1e-6):
        return False
    return _falls(terms, guess, _ROUNDING) or _falls(terms, _straightened(terms, guess), _ROUNDING)


def _falls(terms: list[tuple[Any, Any]], direction: Array, tolerance: float) -> bool:
    rate, gross, strictly = 0.0, 0.0, False
    for term, at in terms:
        own = direction[at]
        rates = _rates(term, own, tolerance)
        rate, gross = rate + float(rates.sum()), gross + float(np.abs(rates).sum())
        if rate == np.inf:
            return False
        # The logistic loss never stops falling as a margin grows.
        if isinstance(term, Logistic) and term.weight > 0:
            strictly |= bool((term.b * _image(term.A, own, tolerance) > 0).any())
        if isinstance(term, Softmax) and term.weight > 0:
            strictly |= bool((term._leads(own, tolerance) < 0).any())
    return rate < -1e-11 * gross or (strictly and rate <= 0)


def _rates(term: Any, d: Array, tolerance: float) -> Array:
    """Numbers that add up to the term's slope far out along d."""
    never = np.array(np.inf)
    match term:
        case Constant():
            return np.zeros(())
        case Linear():
            return term.c * d
        case Quadratic():
            return never if _image(term.Q, d, tolerance).any() else term.c * d
        case SquaredL2():
            return np.where(term.weight * d != 0, never, 0.0)
        case L1():
            return term.weight * np.abs(d)
        case L2():
            return np.asarray(term.weight * np.linalg.norm(d))
        case MaxAffine():
            return np.asarray(_image(term.A, d, tolerance).max())
        case Classifier():
            return term.weight * np.maximum(-term.b * _image(term.A, d, tolerance), 0.0)
        case Softmax():
            return np.asarray(term.weight * term._leads(d, tolerance).max(axis=1))
        case Huber():
            return term.weight * term.delta * np.abs(_image(term.A, d, tolerance))
        case Quartic() if not term.quartic + term.quadratic:
            return np.zeros(())
        case RowLoss():
            return np.where(term.weight * _image(term.A, d, tolerance) != 0, never, 0.0)
        case Ball():
            return np.where(d != 0, never, 0.0)
    for rows in term._pieces(len(d)):
        image = d if rows.matrix is None else _image(rows.matrix, d, tolerance)
        if (((image > 0) & np.isfinite(rows.upper)) | ((image < 0) & np.isfinite(rows.lower))).any():
            return never
    return np.zeros(())


def _image(matrix: Array, d: Array, tolerance: float) -> Array:
    image = matrix @ d
    return np.where(np.abs(image) > tolerance * (np.abs(matrix) @ np.abs(d)), image, 0.0)


def _straightened(terms: list[tuple[Any, Any]], d: Array) -> Array:
    """The nearest direction that is exactly level in the rows where this one nearly is."""
    moving, level = d != 0, []
    if len(d) > MAX_DENSE_VARIABLES:
        return d
    for term, at in terms:
        for matrix in _matrices(term, len(d[at])):
            nearly = matrix[(_image(matrix, d[at], 1e-6) == 0) & (np.abs(matrix) @ np.abs(d[at]) > 0)]
            level.append(np.zeros((len(nearly), len(d))))
            level[-1][:, at] = nearly * d[at]
    rows = np.concatenate([np.zeros((0, len(d))), *level])[:, moving]
    rows /= np.abs(rows).sum(axis=1, keepdims=True)
    shares = np.zeros(len(d))
    shares[moving] = 1 - np.linalg.lstsq(rows, rows.sum(axis=1), rcond=1e-14)[0]
    return np.where(np.abs(shares) > 1e-3, shares * d, 0.0)


def _matrices(term: Any, size: int) -> Iterator[Array]:
    if isinstance(term, Set):
        yield from (p.matrix for p in term._pieces(size) if isinstance(p, Rows) and p.matrix is not None)
    elif isinstance(term, Softmax):
        yield term._lead_rows(10_000_000 // size)
    elif isinstance(term, Quadratic | RowLoss | MaxAffine):
        yield term.Q if isinstance(term, Quadratic) else term.A
