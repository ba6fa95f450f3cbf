"""The optimality conditions of agents that share resources, and the proof that a total cannot be met.

Each agent's x is its best at its own prices. So all are optimal together if their prices agree, every total
is met, and a limit that leaves something unused has no price.
"""

import numpy as np

from flockopt.algorithms.iteration import Sample
from flockopt.arrays import Array, Indices, Mask
from flockopt.problems.problem import Problem
from flockopt.problems.resources import Totals
from flockopt.problems.room import room

_ROUNDING = 64 * float(np.finfo(float).eps)


def price_errors(sample: Sample, rows: Mask | Indices, totals: Totals) -> tuple[float, float, float]:
    """The relative violation, the disagreement on prices, and the worse of that and what is left unused."""
    assert sample.priced is not None
    assert sample.agreed is not None
    prices, sensitivity = sample.agreed[rows], sample.priced.sensitivity[rows]
    over, scale = _over(sample, rows, totals)
    mean, most = prices.mean(axis=0), sensitivity.max(axis=0)
    # An agent that does not feel a price must still know it, as its mean is reported.
    sensitivity = np.where(sensitivity > 0, sensitivity, most / np.maximum(most * np.abs(mean), 1.0))
    apart = np.maximum(np.abs(prices - mean) - _ROUNDING * np.abs(mean), 0.0)
    disagreement = (apart * sensitivity).max(axis=0)
    unused = np.maximum(-over, 0.0) * totals.is_limit / scale
    if_free = np.where(totals.is_limit, (np.abs(prices) * sensitivity).max(axis=0), np.inf)
    slackness = np.minimum(np.maximum(disagreement, unused), if_free)
    violation = np.abs(totals.excess(over)) / scale
    return float(violation.max()), float(np.minimum(disagreement, if_free).max()), float(slackness.max())


def unmet(sample: Sample, rows: Mask | Indices, totals: Totals, problem: Problem | None) -> list[str]:
    """The resources whose totals these agents cannot meet together, if that can be shown.

    Prices then grow without end. They prove it once the use that they value is over the totals by more than
    the agents' sets let them lower it.
    """
    if sample.priced is None or sample.agreed is None:
        return []
    prices, (over, scale) = sample.agreed[rows], _over(sample, rows, totals)
    mean = prices.mean(axis=0)
    if not (excess := float(mean @ over)) > 1e-9 * (worth := np.abs(mean) @ scale):
        return []
    if problem is not None:
        everywhere = np.broadcast_to(mean, sample.agreed.shape)
        spare = room(problem, totals, sample.x, everywhere, problem.project)[rows].sum()
    else:
        # Each agent measured its room at its own prices, of which only the direction matters.
        stretch = worth / (np.abs(prices) @ scale)
        doubt = np.abs(stretch[:, None] * prices - mean).max(axis=0) @ scale
        spare = stretch @ sample.priced.room[rows] + 2 * doubt
    if not excess > 2 * spare:
        return []
    parts = {resource.name: float(mean[at] @ over[at]) for resource, at in totals}
    return [name for name, part in parts.items() if part > 1e-3 * excess / len(parts)]


def _over(sample: Sample, rows: Mask | Indices, totals: Totals) -> tuple[Array, Array]:
    """The use beyond the totals, and for each entry the size of the amounts that the agents decide."""
    assert sample.priced is not None
    assert sample.use is not None
    use = sample.use[rows]
    over, gross = use.sum(axis=0) - totals.total, sample.priced.gross[rows].sum(axis=0)
    noise = _ROUNDING * (np.abs(use).sum(axis=0) + np.abs(totals.total))
    # An entry that comes to nothing, such as a slot with no charging, takes its size from its resource.
    least = 1e-3 * totals.spread([float(gross[at].max()) for _, at in totals])
    scale = np.maximum(np.maximum(gross, least), np.abs(over))
    return np.where(np.abs(over) > noise, over, 0.0), np.where(scale > 0, scale, 1.0)
