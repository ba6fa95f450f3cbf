"""Each shared resource's use against its total, and its price over the rounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flockopt.reporting.plotting import new_figure
from flockopt.reporting.report.figures import BLUE, ORANGE, RED, ReportFigure, drawable, ending, label, legend
from flockopt.results.resource_use import ResourceResult, metric_names
from flockopt.results.result import Result

_MOST_RESOURCES, _WIDTH_IN = 8, 9.6
COLUMNS = ("resource", "entry", "sense", "total", "use", "violation", "price")


def rows(result: Result) -> Iterator[tuple[Any, ...]]:
    """A row of `COLUMNS` for each entry of each resource."""
    for name, each in result.resources.items():
        entries = np.c_[each.total, each.use, each.violation, result.prices[name]].tolist()
        yield from ((name, entry, each.sense, *values) for entry, values in enumerate(entries))


def figures(result: Result) -> Iterator[ReportFigure]:
    if len(result.metrics.get("round", ())):
        for number, name in enumerate(list(result.resources)[:_MOST_RESOURCES], 1):
            yield _figure(result, name, number)


def _figure(result: Result, name: str, number: int) -> ReportFigure:
    each, rounds = result.resources[name], result.metrics["round"]
    figure, (use, price) = new_figure(1, 2, (_WIDTH_IN / 2, 2.7))
    use.set(ylabel=f"use of {label(name)}")
    price.set(ylabel=f"price of {label(name)}")
    if len(each.total) == 1:
        lines = use.plot(rounds, drawable(result.metrics[f"use.{name}"]), color=BLUE, label="use")
        lines.append(use.axhline(each.total[0], color=ORANGE, linestyle="--", label=_total_label(each)))
        use.set(xlabel="round")
        caption = f"The use of {name} against its total, and the agents' mean price."
    else:
        edges = np.arange(len(each.total) + 1) - 0.5
        lines = [
            use.stairs(drawable(each.use), edges, fill=True, color=BLUE, alpha=0.7, label="use"),
            use.stairs(
                each.total, edges, baseline=None, color=ORANGE, linewidth=1.3, label=_total_label(each)
            ),
        ]
        use.set(xlabel="entry")
        caption = f"The last use of {name} against its total, and the agents' mean price of each entry."
    if columns := metric_names("price", name, len(each.total)):
        history = drawable(np.array([result.metrics[column] for column in columns]).T)
        price.plot(rounds, history, color=BLUE, linestyle="-", linewidth=1.3 if len(columns) == 1 else 0.7)
        price.set(xlabel="round")
    else:
        price.plot(drawable(result.prices[name]), ".", color=BLUE)
        price.set(xlabel="entry")
        caption += " With so many entries, only the last prices are kept."
    legend(figure, lines)
    if end := ending(result):
        figure.suptitle(end, color=RED, fontsize="medium")
    return ReportFigure(f"resource-{number}", "Use and prices", caption, figure)


def _total_label(each: ResourceResult) -> str:
    return "total" if each.sense == "equal" else each.sense.replace("_", " ")
