"""How the agents' problems are tied together: what they agree on, what can be violated, and the optimum."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.errors import listing
from flockopt.problems.resources import Resource, Totals
from flockopt.problems.vectors import largest

if TYPE_CHECKING:
    from flockopt.problems.problem import Problem

Rows = Mask | slice
"""The agents that are present."""


@dataclass(frozen=True)
class Coupling(abc.ABC):
    size: int
    """How many values the agents must agree on."""
    shares_x: ClassVar[bool]
    """Whether they agree on x itself, and so need sets with a common point."""

    @abc.abstractmethod
    def __str__(self) -> str: ...

    @abc.abstractmethod
    def obstacle(self, needs: str) -> str | None:
        """What an algorithm that has this `needs` cannot do here."""

    def agreed(self, x: Array, estimates: Array | None) -> Array:
        """The values to agree on, from the agents' x and their algorithm's `agreement` if that is not x."""
        return x[:, : self.size] if estimates is None else estimates

    @abc.abstractmethod
    def own_costs(self, problem: "Problem", x: Array, agreed: Array) -> Array:
        """Each agent's cost, from what it knows itself."""

    def true_costs(self, problem: "Problem", x: Array, rows: Rows) -> Array | None:
        """Each agent's cost, where that differs from its own figure."""
        return None

    def violation(self, problem: "Problem", x: Array, rows: Rows) -> float:
        """How far the common answer is outside an agent's set."""
        return 0.0

    @abc.abstractmethod
    def optimum(self, problem: "Problem") -> Array:
        """The central solution, with a row for each agent."""


@dataclass(frozen=True)
class Consensus(Coupling):
    """The first `size` variables are common to all; any others are private."""

    shares_x = True

    def __str__(self) -> str:
        return f"shared x of size {self.size}"

    def obstacle(self, needs: str) -> str | None:
        return "solve a problem that is not aggregative" if needs == "aggregate" else None

    def own_costs(self, problem: "Problem", x: Array, agreed: Array) -> Array:
        return problem.value(x)

    def violation(self, problem: "Problem", x: Array, rows: Rows) -> float:
        if not problem.constrained:
            return 0.0
        point = self.common_point(x, rows)
        return largest((problem.project(point) - point)[rows])

    def common_point(self, x: Array, rows: Rows) -> Array:
        """Each agent's x, with the mean in place of its shared part."""
        point = x.copy()
        point[:, : self.size] = x[rows, : self.size].mean(axis=0)
        return point

    def optimum(self, problem: "Problem") -> Array:
        from flockopt.problems.solvers.reference import consensus_optimum

        return consensus_optimum(problem)


@dataclass(frozen=True)
class Aggregate(Coupling):
    """Each agent has its own x, and its cost depends on u, the mean of all agents' φ(x)."""

    shares_x = False

    def __str__(self) -> str:
        return f"aggregative, u of size {self.size}"

    def obstacle(self, needs: str) -> str | None:
        return None if needs == "aggregate" else "solve an aggregative problem"

    def own_costs(self, problem: "Problem", x: Array, agreed: Array) -> Array:
        return problem.value(x, agreed)

    def true_costs(self, problem: "Problem", x: Array, rows: Rows) -> Array:
        aggregate = problem.phi(x)[rows].mean(axis=0)
        return problem.value(x, np.broadcast_to(aggregate, (len(x), len(aggregate))))

    def optimum(self, problem: "Problem") -> Array:
        from flockopt.problems.solvers.reference import aggregative_optimum

        return aggregative_optimum(problem)


@dataclass(frozen=True)
class Sharing(Coupling):
    """Each agent has its own x, and their uses must meet the totals. They agree on the prices."""

    totals: Totals
    shares_x = False

    def __str__(self) -> str:
        each = (f"{r.name} ({r.sense}, size {len(r.total)})" for r in self.totals.resources)
        return f"shared resources: {listing(each)}"

    def obstacle(self, needs: str) -> str | None:
        return None

    def own_costs(self, problem: "Problem", x: Array, agreed: Array) -> Array:
        return problem.value(x)

    def optimum(self, problem: "Problem") -> Array:
        from flockopt.problems.solvers.reference import sharing_optimum

        return sharing_optimum(problem, self.totals)


def coupling_for(aggregative: bool, size: int, resources: Sequence[Resource] = ()) -> Coupling:
    """From the fields by which messages and run folders name it."""
    if resources:
        totals = Totals(tuple(resources))
        return Sharing(len(totals.total), totals)
    return Aggregate(size) if aggregative else Consensus(size)
