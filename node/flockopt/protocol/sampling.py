"""The rounds in which agents sample their state and give evidence of optimality, known to all in advance."""

import math
from dataclasses import dataclass


def next_sample(after: int, rounds: int, every: int | None) -> int:
    """By default 16 in each doubling, which suits a logarithmic axis."""
    stride = every or min(1024, 1 << max(0, after.bit_length() - 5))
    return min(rounds, after - after % stride + stride)


@dataclass(frozen=True)
class Sampling:
    rounds: int
    every: int | None = None
    tolerance: float | None = None

    def after(self, k: int) -> int:
        return next_sample(k, self.rounds, self.every)

    def calm(self, k: int) -> float | None:
        """How calm an agent must be for this sample to carry evidence; None if it carries none.

        Evidence is large, so it comes no more often than the default samples do.
        """
        if k == self.rounds:
            return math.inf
        due = k > 0 and (not self.every or next_sample(max(0, k - self.every), self.rounds, None) <= k)
        return self.tolerance if due else None
