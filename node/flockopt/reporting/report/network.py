"""The graph, and a timeline of its links, their losses and the agents' departures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from flockopt.arrays import Array, Indices
from flockopt.reporting.dashboard.activity import DOWN, LOST, UP, Absence, absences, activity
from flockopt.reporting.dashboard.drawing import draw, spread
from flockopt.reporting.plotting import new_figure
from flockopt.reporting.report.figures import BLUE, GREY, ORANGE, PALE, RED, ReportFigure, label, legend
from flockopt.results.link_record import LinkRecord
from flockopt.results.result import Result

_COLUMNS, _MOST_LINKS, _MOST_ABSENTEES, _MOST_LABELLED = 200, 30, 12, 40
_BAR_PIXELS = 20
_MOST_CELLS, _MOST_ROUNDS = 20_000_000, 1_000_000
"""How many link-rounds, and rounds, a timeline looks at before it takes samples instead."""
_STACK = ((UP, "#7DB6DA", "carried"), (LOST, ORANGE, "lost"), (DOWN, GREY, "cut, or agent gone"))


def figures(result: Result) -> Iterator[ReportFigure]:
    record = result.links
    if record is None or not len(record.edges):
        return
    gone = {index for index, agent in enumerate(result.agents.values()) if agent.status == "gone"}
    yield _graph(record, gone)
    if result.rounds and not record.spec.live:
        yield _timeline(record, absences(record, gone, result.rounds), result.rounds)


def _graph(record: LinkRecord, gone: set[int]) -> ReportFigure:
    spec = record.spec
    drawing = draw(spec.network)
    points = drawing.points
    figure, (axes,) = new_figure(panel=(5.0, 3.0 if len(points) <= 12 else 4.2))
    width = float(np.clip(10 / np.sqrt(max(1, len(drawing.links))), 0.2, 1.5))
    lines = points[record.edges[drawing.links]]
    shapes = _arrows(lines) if spec.network.directed else lines
    axes.add_collection(LineCollection(list(shapes), colors=GREY, linewidths=width))
    absent = np.isin(np.arange(len(points)), list(gone))
    size = float(np.clip(2000 / len(points), 4, 140))
    axes.scatter(*points[~absent].T, s=size, color=BLUE, linewidths=0, zorder=2)
    if absent.any():
        cross = axes.scatter(
            *points[absent].T, s=max(size, 40), color=RED, marker="X", zorder=3, label="gone"
        )
        legend(figure, [cross])
    if len(points) <= _MOST_LABELLED:
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}
        for id, point in zip(spec.ids, points, strict=True):
            offset = (0, np.copysign(np.sqrt(size) / 2 + 7, point[1]))
            axes.annotate(
                label(id), point, offset, textcoords="offset points", ha="center", va="center", bbox=backing
            )
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.set_axis_off()
    links = f"{len(record.edges):,} {'one-way ' * spec.network.directed}link{'s' * (len(record.edges) > 1)}"
    caption = f"{len(spec.ids):,} agents and {links}, on a {spec.network.schedule.kind} schedule."
    return ReportFigure("graph", "Network", f"{caption} {drawing.omission}".strip(), figure)


def _arrows(lines: Array) -> Array:
    """Each line with a head past its middle, so that two opposite links show two."""
    start, end = (lines @ np.array([1, 1j])).T
    way = end - start
    tip, back = start + 0.7 * way, way * np.minimum(0.15, 0.08 / np.maximum(np.abs(way), 1e-9))
    path = np.column_stack((start, tip, tip - back * (1 + 0.5j), tip, tip - back * (1 - 0.5j), tip, end))
    return np.stack((path.real, path.imag), axis=-1)


def _timeline(record: LinkRecord, away: list[Absence], rounds: int) -> ReportFigure:
    ids, links = record.spec.ids, spread(len(record.edges), _MOST_LINKS)
    dash = "→" if record.spec.network.directed else "–"
    names = [f"{label(ids[i], 12)}{dash}{label(ids[j], 12)}" for i, j in record.edges[links].tolist()]
    width = -(-rounds // _COLUMNS)
    looked_at = min(width, max(1, min(_MOST_ROUNDS, _MOST_CELLS // len(record.edges)) // _COLUMNS))
    shares = np.stack(
        [
            _shares(activity(record, away, k, min(k + looked_at, rounds)), links)
            for k in range(0, rounds, width)
        ],
        axis=-1,
    )
    absentees = sorted({span.agent for span in away})
    names = ["all links", *names, *(f"agent {label(ids[i])}" for i in absentees[:_MOST_ABSENTEES])]
    figure, (axes,) = new_figure(panel=(9.6, 1.1 + len(names) * (0.26 if len(names) < 16 else 0.17)))
    extent = (0, shares.shape[-1] * width, len(links) + 0.5, -0.5)
    axes.imshow(_bars(shares), extent=extent, aspect="auto", interpolation="none")
    handles: list[Any] = [Patch(color=colour, label=name) for _, colour, name in _STACK]
    handles += _mark_absences(axes, away, absentees[:_MOST_ABSENTEES], len(links) + 1, rounds)
    caption = ["Each row is a link, blank where it was not scheduled."]
    if width > 1:
        caption.append(f"A column covers {width:,} rounds, and its colours show their shares.")
    if looked_at < width:
        caption.append(f"Only the first {looked_at:,} of them are counted.")
    if len(links) < len(record.edges):
        caption.append(f"The top row counts all {len(record.edges):,} links, of which {len(links)} follow.")
    if len(absentees) > _MOST_ABSENTEES:
        caption.append(f"{_MOST_ABSENTEES} of the {len(absentees):,} agents that left are shown.")
    if record.spec.rules.reliable:
        caption.append("Delivery was reliable, so a message that was lost and sent again counts as carried.")
    elif not record.spec.network.directed:
        caption.append("A link counts as lost when either end went without the other's state.")
    if record.rounds < rounds:
        hatching = {"fill": False, "hatch": "//", "linewidth": 0, "label": "losses not recorded"}
        handles.append(axes.axvspan(record.rounds, rounds, **hatching))
        caption.append(f"From round {record.rounds:,} on, only the schedule is known.")
    axes.set(xlabel="round", xlim=(0, rounds), ylim=(len(names) - 0.5, -0.5))
    axes.set_yticks(range(len(names)), names)
    axes.locator_params(axis="x", integer=True)
    axes.tick_params(axis="y", length=0)
    axes.grid(False)
    legend(figure, handles)
    return ReportFigure("timeline", "Network", " ".join(caption), figure)


def _shares(states: Indices, links: Indices) -> Array:
    """For each layer of the stack, its share of these rounds: over all links, then for each one shown."""
    each = np.array([(states == state).mean(axis=0) for state, _, _ in _STACK])
    return np.column_stack((each.mean(axis=1), each[:, links]))


def _bars(shares: Array) -> Array:
    """An image with a stacked bar for each link and column. One loss is a pixel high, however rare."""
    _, rows, columns = shares.shape
    carried, lost, down = np.ceil(shares * _BAR_PIXELS)
    total = np.ceil(shares.sum(axis=0) * _BAR_PIXELS - 1e-9)
    carried = np.clip(total - lost - down, 0, carried)
    height = np.arange(_BAR_PIXELS + 4)[::-1, None] - 2
    image = np.ones((rows, len(height), columns, 3))
    bottom = np.zeros((rows, 1, columns))
    for layer, (_, colour, _) in zip((carried, lost, down), _STACK, strict=True):
        top = bottom + layer[:, None]
        image[(bottom <= height) & (height < top)] = to_rgb(colour)
        bottom = top
    return image.reshape(-1, columns, 3)


def _mark_absences(
    axes: Any, away: list[Absence], agents: list[int], first_row: int, rounds: int
) -> list[Any]:
    handles: list[Any] = []
    for row, agent in enumerate(agents, first_row):
        spans = [span for span in away if span.agent == agent]
        starts, stops = [span.start for span in spans], [span.stop for span in spans]
        axes.hlines(row, 0, rounds, color=PALE)
        axes.hlines([row] * len(spans), starts, stops, color=RED, linewidth=2.5)
        handles = axes.plot(starts, [row] * len(spans), "X", color=RED, markersize=8, label="departure")
    return handles
