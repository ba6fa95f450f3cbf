"""Several agents' costs and sets as one problem, in one vector of variables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.problems.agent import Agent
from flockopt.problems.costs import L2, SquaredL2
from flockopt.problems.losses import Classifier, MaxAffine, RowLoss
from flockopt.problems.sets import Ball
from flockopt.problems.softmax import Softmax
from flockopt.problems.solvers.choice import Placed, solver_for
from flockopt.problems.solvers.linear import Columns
from flockopt.problems.solvers.local import costs_of
from flockopt.problems.solvers.pieces import Rows
from flockopt.problems.solvers.scales import gaps_at, natural_lengths
from flockopt.problems.terms import is_builtin

_ROWS_READ = 200
"""Of each table, for the variables' lengths."""


@dataclass
class Joint:
    columns: list[Columns]
    """Each agent's variables."""
    size: int
    costs: Placed
    sets: Placed

    @classmethod
    def of(cls, agents: Sequence[Agent], shared: int) -> "Joint":
        """The first `shared` variables are common to all, and the others follow agent by agent."""
        own = [(agent.size or 0) - shared for agent in agents]
        ends = shared + np.cumsum(own)
        columns: list[Columns] = [
            np.r_[:shared, end - count : end] if ends[-1] > shared else slice(None)
            for count, end in zip(own, ends, strict=True)
        ]
        placed = list(zip(agents, columns, strict=True))
        costs = [(cost, at) for agent, at in placed for cost in costs_of(agent)]
        return cls(
            columns, int(ends[-1]), costs, [(member, at) for agent, at in placed for member in agent.sets]
        )

    def gathered(self, rows: Array) -> Array:
        """From a row for each agent; the last one gives the shared variables."""
        x = np.zeros(self.size)
        for row, at in zip(rows, self.columns, strict=True):
            x[at] = row[: len(x[at])]
        return x

    def scattered(self, x: Array, width: int) -> Array:
        rows = np.zeros((len(self.columns), width))
        for row, at in zip(rows, self.columns, strict=True):
            row[: len(x[at])] = x[at]
        return rows

    def common_point(self, near: Array) -> Array:
        """A point in all the sets. `EmptySetError` is raised only on evidence."""
        if not self.sets:
            return near
        lengths = self.lengths(near, with_costs=False)
        known = lengths > 0
        lengths = np.where(known, lengths, np.median(lengths[known]) if known.any() else 1.0)
        return solver_for([], self.sets, near).solve(near, np.zeros(self.size), lengths**-2)

    def lengths(self, x: Array, with_costs: bool = True) -> Array:
        """Each variable's natural length near x, from the built-in terms; 0 if they tell none."""
        parts, count, indices = (
            [(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))],
            0,
            np.arange(self.size),
        )
        for term, at in (*(self.costs if with_costs else ()), *self.sets):
            for matrix, target in _targets(term, x[at]) if is_builtin(term) else ():
                if matrix is None:
                    rows = columns = np.arange(len(x[at]))
                    entries, gaps = np.ones(len(rows)), gaps_at(x[at], np.abs(x[at]), target)
                else:
                    rows, columns = np.nonzero(matrix)
                    entries = matrix[rows, columns]
                    gaps = gaps_at(matrix @ x[at], np.abs(matrix) @ np.abs(x[at]), target)
                parts.append((count + rows, indices[at][columns], entries, gaps))
                count += len(gaps)
        rows, columns, entries, gaps = (np.concatenate(column) for column in zip(*parts, strict=True))
        return natural_lengths(rows, columns, entries, gaps, self.size)

    def forces(self, x: Array) -> tuple[Array, Array]:
        """For each variable, the size of the costs' pulls on it, and their curvature."""
        gross, curvature = np.zeros(self.size), np.zeros(self.size)
        for cost, at in self.costs:
            # CVXPY has no gradient of some costs; a user's own failure shows again in the solve.
            with suppress(FlockoptError):
                gross[at] += np.nan_to_num(cost._gross_gradient(x[at]), posinf=0.0)
                if cost.smooth:
                    curvature[at] += cost._hessian_diagonal(x[at])
        return gross, curvature


def _targets(term: object, x: Array) -> Iterator[tuple[Array | None, Array | float]]:
    """Pairs of A and b, where something happens to the term as A x reaches b."""
    match term:
        case RowLoss() | MaxAffine():
            every = slice(None, None, 1 + len(term.b) // _ROWS_READ)
            level = (term.A @ x + term.b).max() - term.b if isinstance(term, MaxAffine) else term.b
            if isinstance(term, Classifier):
                level = term.A @ x + 1.0
            yield term.A[every], level[every]
        case Softmax():
            leads = term._lead_rows(_ROWS_READ)
            yield leads, leads @ x + 1.0
        case SquaredL2():
            yield None, np.where(term.weight > 0, term.center, x)
        case L2():
            yield None, x + np.linalg.norm(x - term.center)
        case Ball():
            yield None, x + term.radius + np.linalg.norm(x - term.center)
        case _ if hasattr(term, "_pieces"):
            for piece in term._pieces(len(x)):
                assert isinstance(piece, Rows)
                yield piece.matrix, piece.lower
                yield piece.matrix, piece.upper
