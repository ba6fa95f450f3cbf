"""Optimality gap, disagreement and constraint violation, against rounds, seconds and bytes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.reporting.plotting import new_figure
from flockopt.reporting.report.figures import BLUE, RED, ReportFigure, drawable, ending, legend, mark_powers
from flockopt.results.result import Result

_WIDTH_IN, _SHADE = 9.6, "#E9EDF1"
_UNITS = ("bytes", "kilobytes", "megabytes", "gigabytes")


def figures(result: Result) -> Iterator[ReportFigure]:
    metrics = result.metrics
    if not len(metrics.get("round", ())):
        return
    power = min(len(_UNITS) - 1, int(np.log10(max(1.0, metrics["bytes"][-1]))) // 3)
    clock = (
        "The simulator's own time, not a network's."
        if result.engine == "simulate"
        else "Start-up is left out."
    )
    scales = (
        ("rounds", "round", metrics["round"], _explanation(result)),
        ("seconds", "seconds", metrics["seconds"], f"The same against time. {clock}"),
        (
            "bytes",
            f"{_UNITS[power]} sent",
            metrics["bytes"] / 1000**power,
            "The same against all agents' traffic.",
        ),
    )
    series = _series(result)
    short = metrics["agents"] < len(result.links.spec.ids if result.links else result.agents)
    for name, axis_label, along, caption in scales if metrics["bytes"][-1] else scales[:2]:
        figure, panels = new_figure(1, len(series), (_WIDTH_IN / len(series), 2.7))
        marks: list[Any] = []
        for axes, (title, values) in zip(panels, series.items(), strict=True):
            axes.set(xlabel=axis_label, ylabel=title)
            axes.sharex(panels[0])
            axes.locator_params(axis="x", nbins=5, integer=name == "rounds")
            marks = _curve(axes, along, values, title != "objective", ending(result)) or marks
        if short.any():
            shade = {
                "where": short | np.roll(short, -1) & (along < along[-1]),
                "color": _SHADE,
                "linewidth": 0,
            }
            bands = [
                axes.fill_between(
                    along, 0, 1, transform=axes.get_xaxis_transform(), label="agents missing", **shade
                )
                for axes in panels
            ]
            marks.append(bands[0])
        legend(figure, marks)
        yield ReportFigure(f"convergence-{name}", "Convergence", caption, figure)


def _series(result: Result) -> dict[str, Array]:
    metrics = result.metrics
    series = (
        {"objective": metrics["objective"]}
        if result.optimum is None
        else {"optimality gap": np.abs(metrics["gap"])}
    )
    series["disagreement"] = metrics["consensus_error"]
    if (metrics["violation"] > 0).any():
        series["constraint violation"] = metrics["violation"]
    return series


def _curve(axes: Any, along: Array, values: Array, magnitude: bool, end: str) -> list[Any]:
    values = drawable(values)
    positive = values[values > 0]
    if magnitude and len(positive) and positive.max() > 100 * positive.min():
        axes.set_yscale("log")
        mark_powers(axes.yaxis)
        # Zero has no place on this axis. A common start is left out, and later zeros join the least value.
        values = np.where(np.cumsum(values > 0) > 0, np.maximum(values, positive.min()), np.nan)
    known = np.flatnonzero(np.isfinite(values))
    axes.plot(along, values, color=BLUE, marker="o" if len(known) == 1 else "")
    if not (end and len(known)):
        return []
    return list(axes.plot(along[known[-1]], values[known[-1]], "X", color=RED, markersize=8, label=end))


def _explanation(result: Result) -> str:
    violation = result.metrics["violation"]
    agreed = "estimate of the aggregate" if "aggregate" in result.trajectory else "x"
    agreed = "price" if result.resources else agreed
    sentences = [
        "No reference optimum is known, so the objective Σ fᵢ(xᵢ) stands in for the gap."
        if result.optimum is None
        else "The gap is |Σ fᵢ(xᵢ) − f*|.",
        f"Disagreement is the largest difference between an agent's {agreed} and the mean.",
    ]
    if result.resources:
        sentences.append("Violation is the most by which the agents' use misses a total.")
    elif (violation > 0).any():
        sentences.append("Violation is how far that mean lies outside an agent's set.")
    elif np.isnan(violation).all():
        sentences.append("Violation is not measured, since the sets stayed on the devices.")
    else:
        sentences.append("Constraint violation is zero throughout.")
    if result.optimum is not None and result.missing:
        sentences.append("f* is the optimum with all agents, so the gap need not close without some.")
    return " ".join(sentences)
