"""Problems written in CVXPY: compiled once, scaled here, and solved by Clarabel."""

from typing import Any

import clarabel
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from flockopt.arrays import Array
from flockopt.problems.solvers.choice import Placed
from flockopt.problems.solvers.errors import EmptySetError, NotSolvedError
from flockopt.problems.solvers.linear import applied
from flockopt.problems.solvers.written import conic_form


class Conic:
    def __init__(self, costs: Placed, sets: Placed, size: int) -> None:
        self.form = conic_form(costs, sets, size)

    def solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        form = self.form
        pick = sparse.eye_array(len(form.q), format="csr")[form.columns]
        Q = (
            form.Q
            + pick.T
            @ (sparse.diags_array(penalty) if penalty.ndim == 1 else sparse.csr_array(penalty))
            @ pick
        )
        q = form.q + pick.T @ (slope - applied(penalty, center))
        settings: Any = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
        cones = dims_to_solver_cones(form.dimensions)
        found = clarabel.DefaultSolver(
            sparse.triu(Q, format="csc"), q, form.A.tocsc(), form.b, cones, settings
        ).solve()
        if str(found.status) == "PrimalInfeasible":
            raise EmptySetError
        if "Solved" not in str(found.status):
            raise NotSolvedError(f"Clarabel ends with {found.status}")
        return np.array(found.x)[form.columns]
