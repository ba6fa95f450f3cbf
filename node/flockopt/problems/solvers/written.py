"""Costs and sets as one conic programme, by way of CVXPY."""

from dataclasses import dataclass
from typing import Any

import cvxpy
import numpy as np
from scipy import sparse

from flockopt.arrays import Array, Indices
from flockopt.problems.solvers.choice import Placed

cp: Any = cvxpy


@dataclass(frozen=True)
class ConicForm:
    """Minimise ½ zᵀQz + q·z, with b − A z in the cones. The variables x are z[columns]."""

    Q: Any
    q: Array
    A: Any
    b: Array
    dimensions: Any
    columns: Indices
    first: Indices
    """Each cone's first row. A linear constraint is a cone of its own."""
    cone: Indices
    """Each row's cone."""

    def by_cone(self, values: Array) -> Array:
        """For each row, the largest value in its cone."""
        return np.maximum.reduceat(values, self.first)[self.cone] if len(values) else values


def conic_form(costs: Placed, sets: Placed, size: int) -> ConicForm:
    x = cp.Variable(size)
    # The zero term keeps x in the programme when nothing else names it.
    total, constraints = np.zeros(size) @ x, []
    for cost, at in costs:
        total += (
            cp.sum(_rewritten(cost.expression, cost.variable, x[at]))
            if cost._in_cvxpy
            else _cost(cost, x[at])
        )
    for member, at in sets:
        if member._in_cvxpy:
            constraints += [_rewritten(each, member.variable, x[at]) for each in member.constraints]
        else:
            constraints += _constraints(member, x[at])
    data = cp.Problem(cp.Minimize(total), constraints).get_problem_data(cp.CLARABEL, ignore_dpp=True)[0]
    count, first = len(data["c"]), data["param_prob"].var_id_to_col[x.id]
    Q = sparse.csr_array(data["P"]) if "P" in data else sparse.csr_array((count, count))
    A = sparse.csr_array(data["A"]) if len(data["b"]) else sparse.csr_array((0, count))
    b, cones = np.asarray(data["b"], float), data["dims"]
    sizes = [1] * (cones.zero + cones.nonneg) + cones.soc + [n * (n + 1) // 2 for n in cones.psd]
    sizes += [3] * (cones.exp + len(cones.p3d))
    rows = np.array(sizes + [len(b) - sum(sizes)] * (len(b) > sum(sizes)), int)
    cone = np.repeat(np.arange(len(rows)), rows)
    return ConicForm(Q, data["c"], A, b, cones, first + np.arange(size), np.cumsum(rows) - rows, cone)


def _rewritten(tree: Any, variable: Any, x: Any) -> Any:
    return tree.tree_copy({id(variable): x})


def _cost(cost: Any, x: Any) -> Any:
    match cost.kind:
        case "quadratic":
            return cp.quad_form(x, cp.psd_wrap(cost.Q)) / 2 + cp.sum(cp.multiply(cost.c, x))
        case "linear":
            return cost.c @ x
        case "constant":
            return float(cost.amount)
        case "l1":
            return cp.sum(cp.multiply(cost.weight, cp.abs(x)))
        case "squared-l2":
            return cp.sum(cp.multiply(cost.weight, cp.square(x - cost.center))) / 2
        case "l2":
            return cost.weight * cp.norm2(x - cost.center)
        case "max-affine":
            return cp.max(cost.A @ x + cost.b)
        case "softmax":
            fits = cost.A @ cp.reshape(x, (cost.A.shape[1], int(cost.classes)), order="F")
            losses = cp.log_sum_exp(fits, axis=1) - cp.sum(cp.multiply(cost._is_own, fits), axis=1)
        case "logistic":
            losses = cp.logistic(-cp.multiply(cost.b, cost.A @ x))
        case "hinge":
            losses = cp.pos(1 - cp.multiply(cost.b, cost.A @ x))
        case "huber":
            losses = cp.huber(cost.A @ x - cost.b, float(cost.delta)) / 2
        case "quartic":
            losses = cost.quartic * (cost.A @ x - cost.b) ** 4 + cost.quadratic * cp.square(
                cost.A @ x - cost.b
            )
        case _:
            losses = cp.square(cost.A @ x - cost.b) / 2
    return cp.sum(cp.multiply(cost.weight, losses))


def _constraints(member: Any, x: Any) -> list[Any]:
    if member.kind == "ball":
        return [cp.norm2(x - member.center) <= member.radius]
    constraints = []
    for rows in member._pieces(x.size):
        image = x if rows.matrix is None else rows.matrix @ x
        lower, upper = (np.broadcast_to(bound, image.size) for bound in (rows.lower, rows.upper))
        equal = lower == upper
        if equal.any():
            constraints.append(image[equal] == lower[equal])
        for sign, bound in ((-1, lower), (1, upper)):
            if (limited := np.isfinite(bound) & ~equal).any():
                constraints.append(sign * image[limited] <= sign * bound[limited])
    return constraints
