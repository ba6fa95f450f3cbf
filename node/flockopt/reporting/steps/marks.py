"""Which steps went wrong, and in what way."""

from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Mask
from flockopt.reporting.steps.history import History

MARKS = ("not converged", "overran", "lacked an agent", "no record")


@dataclass(frozen=True)
class Marks:
    """For each recorded step."""

    short: Mask
    """Some agent ran out of rounds."""
    overrun: Mask
    lacking: Mask
    whole: Mask
    """Whether the record has all agents that took part, so that sums over them mean something."""

    @staticmethod
    def of(history: History, ended: bool) -> "Marks":
        """Unless the run has `ended` by itself, its last steps may still be on their way."""
        decided, named = history.added["decided"], history.added["named missing"]
        due = ~decided
        if not ended:
            due &= np.logical_or.accumulate(decided[::-1])[::-1]
        if history.step[0]:  # The record's beginning was dropped, perhaps in the middle of a step.
            due &= np.logical_or.accumulate(decided) | ~decided.any(axis=0)
        lacking, whole = (due | named).any(axis=1), (decided | named).all(axis=1)
        return Marks(history.added["short"], history.added["overrun"], lacking, whole)
