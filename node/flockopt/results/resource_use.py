"""Prices, use and violation in the user's own terms: for the metrics, the result and the verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flockopt.algorithms.iteration import Sample
from flockopt.arrays import Array, Indices, Mask
from flockopt.errors import listing
from flockopt.problems.resources import Resource, Sense, Totals

MOST_ENTRIES_IN_METRICS = 96
_WORDS = {"equal": "the total of", "at_most": "the limit of", "at_least": "the least of"}


@dataclass
class ResourceResult:
    sense: Sense
    total: Array
    use: Array
    """By the agents that remain."""
    violation: Array
    """By how much each entry of the use misses the total; 0 where a limit is kept."""

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "ResourceResult":
        return ResourceResult(
            plain["sense"], *(np.array(plain[k], float) for k in ("total", "use", "violation"))
        )

    @property
    def tightest(self) -> int:
        """The entry that is violated most, or else has the least to spare."""
        return int((self.violation if self.violation.any() else -np.abs(self.use - self.total)).argmax())

    def describe(self) -> str:
        at = self.tightest
        entry = f" in entry {at}" if len(self.total) > 1 else ""
        return f"{self.use[at]:.7g}{entry}, against {_WORDS[self.sense]} {self.total[at]:.7g}"


def prices_of(totals: Totals, multipliers: Array) -> dict[str, Array]:
    """The rise of the optimal cost for one more unit of each total."""
    prices = 0.0 - totals.sign * multipliers
    return {resource.name: prices[at] for resource, at in totals}


def mean_prices(totals: Totals, sample: Sample, rows: Mask | Indices | slice) -> dict[str, Array]:
    assert sample.agreed is not None
    return prices_of(totals, sample.agreed[rows].mean(axis=0))


def usage(totals: Totals, sample: Sample, rows: Mask | Indices | slice) -> dict[str, ResourceResult]:
    assert sample.use is not None
    use = totals.sign * sample.use[rows].sum(axis=0) + 0.0
    return {resource.name: _result(resource, use[at]) for resource, at in totals}


def _result(resource: Resource, use: Array) -> ResourceResult:
    return ResourceResult(resource.sense, np.array(resource.total), use, resource.violation(use))


def metric_names(kind: str, name: str, entries: int) -> list[str]:
    """The columns of metrics.csv with a resource's "use" or "price"."""
    if entries == 1:
        return [f"{kind}.{name}"]
    return [f"{kind}.{name}.{entry}" for entry in range(entries * (entries <= MOST_ENTRIES_IN_METRICS))]


def resource_metrics(totals: Totals, sample: Sample, rows: Mask | slice) -> dict[str, float]:
    used, prices = usage(totals, sample, rows), mean_prices(totals, sample, rows)
    row = {"violation": max(float(each.violation.max()) for each in used.values())}
    for name, each in used.items():
        row[f"violation.{name}"] = float(each.violation.max())
        for kind, values in (("use", each.use), ("price", prices[name])):
            row |= zip(metric_names(kind, name, len(values)), values.tolist(), strict=False)
    return row


def misses(used: dict[str, ResourceResult]) -> str:
    """Which totals are missed and by how much, for a sentence; empty if none is."""
    return listing(
        (
            f"{name} is missed by {each.violation.max():.3g} (the use is {each.describe()})"
            for name, each in used.items()
            if each.violation.any()
        ),
        4,
    )
