"""Tuning the stand-in for curvature, where a problem's stiffness lies in its kinks and sets.

ADMM does best when prices and targets have equally far to go, each measured by the penalty. So the stand-in
grows where the prices have lately moved more, and shrinks where the targets have: as a whole, by coordinate,
and along the two moves themselves, which finds narrow valleys that no scaling of coordinates would.
"""

import numpy as np

from flockopt.algorithms.penalty.metric import Metric, diagonal
from flockopt.arrays import Array
from flockopt.problems.links import Links
from flockopt.problems.vectors import dot, times

_MOST_RATIO = np.log(100.0)
_WHOLE_GAIN, _COORDINATE_GAIN, _TURN = 0.375, 0.125, 0.125
_NOISE = 1e-11
"""Moves below this share of the values themselves are rounding, and tell nothing."""
_RANGE = np.log(1e16)
"""How far the stand-in may go from its first guess: sets with no common point would push it up for ever."""
_STIFFEST = 1e8
"""Beyond this ratio of penalty·|x| to price, the rounding of x would spoil the prices."""


def rebalanced(
    metric: Metric, guess: Array, links: Links, penalty: Array, now: Array, moves: Array
) -> tuple[Metric, Array]:
    """`now` and `moves` hold each link's target and price, along axis 1. Also gives the targets' energy."""
    weights = diagonal(penalty)
    (target, price), (way, change) = now.swapaxes(0, 1), moves.swapaxes(0, 1)
    held, priced = links.sum(target**2 * weights), links.sum(price**2 / weights)
    noise = _NOISE**2 * (held + priced) + 1e-300
    if metric.whole:
        # Pivoting needs the rows to be of like size, whatever the units.
        roots = np.sqrt(weights)[..., None]
        answer = np.linalg.solve(penalty / roots, change[..., None] / roots)[..., 0]
        force = times(penalty, way)
    else:
        answer, force = change / penalty, penalty * way
    dual, primal = (
        links.sum(dot(*pair)) + noise.sum(axis=1)[:, None] for pair in ((change, answer), (way, force))
    )
    each = _log_ratio(links.sum(change**2 / weights) + noise, links.sum(way**2 * weights) + noise)
    growth = _WHOLE_GAIN * _log_ratio(dual, primal) + _COORDINATE_GAIN * each
    shape = metric.shape
    if metric.whole:
        shares = np.stack((change / dual[links.agent], force / -primal[links.agent]), axis=2)
        turn = links.sum(shares @ np.stack((answer, way), axis=1))
        roots = np.exp(metric.scale / 2)
        turn = np.eye(roots.shape[1]) + turn * _outer(_TURN / roots, roots)
        turn = turn @ turn
        shape = turn @ shape @ turn.mT
        stretch = diagonal(shape)
        shape = (shape + shape.mT) * _outer(0.5 * stretch**-0.5, stretch**-0.5)
        growth = growth + np.clip(np.log(stretch), -_MOST_RATIO, _MOST_RATIO)
    stiff = (metric.scale > guess + _RANGE) | (held > _STIFFEST**2 * priced.max(axis=1, keepdims=True))
    bend = diagonal(metric.bend)
    limp = np.where(bend > 0, np.exp(metric.scale) < 1e-12 * bend, metric.scale < guess - _RANGE)
    growth = np.where(np.where(growth > 0, stiff, limp), 0.0, growth)
    return Metric(metric.bend, metric.scale + growth, shape), primal


def _log_ratio(dual: Array, primal: Array) -> Array:
    return np.asarray(0.5 * (np.log(dual) - np.log(primal))).clip(-_MOST_RATIO, _MOST_RATIO)


def _outer(left: Array, right: Array) -> Array:
    return left[:, :, None] * right[:, None, :]
