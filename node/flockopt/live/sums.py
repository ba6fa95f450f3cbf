"""What a check asks of the network: sums and maxima over the agents that can reach each other."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flockopt.algorithms.rates import Rate
from flockopt.arrays import Array


@dataclass(frozen=True)
class Sums:
    """`totals = yield Sums(...)` gives the same arrays, added up or at their largest over all agents."""

    added: list[Array]
    largest: list[Array]

    @staticmethod
    def over(added: list[Array], largest: list[Array]) -> "Sums":
        """From arrays with a row for each of the agents that are here."""
        return Sums([each.sum(axis=0) for each in added], [each.max(axis=0) for each in largest])

    def flat(self) -> Array:
        return np.concatenate([*self.added, *self.largest], axis=None, dtype="<f8")

    def merged(self, values: Array, others: Array) -> Array:
        """Two flat forms of these arrays as one."""
        count = sum(each.size for each in self.added)
        return np.concatenate((values[:count] + others[:count], np.maximum(values[count:], others[count:])))

    def filled(self, values: Array) -> "Sums":
        """Arrays like these, from a flat form."""
        arrays, end = [], 0
        for each in (*self.added, *self.largest):
            arrays.append(values[end : (end := end + each.size)].reshape(each.shape))
        return Sums(arrays[: len(self.added)], arrays[len(self.added) :])


class Finding(NamedTuple):
    """What a check comes to."""

    error: float = math.inf
    """Relative, as the tolerance is."""
    distance: float = math.inf
    """From the optimum, in units that do not change during a step."""
    movement: float = 0.0
    from_start: float = math.inf
    """What `distance` would be if the method began again from the agents' starts."""
    rate: Rate | None = None
    """Instead, from the check that opens a step: the method's chosen step size."""


Check = Generator[Sums, Sums, Finding]


def alone(check: Check) -> Finding:
    """For one process that holds all the agents."""
    try:
        sums = next(check)
        while True:
            sums = check.send(sums)
    except StopIteration as finished:
        finding: Finding = finished.value
        return finding
