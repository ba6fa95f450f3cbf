"""A live run's marks, decisions, inputs, prices and rounds, by step."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from flockopt.arrays import Array, Indices
from flockopt.reporting.plotting import COLOURS, new_figure
from flockopt.reporting.report.figures import BLUE, GREY, PALE, RED, ReportFigure, drawable, label, legend
from flockopt.reporting.spreadsheet import write_csv
from flockopt.reporting.steps.bins import Bins
from flockopt.reporting.steps.charts import Chart, Group, StepCharts
from flockopt.reporting.steps.history import MOST_ENTRIES, MOST_VARIABLES, History
from flockopt.reporting.steps.marks import MARKS
from flockopt.results.result import Result

_WIDTH_IN, _MOST_BINS, _LANE = 9.6, 500, 0.035
_MOST_MAPS, _MOST_MAPPED_AGENTS = 4, 3
_MARK_COLOURS = dict(zip(MARKS, (RED, "#B77900", "#6F42A8", GREY), strict=True))
_FILES = {
    "Decisions": "decisions",
    "Inputs": "inputs",
    "Use and prices": "resources",
    "Rounds and cost": "rounds",
}


def charts_of(result: Result) -> StepCharts | None:
    if result.steps is None or result.links is None or not len(result.steps.step):
        return None
    with np.errstate(all="ignore"):
        history = History.of(result.steps)
    return StepCharts(history, result.links.spec, result.status in ("completed", "degraded"), _MOST_BINS)


def figures(result: Result) -> Iterator[ReportFigure]:
    if (charts := charts_of(result)) is None:
        return
    assert result.steps is not None
    marked, steps = charts.marked(), result.steps
    if any(counts.any() for counts in marked.values()):
        yield _marks(charts, marked)
    for group in charts.groups():
        yield _group(group, charts, marked)
        if group.name == "Decisions":
            yield from _maps(group, charts.bins, {"x": steps.x}, MOST_VARIABLES)
        elif group.name == "Inputs":
            names = next(iter(steps.inputs.values()))
            lists = {name: {id: own[name] for id, own in steps.inputs.items()} for name in names}
            yield from _maps(group, charts.bins, lists, MOST_ENTRIES)


def write_table(result: Result, folder: Path) -> None:
    if charts := charts_of(result):
        history, marks = charts.history, charts.marks
        columns = {
            "step": history.step,
            "decisions": history.added["decided"].sum(axis=1),
            "not_converged": marks.short.astype(int),
            "overran": marks.overrun.astype(int),
            "lacked_an_agent": marks.lacking.astype(int),
            "rounds": history.largest["rounds"].astype(int),
            "objective": charts.objective,
        }
        write_csv(
            folder / "steps.csv", list(columns), zip(*(c.tolist() for c in columns.values()), strict=True)
        )


def _marks(charts: StepCharts, marked: dict[str, Indices]) -> ReportFigure:
    figure, (axes,) = new_figure(panel=(_WIDTH_IN, 1.5))
    for row, (name, counts) in enumerate(marked.items()):
        axes.axhline(row, color=PALE, zorder=0)
        axes.broken_barh(
            _spans(charts.bins, counts), (row - 0.3, 0.6), color=_MARK_COLOURS[name], linewidth=1
        )
    axes.set_yticks(range(len(marked)), [f"{name}: {counts.sum():,}" for name, counts in marked.items()])
    axes.set(ylim=(len(marked) - 0.5, -0.5))
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    _along_steps(axes, charts.bins)
    caption = (
        "A step that ran out of rounds, or overran its period, has not converged. "
        f"The charts below carry the same marks. {charts.thinning}"
    )
    return ReportFigure("marks-steps", "Marked steps", caption.strip(), figure)


def _spans(bins: Bins, counts: Indices) -> list[tuple[float, float]]:
    """The start and width of each run of marked bins."""
    ends = bins.edges[np.flatnonzero(np.diff(np.r_[0, counts > 0, 0]))] - 0.5
    return [(start, stop - start) for start, stop in ends.reshape(-1, 2).tolist()]


def _along_steps(axes: Any, bins: Bins) -> None:
    axes.set(xlabel="step", xlim=(bins.edges[0] - 0.5, bins.edges[-1] - 0.5))
    axes.locator_params(axis="x", integer=True, nbins=9 // min(len(axes.figure.axes), 2), min_n_ticks=1)
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _group(group: Group, charts: StepCharts, marked: dict[str, Indices]) -> ReportFigure:
    count = len(group.charts)
    columns = 1 if count == 1 else 3 if count % 3 == 0 and group.name != "Use and prices" else 2
    figure, panels = new_figure(
        math.ceil(count / columns), columns, (_WIDTH_IN / columns, 2.5 - 0.5 * (count > 3))
    )
    spans = {name: _spans(charts.bins, counts) for name, counts in marked.items() if counts.any()}
    for axes, chart in zip(panels, group.charts, strict=False):
        _draw(axes, chart, charts.bins, spans)
    for unused in panels[count:]:
        unused.remove()
    handles: list[Any] = []
    if group.charts[0].by_agent:
        handles += [
            Line2D([], [], color=c, label=label(id)) for id, c in zip(charts.agents, COLOURS, strict=False)
        ]
        handles += [Patch(color=PALE, label="all agents")] * bool(group.charts[0].band)
    handles += [Patch(color=_MARK_COLOURS[name], label=name) for name in spans]
    legend(figure, handles, 7)
    return ReportFigure(
        f"{_FILES[group.name]}-steps", group.name, f"{group.note} {charts.thinning}".strip(), figure
    )


def _draw(axes: Any, chart: Chart, bins: Bins, spans: dict[str, list[tuple[float, float]]]) -> None:
    if chart.band:
        axes.fill_between(bins.along, *map(drawable, chart.band), color=PALE, linewidth=0)
    for line, colour in zip(chart.lines, COLOURS if chart.by_agent else [BLUE], strict=False):
        axes.plot(bins.along, drawable(line), color=colour, linestyle="-", linewidth=1.1)
    low, high = chart.extent()
    title = label(chart.title, 48)
    if chart.limit:
        axes.axhline(chart.limit[1], color="black", linestyle="--", linewidth=0.9)
        title += f" (dashed: {chart.limit[0]} {chart.limit[1]:g})"
    across = axes.get_xaxis_transform()
    for lane, (name, own) in enumerate(spans.items()):
        look = {"color": _MARK_COLOURS[name], "transform": across}
        # The outline keeps one step among thousands in sight.
        axes.broken_barh(own, (1 - (lane + 0.8) * _LANE, 0.7 * _LANE), linewidth=1, **look)
        axes.broken_barh(own, (0, 1), linewidth=0, alpha=0.08, **look)
    axes.set(ylim=(low, low + (high - low) / (1 - _LANE * len(spans))))
    axes.set_title(title, loc="left", fontsize="medium")
    axes.ticklabel_format(axis="y", useOffset=False)
    _along_steps(axes, bins)


def _maps(group: Group, bins: Bins, lists: dict[str, dict[str, Array]], drawn: int) -> Iterator[ReportFigure]:
    """Every entry of the lists that are too long for a chart of each."""
    long = {
        name: shown
        for name, by_agent in lists.items()
        if (shown := [(id, own) for id, own in by_agent.items() if own[0].size > drawn])
    }
    for number, (name, shown) in enumerate(list(long.items())[:_MOST_MAPS], 1):
        images = {id: _means(bins, own) for id, own in shown[:_MOST_MAPPED_AGENTS]}
        scale = {
            "vmin": min(map(np.nanmin, images.values())),
            "vmax": max(map(np.nanmax, images.values())),
        }
        figure, panels = new_figure(1, len(images), (_WIDTH_IN / len(images), 2.6))
        for axes, (id, image) in zip(panels, images.items(), strict=True):
            entries = np.arange(len(image) + 1) - 0.5
            mesh = axes.pcolormesh(bins.edges - 0.5, entries, image, rasterized=True, **scale)
            axes.set_title(f"{label(name)} of {label(id)}", loc="left", fontsize="medium")
            axes.set(ylabel="entry")
            axes.locator_params(axis="y", integer=True)
            axes.grid(False)
            _along_steps(axes, bins)
        figure.colorbar(mesh, ax=panels, pad=0.01)
        caption = f"All entries of {name}, blank where there is no decision."
        caption += f" A column is the mean of {bins.width:,} steps." * (bins.width > 1)
        caption += f" The first {len(images)} of {len(shown):,} agents are shown." * (
            len(images) < len(shown)
        )
        yield ReportFigure(f"{_FILES[group.name]}_map_{number}-steps", group.name, caption, figure)


def _means(bins: Bins, values: Array) -> Array:
    known = bins.count(~np.isnan(values[:, 0]))
    return bins.reduce(np.add, np.nan_to_num(drawable(values))).T / np.where(known, known, np.nan)
