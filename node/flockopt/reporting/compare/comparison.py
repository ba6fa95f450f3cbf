"""What a comparison comes to."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from flockopt.results.result import strict

FORMAT = 1
COSTS = ("rounds", "seconds", "bytes")
OUTCOMES = ("reached", "unreached", "diverged", "degraded", "failed", "unfinished")
Status = Literal["completed", "interrupted", "failed"]
Row = dict[str, Any]


@dataclass
class Comparison:
    """All but `folder` is comparison.json. Printing it gives the table."""

    status: Status
    message: str
    name: str
    engine: str
    metric: str
    tolerance: float
    swept: list[str]
    """The keys that tell the rows apart."""
    rows: list[Row] = field(repr=False)
    """table.csv: one for each combination of settings, summed up over its seeds."""
    runs: list[Row] = field(repr=False)
    """runs.csv: one for each run."""
    folder: Path | None = None

    def to_json(self) -> str:
        """Strict JSON: what is not a finite number becomes null."""
        plain = {"format": FORMAT} | {key: value for key, value in vars(self).items() if key != "folder"}
        return json.dumps(strict(plain), allow_nan=False)

    def __str__(self) -> str:
        lines = [[*self.swept, "", "reached", *COSTS, "final error", ""]]
        lines += [[*(str(row[key]) for key in self.swept), *_cells(row)] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        title = f"To {self.metric} <= {self.tolerance:g}: median (least-most) of the seeds that reached it"
        legend = ["", "* fewest rounds, then fewest bytes, of those that reached it with every seed"]
        return "\n".join([title, "", *table, *(legend if any(row["best"] for row in self.rows) else [])])


def shortfall(row: Row) -> str:
    """What became of the seeds that did not reach the tolerance."""
    return ", ".join(f"{row[outcome]} {outcome}" for outcome in OUTCOMES[1:] if row[outcome])


def _cells(row: Row) -> list[str]:
    error = "-" if row["final_error"] is None else f"{row['final_error']:.1e}"
    spreads = [_spread(row, cost) for cost in COSTS]
    return ["*" * row["best"], f"{row['reached']}/{row['seeds']}", *spreads, error, shortfall(row)]


def _spread(row: Row, cost: str) -> str:
    if not row["reached"]:
        return "-"
    median, least, most = (_number(row[f"{cost}_{part}"], cost) for part in ("median", "min", "max"))
    return median if least == most else f"{median} ({least}-{most})"


def _number(value: float, cost: str) -> str:
    if cost == "rounds" or (cost == "seconds" and value >= 10):
        return f"{value:.0f}"
    if cost == "seconds":
        return f"{value:.2g}"
    size, prefix = next(
        (unit for unit in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if value >= 0.9995 * unit[0]), (1, "")
    )
    return f"{value / size:.3g}{prefix}"
