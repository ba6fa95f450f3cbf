"""Each agent's variables over the rounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.reporting.plotting import new_figure
from flockopt.reporting.report.figures import (
    BLUE,
    RED,
    ReportFigure,
    drawable,
    ending,
    label,
    legend,
    mark_powers,
)
from flockopt.results.result import Result

_MOST_VARIABLES, _MOST_NAMED, _FEW_ROUNDS, _WIDTH_IN = 6, 16, 50, 9.6


def figures(result: Result) -> Iterator[ReportFigure]:
    if "x" in result.trajectory:
        yield _figure(result, "trajectories", "x", result.trajectory["x"], "Each agent's x.")
    if "aggregate" in result.trajectory:
        subject = "Each agent's estimate of the aggregate."
        yield _figure(result, "aggregates", "u", result.trajectory["aggregate"], subject)


def _figure(result: Result, name: str, symbol: str, values: Array, subject: str) -> ReportFigure:
    rounds, values = result.trajectory["round"], drawable(values)
    _, agents, variables = values.shape
    shown, planar = min(variables, _MOST_VARIABLES), variables == 2
    rows, columns = (1, shown + planar) if shown <= 3 else (2, (shown + 1) // 2)
    figure, panels = new_figure(rows, columns, (_WIDTH_IN / columns, 3.0 if rows == 1 else 2.2))
    ids = list(result.agents)[:agents]
    named = agents <= _MOST_NAMED
    look: dict[str, Any] = {} if named else {"color": BLUE, "linestyle": "-", "linewidth": 0.6, "alpha": 0.4}
    for variable, axes in enumerate(panels[:shown]):
        lines = axes.plot(rounds, values[:, :, variable], marker="o" if len(rounds) == 1 else "", **look)
        if rounds[-1] > _FEW_ROUNDS:
            axes.set_xscale("symlog", linthresh=1, linscale=0.3)
            mark_powers(axes.xaxis)
        axes.set(xlabel="round", ylabel=f"${symbol}_{variable + 1}$", xlim=(0, max(1, rounds[-1])))
    if planar:
        _paths(panels[2], values, symbol, look)
    for unused in panels[shown + planar :]:
        unused.remove()
    for line, id in zip(lines, ids, strict=False):
        line.set_label(label(id) + (" (gone)" if result.agents[id].status == "gone" else ""))
    legend(figure, lines if named else [], 8 if max(map(len, ids)) < 8 else 4)
    if end := ending(result):
        figure.suptitle(end, color=RED, fontsize="medium")
    caption = [subject]
    if planar:
        caption.append("In the plane, each path runs from a ring to a dot.")
    if shown < variables:
        caption.append(f"The first {shown} variables are shown.")
    if agents < len(result.agents):
        caption.append(f"The first {agents} of {len(result.agents):,} agents are shown.")
    return ReportFigure(name, "Trajectories", " ".join(caption), figure)


def _paths(axes: Any, values: Array, symbol: str, look: dict[str, Any]) -> None:
    axes.set(xlabel=f"${symbol}_1$", ylabel=f"${symbol}_2$")
    for agent, line in enumerate(axes.plot(values[:, :, 0], values[:, :, 1], **look)):
        known = values[np.isfinite(values[:, agent]).all(axis=1), agent]
        if len(known):
            marker = {"marker": "o", "color": line.get_color(), "markersize": 2 if look else 5}
            axes.plot(*known[0], markerfacecolor="white", **marker)
            axes.plot(*known[-1], zorder=3, **marker)
