"""Simulating for a figure, and the curves that several figures share."""

import logging
import threading

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.experiment.definition import Experiment
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.problems.solvers.reference import central_optimum
from flockopt.reporting.papers.chart import Curve
from flockopt.results.result import Result
from flockopt.simulation.simulator import simulate

DISTANCE = "largest error of any coordinate"
RELATIVE_GAP = "|Σ f_i(x_i) − f*| / f*"


def run(experiment: Experiment, *, may_diverge: bool = False) -> Result:
    """The figures go outside the proofs on purpose, so the warnings of that are held back."""
    log, thread = logging.getLogger("flockopt"), threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(from_elsewhere)
    try:
        result = simulate(experiment)
    finally:
        log.removeFilter(from_elsewhere)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "failed" or (result.status == "diverged" and not may_diverge):
        raise FlockoptError(f"the run of {result.algorithm['name']} {result.status}: {result.message}")
    return result


def using(experiment: Experiment, name: object, **keys: object) -> Experiment:
    """The experiment with another algorithm, which keeps the keys that are not given, such as the step."""
    return experiment.replace({f"algorithm.{key}": value for key, value in {"name": name, **keys}.items()})


def optimum(experiment: Experiment) -> Array:
    """The central solution, with a row for each agent."""
    return central_optimum(ResolvedExperiment(experiment).agents).x


def distance(label: str, experiment: Experiment) -> Curve:
    metrics = run(experiment, may_diverge=True).metrics
    return Curve(label, metrics["round"], metrics["distance"])


def relative_gap(label: str, result: Result) -> Curve:
    return Curve(label, result.metrics["round"], np.abs(result.metrics["gap"]) / (result.optimum or np.nan))
