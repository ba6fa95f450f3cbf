"""Finding every case's faults before any case is run."""

import json
import logging

import numpy as np

from flockopt.errors import FlockoptError, InputError
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.schema import at
from flockopt.experiment.tuning import tune
from flockopt.problems.solvers.reference import central_optimum
from flockopt.reporting.compare.inputs import Inputs, noting_reads
from flockopt.reporting.compare.plan import Case, Plan
from flockopt.reporting.compare.trial import filtering_log


def validate(plan: Plan, cases: list[Case], inputs: Inputs) -> list[dict[str, str | None]]:
    """Raises `InputError` for the first bad case. Returns the digests of each case's files."""
    said: set[str] = set()
    solved: set[str] = set()
    digests = []

    def is_news(record: logging.LogRecord) -> bool:
        fresh = record.getMessage() not in said
        said.add(record.getMessage())
        return fresh

    with filtering_log(is_news), np.errstate(all="ignore"), at(plan.path):
        for case in cases:
            keys = case.experiment.keys
            problem = json.dumps([keys.get("problem"), keys.get("agents"), case.seed], default=id)
            with at(f"with {case}"), noting_reads() as opened:
                resolved = ResolvedExperiment(case.experiment)
                tune(resolved)
                if plan.goal.needs_optimum and problem not in solved:
                    _require_optimum(resolved, plan.goal.metric)
                    solved.add(problem)
            digests.append(inputs.of(case.experiment.folder, keys, opened))
    return digests


def _require_optimum(resolved: ResolvedExperiment, metric: str) -> None:
    try:
        central_optimum(resolved.agents)
    except (FlockoptError, np.linalg.LinAlgError) as error:
        raise InputError(
            f'compare.metric: "{metric}" needs the central optimum, but {error}; "residual" needs none'
        ) from None
