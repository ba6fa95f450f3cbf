"""Which charts a live run has, and their thinned lines."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.problems.resources import Resource
from flockopt.reporting.steps.bins import Bins
from flockopt.reporting.steps.history import MOST_AGENTS, MOST_ENTRIES, History, Quantity
from flockopt.reporting.steps.marks import MARKS, Marks
from flockopt.results.spec import RunSpec

_MOST_INPUT_CHARTS, _MOST_RESOURCES, _LARGEST = 12, 6, 1e100


@dataclass(frozen=True)
class Chart:
    title: str
    lines: list[Array]
    by_agent: bool = False
    """Whether there is a line for each of the first agents, or just one."""
    band: tuple[Array, Array] | None = None
    limit: tuple[str, float] | None = None
    from_zero: bool = False

    def extent(self) -> tuple[float, float]:
        """Of the values and the limit, wide enough that what is within a tolerance looks flat."""
        values = np.concatenate([*self.lines, *(self.band or ()), self.limit[1:] if self.limit else ()])
        values = np.append(values[~np.isnan(values)], [0.0] * self.from_zero).clip(-_LARGEST, _LARGEST)
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        margin = max((high - low) / 20, abs(high) * (1e-4 if self.limit else 1e-5)) or 1.0
        return low - margin, high + margin


@dataclass(frozen=True)
class Group:
    name: str
    note: str
    charts: list[Chart] = field(default_factory=list)


class StepCharts:
    def __init__(self, history: History, spec: RunSpec, ended: bool, most_bins: int) -> None:
        """The history must hold a step."""
        self.history, self._spec = history, spec
        self.bins, self.marks = Bins(history.step, most_bins), Marks.of(history, ended)
        self.agents = spec.ids[:MOST_AGENTS]
        self.objective = np.where(self.marks.whole, history.added["cost"], np.nan)

    def marked(self) -> dict[str, Indices]:
        """For each of `MARKS`, how many steps in each bin have it."""
        marks, bins = self.marks, self.bins
        unrecorded = np.diff(bins.edges) - bins.count(np.ones_like(marks.whole))
        counts = [*map(bins.count, (marks.short, marks.overrun, marks.lacking)), unrecorded]
        return dict(zip(MARKS, counts, strict=True))

    @property
    def converged(self) -> int:
        """The steps in which every recorded decision did."""
        return int((~self.marks.short & ~self.marks.overrun).sum())

    @property
    def thinning(self) -> str:
        if self.bins.width == 1:
            return ""
        return (
            f"Steps are drawn {self.bins.width:,} at a time: by their least and greatest values, "
            "and marked if any of them is."
        )

    def groups(self) -> list[Group]:
        with np.errstate(all="ignore"):
            groups = [self._decisions(), self._inputs(), self._resources(), self._effort()]
        return [group for group in groups if group.charts]

    def _own(self, quantity: Quantity, title: str) -> Iterator[Chart]:
        size, many = self.history.sizes[quantity], len(self._spec.ids) > MOST_AGENTS
        for entry in range(max(size, 1)):
            if (columns := self.history.largest.get((quantity, entry))) is None:
                return
            lines = [self.bins.line(own) for own in columns.T[:-2]]
            band = self.bins.band(-columns[:, -1], columns[:, -2]) if many else None
            yield Chart(f"{title}[{entry}]" if size > 1 else title, lines, True, band)

    def _whose(self) -> str:
        count = len(self._spec.ids)
        return f" Lines are the first {MOST_AGENTS} agents, and the band spans all {count:,}." * (
            count > MOST_AGENTS
        )

    def _decisions(self) -> Group:
        charts, size = list(self._own(x := Quantity("x", ""), "x")), self.history.sizes[x]
        cut = f" The first {len(charts)} of {size:,} variables are shown." * (len(charts) < size)
        return Group("Decisions", f"Each agent's x.{cut}{self._whose()}", charts)

    def _inputs(self) -> Group:
        sizes = {key: max(size, 1) for key, size in self.history.sizes.items() if key.kind == "input"}
        each = [list(self._own(key, key.name)) for key in sizes]
        # Lists give way first, so that one of them cannot crowd out other inputs.
        crowded = sum(map(len, each)) > _MOST_INPUT_CHARTS
        charts = [chart for own in each for chart in own[: 1 if crowded else None]]
        total = sum(sizes.values())
        cut = f" {len(charts)} of {total:,} entries are shown." * (len(charts) < total)
        return Group("Inputs", f"The values that each decision used.{cut}{self._whose()}", charts)

    def _resources(self) -> Group:
        resources = self._spec.resources
        charts = [chart for resource in resources[:_MOST_RESOURCES] for chart in self._resource(resource)]
        note = "The agents' use together, blank where the record lacks one of them, and their mean price."
        if any(len(resource.total) > MOST_ENTRIES for resource in resources):
            note += " The worst entry is the one that misses its total most, or has the least to spare."
        if len(resources) > _MOST_RESOURCES:
            note += f" The first {_MOST_RESOURCES} of {len(resources):,} resources are shown."
        return Group("Use and prices", note, charts)

    def _resource(self, resource: Resource) -> Iterator[Chart]:
        added, name, line = self.history.added, resource.name, self.bins.line
        total, sense = np.array(resource.total), resource.sense.replace("equal", "total").replace("_", " ")
        use = np.where(self.marks.whole[:, None], added["use", name], np.nan)
        price = added["price", name] / added["decided"].sum(axis=1, keepdims=True)
        for entry in range(len(total) if len(total) <= MOST_ENTRIES else 1):
            title = f"{name}[{entry}]" if len(total) > 1 else name
            yield Chart(f"use of {title}", [line(use[:, entry])], limit=(sense, float(total[entry])))
            yield Chart(f"price of {title}", [line(price[:, entry])])
        if len(total) > MOST_ENTRIES:
            beyond = use - total
            badness = {"at_most": beyond, "at_least": -beyond}.get(resource.sense, np.abs(beyond))
            worst = np.take_along_axis(beyond, badness.argmax(axis=1)[:, None], axis=1)[:, 0]
            yield Chart(f"use less total of {name}, worst entry", [line(worst)], limit=(sense, 0.0))
            band = self.bins.band(price.min(axis=1), price.max(axis=1))
            yield Chart(f"price of {name}, mean and range", [line(price.mean(axis=1))], band=band)

    def _effort(self) -> Group:
        largest, line, most = self.history.largest, self.bins.line, self._spec.rounds
        limit = ("at most", float(most)) if largest["rounds"].max() > most / 2 else None
        charts = [Chart("rounds in the step", [line(largest["rounds"])], limit=limit, from_zero=True)]
        if np.isfinite(self.objective).any():
            charts.append(Chart("objective", [line(self.objective)]))
        ages = [largest["age", key.name] for key in self.history.sizes if key.kind == "input"]
        if ages and ((oldest := np.fmax.reduce(ages)) > 0).any():
            charts.append(Chart("age of the oldest input, s", [line(oldest)], from_zero=True))
        return Group(
            "Rounds and cost", "The objective is the sum of the costs of the agents present.", charts
        )
