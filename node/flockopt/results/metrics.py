"""One row of metrics.csv, from all agents' samples of a round."""

import math
from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.iteration import Sample
from flockopt.arrays import Array, Indices, Mask
from flockopt.problems.problem import Problem
from flockopt.problems.solvers.reference import InfeasibleError, NoOptimumError, Reference
from flockopt.results.spec import RunSpec


@dataclass(frozen=True)
class Snapshot:
    """A sample with a row for every agent. Those not `present` are left out of every figure."""

    sample: Sample
    present: Mask
    sizes: Indices
    """Each agent's number of variables; 0 if it was never heard."""
    seconds: float
    bytes: int


class Evaluator:
    """`problem` and `reference` are known only where all agents' costs and sets are."""

    def __init__(
        self,
        spec: RunSpec,
        problem: Problem | None,
        reference: Reference | None,
        flaw: NoOptimumError | None = None,
    ) -> None:
        self.flaw = flaw
        """Why the problem has no optimum, if the central solver found that."""
        self._spec, self.problem, self.reference = spec, problem, reference
        self._constrained = (
            problem is not None and not spec.aggregative and any(a.sets for a in problem.agents)
        )

    @property
    def may_be_infeasible(self) -> bool:
        return self._constrained and not self.reference if self.problem else not self._spec.aggregative

    def row(self, snapshot: Snapshot) -> dict[str, float]:
        sample, problem, reference = snapshot.sample, self.problem, self.reference
        rows = slice(None) if snapshot.present.all() else snapshot.present
        agreed = self.agreed(sample)[rows]
        mean = agreed.mean(axis=0)
        cost = sample.cost
        if problem is not None and self._spec.aggregative:
            # Agents know only their estimates of the aggregate.
            aggregate = problem.phi(sample.x)[rows].mean(axis=0)
            cost = problem.value(sample.x, np.broadcast_to(aggregate, (len(sample.x), len(aggregate))))
        objective = float(cost[rows].sum())
        row = {
            "round": sample.round,
            "seconds": round(snapshot.seconds, 6),
            "bytes": snapshot.bytes,
            "agents": len(agreed),
            "objective": objective,
            "consensus_error": _largest(agreed - mean),
            "movement": float(sample.movement[rows].max()),
            "violation": 0.0 if problem is not None else math.nan,
            "gap": objective - reference.objective if reference else math.nan,
            "distance": _largest((sample.x - reference.x)[rows]) if reference else math.nan,
        }
        if problem is not None and self._constrained:
            point = self._common(sample.x, mean)
            row["violation"] = _largest((problem.project(point) - point)[rows])
        if sample.average_cost is not None:
            row["average_objective"] = float(sample.average_cost[rows].sum())
        return row

    def agreed(self, sample: Sample) -> Array:
        return sample.x[:, : self._spec.shared] if sample.agreed is None else sample.agreed

    def sets_are_apart(self, snapshot: Snapshot) -> bool:
        """Averaged projections come to rest outside the sets only if these have no common point."""
        if isinstance(self.flaw, InfeasibleError):
            return True
        if self.problem is None or not self.may_be_infeasible:
            return False
        x, present = snapshot.sample.x, snapshot.present
        for _ in range(max(20, min(2000, 2_000_000 // x.size))):
            point = self._common(x, x[present, : self._spec.shared].mean(axis=0))
            x, before = self.problem.project(point), x
            if (gap := _largest((x - point)[present])) < 1e-9 * max(1.0, _largest(x)):
                return False
            if _largest((x - before)[present]) < 1e-7 * gap:
                return True
        return False

    def _common(self, x: Array, mean: Array) -> Array:
        point = x.copy()
        point[:, : self._spec.shared] = mean
        return point


def _largest(values: Array) -> float:
    return float(max(values.max(), -values.min()))
