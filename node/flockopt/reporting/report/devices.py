"""Computing against waiting, per device: the one that computes most holds up the others."""

from collections.abc import Iterator

import numpy as np

from flockopt.arrays import Array
from flockopt.reporting.plotting import new_figure
from flockopt.reporting.report.figures import BLUE, ORANGE, PALE, ReportFigure, label, legend
from flockopt.results.result import Result

_MOST_DEVICES = 30
_STRAGGLING, _BUSY = 1.5, 0.2
"""A straggler computes for this many times the others' median, and for this share of its time."""


def seconds_spent(result: Result) -> dict[str, tuple[float, float]]:
    """Each agent's seconds of computing and of waiting, over all its restarts."""
    return {id: (_total(own, "compute_s"), _total(own, "wait_s")) for id, own in result.devices.items()}


def _total(rows: dict[str, Array], key: str) -> float:
    before_restart = np.flatnonzero(np.diff(rows["compute_s"]) < 0)
    return float(rows[key][before_restart].sum() + rows[key][-1])


def figures(result: Result) -> Iterator[ReportFigure]:
    spent = seconds_spent(result)
    if not spent:
        return
    ranked = sorted(spent, key=lambda id: -spent[id][0])
    shown = ranked[:_MOST_DEVICES]
    computing, waiting = np.array([spent[id] for id in shown]).T
    usual = float(np.median([spent[id][0] for id in ranked[1:] or ranked]))
    straggles = computing[0] > _STRAGGLING * usual > 0 and computing[0] > _BUSY * (computing[0] + waiting[0])
    figure, (axes,) = new_figure(panel=(9.6, 1.1 + 0.24 * len(shown)))
    rows = np.arange(len(shown))
    handles = [
        axes.barh(rows, computing, color=BLUE, label="computing"),
        axes.barh(rows, waiting, left=computing, color=PALE, label="waiting"),
    ]
    caption = f"No agent stands out as a straggler. {shown[0]} computed longest, for {computing[0]:.3g} s."
    if straggles:
        handles.append(axes.barh(0, computing[0], color=ORANGE, label="the straggler, computing"))
        caption = (
            f"The straggler is {shown[0]}: it computed for {computing[0]:.3g} s, "
            f"{computing[0] / usual:.1f} times the others' median."
        )
    if len(shown) < len(ranked):
        caption += f" The {len(shown)} busiest of {len(ranked):,} agents are shown."
    axes.set_yticks(rows, [label(id) + (" (gone)" if id in result.missing else "") for id in shown])
    axes.set(xlabel="seconds", ylim=(len(shown) - 0.4, -0.6), axisbelow=True)
    axes.grid(False, axis="y")
    legend(figure, handles)
    yield ReportFigure("devices", "Computing and waiting", caption, figure)
