"""The lengths that errors are measured against, which a problem itself supplies. See docs/results.md."""

import numpy as np

from flockopt.arrays import Array

_EPSILON = float(np.finfo(float).eps)
ROUNDED = 1e-9
"""The share of a scale that, times a usual tolerance, is its rounding."""
FLAT_MARGIN = 3.0
"""With no curvature, a small imbalance may be a long way."""
DIAGONAL_MARGIN, NO_COST_MARGIN = 10.0, 1000.0


def travel_of(optimum: Array, start: Array) -> Array:
    travel = np.abs(optimum - start)
    # A start that is far off must not make a large error look small.
    return np.minimum(travel, np.maximum(np.abs(optimum), 0.01 * travel))


def lengths_of(optimum: Array, start: Array, reach: Array, dissent: Array, noise: Array) -> Array:
    """`reach` is how far a coordinate went or could go, and `dissent` how far the agents would pull it."""
    travel = travel_of(optimum, start)
    contested = dissent > 10 * noise + 1e-13 * reach
    least = np.minimum(0.5 * dissent, reach)
    alone = np.maximum(np.maximum(travel, 0.1 * reach), 1e-7 * np.abs(optimum))
    lengths = np.where(contested, np.clip(travel, least, 3 * dissent), alone)
    # A length that has overflowed would make any error look small.
    return np.where(np.isfinite(lengths + reach + dissent + noise), lengths, np.nan)


def least_length(scale: Array, optimum: Array, start: Array, noise: Array) -> Array:
    """Unless the optimum is seen to be the start, a scale excuses no more than its own rounding."""
    return scale * np.where(np.abs(optimum - start) <= 10 * noise, 0.1, ROUNDED)


def rounding_of(sizes: Array) -> Array:
    """What rounding may leave in a sum of slopes of these sizes."""
    return 64 * _EPSILON * sizes


def excused(noise: Array, lengths: Array, x: Array) -> Array:
    """Rounding excuses an error only while it is small itself."""
    return np.minimum(noise, 1e-9 * np.maximum(lengths, np.abs(x))) + 16 * _EPSILON * np.abs(x)


def yielding(play: Array, steepness: Array) -> Array:
    """The share of the slopes that a kink or a set could still shift. The rest must cancel exactly."""
    return (play / np.maximum(steepness, 1e-300)).clip(1e-4, 1.0)


def share(parts: Array, wholes: Array) -> float:
    """The largest. Nothing of nothing is nothing."""
    return float(np.where(parts <= 0, 0.0, parts / np.maximum(wholes, 1e-300)).max(initial=0.0))
