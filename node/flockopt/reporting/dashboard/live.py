"""A live run's steps, as the plain data that the page draws."""

from pathlib import Path
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.reporting.dashboard.step_record import StepRecord
from flockopt.reporting.steps.charts import Chart, StepCharts
from flockopt.results.spec import RunSpec

_MOST_BINS, _HEIGHTS, _MOST_VALUES = 250, 1000, 4
Plain = dict[str, Any]


class LiveView:
    def __init__(self, folder: Path, ids: list[str]) -> None:
        self.record = StepRecord(folder, ids)
        self._drawn: Plain = {}
        self._drawn_for: tuple[RunSpec, bool] | None = None

    def steps(self, spec: RunSpec, ended: bool) -> Plain:
        """`taken` counts the steps so far; the rest is there once a decision is."""
        assert spec.live is not None
        known = self._drawn_for
        if self.record.catch_up() or known is None or known[0] is not spec or known[1] != ended:
            history = self.record.history
            self._drawn = _drawn(StepCharts(history, spec, ended, _MOST_BINS)) if len(history.step) else {}
            self._drawn_for = spec, ended
        return {"taken": 0, "planned": spec.live.steps, "period_s": spec.live.period_s} | self._drawn

    def decision_of(self, id: str) -> Plain:
        if (last := self.record.latest.get(id)) is None:
            return {}
        outcome = "converged" if last.converged else "overran" if last.overrun else "not converged"
        x = {"first": last.x[:_MOST_VALUES], "more": len(last.x) > _MOST_VALUES}
        return {"step": last.step, "outcome": outcome, "x": x, "ignored": last.ignored or None}


def _drawn(charts: StepCharts) -> Plain:
    history = charts.history
    return {
        "taken": int(history.step[-1]) + 1,
        "recorded": len(history.step),
        "converged": charts.converged,
        "median_rounds": float(np.median(history.largest["rounds"])),
        "agents": charts.agents,
        "edges": charts.bins.edges.tolist(),
        "thinning": charts.thinning,
        "marks": [
            {"name": name, "count": int(counts.sum()), "bins": np.flatnonzero(counts).tolist()}
            for name, counts in charts.marked().items()
        ],
        "groups": [
            {"name": group.name, "note": group.note, "charts": [*map(_chart, group.charts)]}
            for group in charts.groups()
        ],
    }


def _chart(chart: Chart) -> Plain:
    low, high = chart.extent()

    def heights(values: Array) -> list[int]:
        """In thousandths of the range, which are short to send; -1 is a gap."""
        shares = (values.clip(low, high) - low) / (high - low)
        return list(np.nan_to_num(shares * _HEIGHTS, nan=-1).round().astype(int).tolist())

    return {
        "title": chart.title,
        "range": [low, high],
        "lines": [*map(heights, chart.lines)],
        "by_agent": chart.by_agent,
        "band": chart.band and [*map(heights, chart.band)],
        "limit": chart.limit and list(chart.limit),
    }
