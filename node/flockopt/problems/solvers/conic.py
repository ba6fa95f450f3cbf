"""Problems written in CVXPY: compiled once, scaled here, solved by Clarabel, and polished."""

import logging
from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from flockopt.arrays import Array
from flockopt.problems.costs import Linear, Quadratic
from flockopt.problems.solvers.choice import Placed
from flockopt.problems.solvers.errors import EmptySetError, NoOptimumError, NotSolvedError
from flockopt.problems.solvers.lagrangian import Lagrangian
from flockopt.problems.solvers.linear import applied, diagonal_of
from flockopt.problems.solvers.pieces import Piece, Rows, merged
from flockopt.problems.solvers.polish import is_stationary, polished
from flockopt.problems.solvers.scales import natural_lengths
from flockopt.problems.solvers.written import ConicForm, conic_form

log = logging.getLogger("flockopt")


class Conic:
    def __init__(self, costs: Placed, sets: Placed, size: int) -> None:
        self._form = form = conic_form(costs, sets, size)
        self._cones = dims_to_solver_cones(form.dimensions)
        self._entries, self._curvature = form.A.tocoo(), form.Q.tocoo()
        self._direct = _as_builtin(form)
        self._has_warned, self.shortfall = False, 0.0

    def solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        """The penalty may be zero here."""
        self.shortfall = 0.0
        if self._direct and diagonal_of(penalty).all():
            return self._direct.solve(center, slope, penalty)
        form, outcomes, rough, is_short = self._form, [], None, False
        origin = np.zeros(len(form.q))
        origin[form.columns] = center
        # Each view is an origin, and the point at which the scales are read.
        views = [(origin, origin), (0 * origin, 0 * origin), (origin, None)]
        with np.errstate(all="ignore"):
            while views:
                origin, seen_from = views.pop(0)
                scaled, lengths = self._scaled(origin, seen_from, center, slope, penalty)
                found = self._by_clarabel(scaled)
                outcomes.append(str(found.status))
                # Huge multipliers mean a point so far out that its rounding hides a conflict.
                if "Infeasible" in outcomes[-1] or not np.abs(found.z).max(initial=0.0) < 1e16:
                    continue
                z, s, y = np.array(found.x), np.array(found.s), np.array(found.z)
                if (exact := polished(scaled, z, s, y)) is not None:
                    return np.asarray(origin + lengths * exact)[form.columns]
                if len(outcomes) == 1:
                    views.insert(0, (origin + lengths * z, origin))
                if "Solved" in outcomes[-1] and is_stationary(scaled, z, s, y):
                    rough, is_short = np.asarray(origin + lengths * z)[form.columns], outcomes[-1] != "Solved"
                if rough is not None and (len(outcomes) > 1 or outcomes[-1] == "Solved"):
                    break
        if rough is not None and "PrimalInfeasible" not in outcomes[1:]:
            if is_short and not self._has_warned:
                log.warning(
                    "Clarabel stopped short on a CVXPY problem: the answer may have only four digits."
                )
                self._has_warned = True
            self.shortfall = 1e-4 if is_short else 1e-6
            return rough
        # One view's certificate could come of bad scales.
        if outcomes.count("PrimalInfeasible") > 1:
            raise EmptySetError
        if outcomes.count("DualInfeasible") > 1 and not penalty.any():
            raise NoOptimumError(
                "the problem has no minimiser, since its cost falls for ever in some direction"
            )
        raise NotSolvedError(f"Clarabel ends with {outcomes[0]}")

    def _scaled(
        self, origin: Array, seen_from: Array | None, center: Array, slope: Array, penalty: Array
    ) -> tuple[ConicForm, Array]:
        """The programme in the variables (z − origin) / lengths, with its rows and its cost of size 1."""
        form, A, Q, at = self._form, self._entries, self._curvature, self._form.columns
        q, b, diagonal = form.q + form.Q @ origin, form.b - form.A @ origin, form.Q.diagonal()
        q[at] += slope + applied(penalty, origin[at] - center)
        diagonal[at] += diagonal_of(penalty)
        lengths, row_sizes, cost_size = np.ones(len(q)), np.ones(len(b)), 1.0
        if seen_from is not None:
            # Only the problem's constants tell a scale: the point itself may be zero but for rounding.
            gaps = np.maximum(np.abs(form.b - form.A @ seen_from), 1e-3 * np.abs(form.b))
            gaps = form.by_cone(gaps * (form.b != 0))
            lengths = natural_lengths(A.row, A.col, A.data, gaps, len(q))
            lengths = np.where(lengths > 0, lengths, np.where(diagonal > 0, np.abs(q) / diagonal, 0.0))
            lengths = np.maximum(lengths, 1e-6 * np.abs(seen_from)) * (lengths > 0)
            cost_size = float((np.abs(q) * lengths).max()) or float((diagonal * lengths**2).max()) or 1.0
            lent = np.where(diagonal > 0, np.sqrt(cost_size / diagonal), cost_size / np.abs(q))
            lengths = np.where(lengths > 0, lengths, np.where(np.isfinite(lent), lent, 1.0))
            cost_size = max(cost_size, 1e-6 * float((diagonal * lengths**2).max()))
            row_sizes = form.by_cone(abs(form.A) @ lengths)
            row_sizes = np.where(row_sizes > 0, row_sizes, np.where(b != 0, form.by_cone(np.abs(b)), 1.0))
        inner = np.nonzero(penalty)
        rows, columns = np.r_[Q.row, at[inner[0]]], np.r_[Q.col, at[inner[-1]]]
        values = np.r_[Q.data, penalty[inner]] * lengths[rows] * lengths[columns] / cost_size
        return replace(
            form,
            Q=sparse.csc_array((values, (rows, columns)), shape=Q.shape),
            q=q * lengths / cost_size,
            A=sparse.csc_array((A.data * lengths[A.col] / row_sizes[A.row], (A.row, A.col)), shape=A.shape),
            b=b / row_sizes,
        ), lengths

    def _by_clarabel(self, form: ConicForm) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
        settings.tol_infeas_rel = 1e-10
        upper = sparse.triu(form.Q, format="csc")
        return clarabel.DefaultSolver(upper, form.q, form.A, form.b, self._cones, settings).solve()


def _as_builtin(form: ConicForm) -> Lagrangian | None:
    """A small quadratic programme in x alone suits our own solver, which starts warm."""
    size, cones = len(form.q), form.dimensions
    if size > min(len(form.columns), 300) or cones.zero + cones.nonneg < len(form.b):
        return None
    A, equal, everywhere = form.A.toarray(), np.arange(len(form.b)) < cones.zero, slice(None)
    is_bound = (np.count_nonzero(A, axis=1) == 1) & ~equal
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for row, limit in zip(A[is_bound], form.b[is_bound], strict=True):
        at = np.flatnonzero(row)[0]
        if row[at] > 0:
            upper[at] = min(upper[at], limit / row[at])
        else:
            lower[at] = max(lower[at], limit / row[at])
    # Bounds that cross may do so by rounding, which rows allow for.
    is_bound &= (lower <= upper).all()
    pieces: list[Piece] = [Rows(None, lower, upper)] if is_bound.any() else []
    if (rest := ~is_bound).any():
        pieces.append(Rows(A[rest], np.where(equal, form.b, -np.inf)[rest], form.b[rest]))
    cost = Quadratic(form.Q.toarray(), form.q) if form.Q.nnz else Linear(form.q)
    return Lagrangian([(cost, everywhere)], merged([(piece, everywhere) for piece in pieces], size))
