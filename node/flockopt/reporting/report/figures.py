"""A figure with its words, and what several figures have in common."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from flockopt.arrays import Array
from flockopt.reporting.plotting import COLOURS, literal
from flockopt.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY, PALE = COLOURS[0], COLOURS[1], "#6B7480", "#D9DFE6"
RED = "#C2331B"
_LARGEST = 1e100
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class ReportFigure:
    name: str
    section: str
    caption: str
    figure: "Figure"


def drawable(values: Array) -> Array:
    """A diverging run's last values would overflow an axis, so they are drawn at its edge."""
    return np.clip(values, -_LARGEST, _LARGEST)


def mark_powers(axis: Any) -> None:
    """Plain text for a logarithmic axis: typesetting its labels took over a third of a report's time."""

    def written(value: float, _: int) -> str:
        plain = value in (0, 1, 10) or not 0 < value < np.inf
        return f"{value:g}" if plain else "10" + str(round(np.log10(value))).translate(_RAISED)

    axis.set_major_formatter(written)
    axis.minorticks_off()


def label(id: str, most: int = 20) -> str:
    return literal(id if len(id) <= most else f"{id[: most - 1]}…")


def ending(result: Result) -> str:
    """How a run that did not end well is called inside a figure, which may travel without its page."""
    if result.status in ("completed", "converged"):
        return ""
    return "degraded" if result.status == "degraded" else f"{result.status} after round {result.rounds:,}"


def legend(figure: "Figure", handles: list[Any], columns: int = 6) -> None:
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), columns))
