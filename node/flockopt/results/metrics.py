"""One row of metrics.csv, from all agents' samples of a round."""

import math
from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.iteration import Sample
from flockopt.arrays import Array, Indices, Mask
from flockopt.errors import FlockoptError
from flockopt.problems.coupling import Consensus, Sharing
from flockopt.problems.held_out import TestRows, score
from flockopt.problems.problem import Problem
from flockopt.problems.solvers.feasibility import sets_are_apart
from flockopt.problems.solvers.reference import InfeasibleError, NoOptimumError, Reference, central_optimum
from flockopt.problems.vectors import largest
from flockopt.results.resource_use import resource_metrics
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
    counted_on: frozenset[int] = frozenset()
    """Agents that are not present, and that a neighbour has not given up."""
    tallies: Array | None = None
    """Of held-out rows, from each present device that has its own."""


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
        self.problem, self.reference = problem, reference
        self.coupling, self._design = spec.coupling, spec.design
        self.test_rows: TestRows | None = None

    @property
    def may_be_infeasible(self) -> bool:
        known_feasible = self.problem is not None and (self.reference or not self.problem.constrained)
        return self.coupling.shares_x and not known_feasible

    def row(self, snapshot: Snapshot) -> dict[str, float]:
        sample, problem, reference = snapshot.sample, self.problem, self.reference
        rows = slice(None) if snapshot.present.all() else snapshot.present
        agreed = self.agreed(sample)[rows]
        mean = agreed.mean(axis=0)
        cost = None if problem is None else self.coupling.true_costs(problem, sample.x, rows)
        objective = float((sample.cost if cost is None else cost)[rows].sum())
        row = {
            "round": sample.round,
            "seconds": round(snapshot.seconds, 6),
            "bytes": snapshot.bytes,
            "agents": len(agreed),
            "objective": objective,
            "consensus_error": largest(agreed - mean),
            "movement": float(sample.movement[rows].max()),
            "violation": math.nan if problem is None else self.coupling.violation(problem, sample.x, rows),
            "gap": objective - reference.objective if reference else math.nan,
            "distance": largest((sample.x - reference.x)[rows]) if reference else math.nan,
        }
        if isinstance(self.coupling, Sharing):
            row |= resource_metrics(self.coupling.totals, sample, rows)
        if sample.average_cost is not None:
            row["average_objective"] = float(sample.average_cost[rows].sum())
        return row | self._held_out_score(snapshot)

    def _held_out_score(self, snapshot: Snapshot) -> dict[str, float]:
        """From the rows that are here, or from the tallies of devices that keep theirs."""
        if self._design is None or (self.test_rows is None and snapshot.tallies is None):
            return {}
        tallies = (
            self.test_rows.tallies(snapshot.sample.x, snapshot.present)
            if self.test_rows
            else snapshot.tallies
        )
        classify = bool(self._design.classes)
        return {"test_accuracy" if classify else "test_r2": score(np.asarray(tallies), classify)}

    def survivors(self, snapshot: Snapshot) -> Reference | None:
        """The reference of the present agents' own problem, where the whole problem has one."""
        if self.problem is None or self.reference is None:
            return None
        try:
            return central_optimum(
                [self.problem.agents[i] for i in np.flatnonzero(snapshot.present).tolist()]
            )
        except FlockoptError:
            return None

    def agreed(self, sample: Sample) -> Array:
        return self.coupling.agreed(sample.x, sample.agreed)

    def sets_are_apart(self, snapshot: Snapshot) -> bool:
        if isinstance(self.flaw, InfeasibleError):
            return True
        if self.problem is None or not (self.may_be_infeasible and isinstance(self.coupling, Consensus)):
            return False
        return sets_are_apart(self.problem, snapshot.sample.x, snapshot.present)
