"""Running one case, wherever joblib puts it, and what is kept of the run."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.experiment.definition import Experiment
from flockopt.runtime.operator.api import run
from flockopt.simulation.simulator import simulate

_CURVES = ("round", "seconds", "bytes", "distance", "gap", "consensus_error", "movement")


@dataclass
class Trial:
    """Whole curves are kept, so that another tolerance needs no new run."""

    status: str
    message: str
    step: Any = None
    warnings: list[str] = field(default_factory=list)
    curves: dict[str, Array] = field(default_factory=dict)

    def curve(self, name: str) -> Array:
        if name == "residual":
            return np.maximum(self.curve("consensus_error"), self.curve("movement"))
        return np.abs(self.curves.get(name, np.zeros(0)))

    def arrival(self, metric: str, tolerance: float) -> int | None:
        """The sample from which the error stays within the tolerance: passing through does not count."""
        error = self.curve(metric)
        outside = np.flatnonzero(~(error <= tolerance))
        first = int(outside[-1]) + 1 if len(outside) else 0
        return first if first < len(error) and self.status in ("completed", "converged") else None

    def outcome(self, metric: str, tolerance: float) -> str:
        if self.status not in ("completed", "converged"):
            return self.status
        return "unreached" if self.arrival(metric, tolerance) is None else "reached"


UNFINISHED = Trial("unfinished", "The comparison ended before this run did.")


@contextlib.contextmanager
def filtering_log(keep: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    log = logging.getLogger("flockopt")
    log.addFilter(keep)
    try:
        yield
    finally:
        log.removeFilter(keep)


def run_case(number: int, experiment: Experiment, engine: str) -> tuple[int, Trial]:
    """`number` is handed back, since runs end in any order."""
    try:
        with filtering_log(lambda _: False):
            result = run(experiment) if engine == "run" else simulate(experiment)
    except FlockoptError as error:
        return number, Trial("failed", str(error))
    curves = {name: result.metrics[name] for name in _CURVES if name in result.metrics}
    return number, Trial(result.status, result.message, result.algorithm["step"], result.warnings, curves)
