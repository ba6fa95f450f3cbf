"""A run's facts as rows, for the page and for spreadsheets."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from flockopt.reporting.coefficients import coefficient_rows
from flockopt.reporting.report import resources
from flockopt.reporting.report.devices import seconds_spent
from flockopt.reporting.spreadsheet import write_csv
from flockopt.results.result import Result

_OUTCOME = (
    "status", "message", "rounds", "seconds", "objective", "optimum", "gap", "distance",
    "consensus_error", "violation", "window",
)  # fmt: skip


def write(result: Result, folder: Path) -> None:
    summary = {
        "name": result.name,
        "engine": result.engine,
        "algorithm": result.algorithm.get("name"),
        "seed": result.seed,
        **{key: getattr(result, key) for key in _OUTCOME},
        **result.messages,
        **result.versions,
        **{key: score for key in ("test_accuracy", "test_r2") if (score := getattr(result, key)) is not None},
    }
    write_csv(folder / "summary.csv", list(summary), [summary.values()])
    if result.model:
        headings, named = coefficient_rows(result.model)
        write_csv(folder / "coefficients.csv", ["feature", *headings], ([name, *own] for name, own in named))
    if result.resources:
        write_csv(folder / "resources.csv", resources.COLUMNS, resources.rows(result))
    rows = agent_rows(result)
    width = max((len(row["x"]) for row in rows), default=0)
    keys = ("agent", "status", "compute_s", "wait_s", "restarts")
    write_csv(
        folder / "agents.csv",
        [*keys, *(f"x_{number}" for number in range(1, width + 1))],
        ([*(row[key] for key in keys), *row["x"], *[None] * (width - len(row["x"]))] for row in rows),
    )


def _last_decision(result: Result, id: str) -> list[float]:
    """A live run has these before it ends."""
    steps = result.steps
    if steps is None or id not in steps.x:
        return []
    return list(steps.x[id][~np.isnan(steps.x[id][:, 0])][-1].tolist())


def agent_rows(result: Result) -> list[dict[str, Any]]:
    spent = seconds_spent(result)
    rows = []
    for id, agent in result.agents.items():
        computing, waiting = spent.get(id, (math.nan, math.nan))
        rows.append(
            {
                "agent": id,
                "status": agent.status,
                "compute_s": round(computing, 4),
                "wait_s": round(waiting, 4),
                "restarts": (agent.device or {}).get("restarts"),
                "x": _last_decision(result, id) if agent.x is None else agent.x.tolist(),
            }
        )
    return rows
