"""How large an agent's variables have been, for a step whose optimum is just where they started.

Such a problem has no length of its own to measure an error against. A single run takes how far its first
rounds went. A later step must not: on the way back from a wild reading, any error would look small.
"""

from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.results.lengths import travel_of


@dataclass
class Scales:
    """Each with a row for each agent."""

    first_moves: Array
    """In the step in which a variable first left its start."""
    least: Array
    """The shortest way from the start to an optimum that it has reached; infinite if there was none."""

    @staticmethod
    def unknown(like: Array) -> "Scales":
        return Scales(np.zeros_like(like), np.full_like(like, np.inf))

    @property
    def values(self) -> Array:
        return np.where(np.isfinite(self.least), self.least, self.first_moves)

    def of(self, rows: Indices) -> "Scales":
        return Scales(self.first_moves[rows], self.least[rows])

    def learn(self, columns: slice, optimum: Array, start: Array, way: Array, noise: Array) -> None:
        travel = travel_of(optimum, start)
        reached = (travel > 1000 * noise) & (way < 0.01 * travel)
        np.minimum(self.least[:, columns], travel, out=self.least[:, columns], where=reached)
