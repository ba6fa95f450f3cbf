"""Rows that are kept out of the fit, and the score on them."""

import math
from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array, Mask

TALLY_SIZE = 4


@dataclass(frozen=True)
class HeldOut:
    rows: Array
    """Expanded and scaled like those that are fitted."""
    targets: Array
    """Amounts, or the classes' numbers, with -1 for a class that the model lacks."""
    classify: bool

    def tally(self, x: Array) -> Array:
        """The count of rows, the wrong classes or squared errors, and amounts' mean and spread."""
        if not len(self.rows):
            return np.zeros(TALLY_SIZE)
        fit = self.rows @ x.reshape(-1, self.rows.shape[1]).T
        if self.classify:
            guesses = fit[:, 0] > 0 if fit.shape[1] == 1 else fit.argmax(axis=1)
            return np.array([len(fit), (guesses != self.targets).sum(), 0.0, 0.0])
        mean = self.targets.mean()
        errors, deviations = fit[:, 0] - self.targets, self.targets - mean
        return np.array([len(fit), errors @ errors, mean, deviations @ deviations])


@dataclass(frozen=True)
class TestRows:
    """The held-out rows that are known where the run is recorded."""

    table: HeldOut | None = None
    """Scored at the agents' mean."""
    shares: list[HeldOut] | None = None
    """Each is scored at its own agent's x."""

    def tallies(self, x: Array, present: Mask) -> Array:
        if self.table is not None:
            return self.table.tally(x[present].mean(axis=0))[None]
        shares = self.shares or []
        return np.array([shares[agent].tally(x[agent]) for agent in np.flatnonzero(present)])


def score(tallies: Array, classify: bool) -> float:
    """Accuracy or R² over all the rows that were tallied; NaN if there are none, or if they do not vary."""
    counts, errors, means, squares = tallies.T
    if not counts.sum():
        return math.nan
    spread = squares.sum() + counts @ (means - counts @ means / counts.sum()) ** 2
    whole = counts.sum() if classify else spread
    return float(1 - errors.sum() / whole) if whole > 1e-26 * (counts @ means**2) else math.nan
