"""Seeded problems in odd units. CVXPY solves each in natural units, where it is reliable."""

import functools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import flockopt as fo

COSTS = ("least-squares", "lasso", "logistic", "huber", "hinge", "max-affine", "distance", "linear")
SETS = ("none", "common-box", "boxes", "halfspaces", "balls")
GRAPHS = ("ring", "line", "complete", "star", {"graph": "complete", "density": 0.5})


@dataclass(frozen=True)
class ScaledProblem:
    label: str
    agents: list
    network: object
    optimum: np.ndarray
    objective: float
    units: np.ndarray
    """Of each variable."""

    def error(self, result):
        """The largest of any agent and coordinate, as a share of the optimum's size, in natural units."""
        points = np.array([agent.x for agent in result.agents.values()])
        size = max(np.abs(self.optimum / self.units).max(), 0.3)
        return np.abs((points - self.optimum) / self.units).max() / size


@functools.cache
def scaled_problem(seed, cost=None, sets=None):
    """Costs and variables are scaled by 1e-6 to 1e6; in every third problem, each variable by its own."""
    draw = np.random.RandomState(seed)
    cost, sets = cost or COSTS[seed % len(COSTS)], sets or SETS[draw.randint(len(SETS))]
    if cost in ("linear", "max-affine") and sets in ("none", "halfspaces"):
        sets = "boxes"
    count, size = draw.randint(3, 7), draw.randint(2, 5)
    weight, units = 10 ** draw.uniform(-6, 6), np.full(size, 10 ** draw.uniform(-6, 6))
    if seed % 3 == 0 and cost != "distance" and sets != "balls":
        units = 10 ** draw.uniform(-6, 6, size)
    x, truth = cp.Variable(size), 2 * draw.randn(size)
    agents, total, constraints = [], 0, []
    for _ in range(count):
        terms, expression = _cost(cost, draw, x, truth, weight, units)
        own, limits = _set(sets, draw, x, units)
        agents.append(fo.Agent(terms, own, np.zeros(size)))
        total, constraints = total + expression, constraints + limits
    problem = cp.Problem(cp.Minimize(total), constraints)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    label = f"seed {seed}: {cost}, {sets}, cost by {weight:.0e}, x by {units.min():.0e} to {units.max():.0e}"
    network = GRAPHS[draw.randint(len(GRAPHS))]
    return ScaledProblem(label, agents, network, x.value * units, weight * problem.value, units)


def _cost(kind, draw, x, truth, weight, units):
    A = draw.randn(8, len(truth))
    b = A @ truth + draw.randn(8)
    labels, rows = np.sign(b), A / units
    ridge, squares = fo.SquaredL2(0.2 * weight / units**2), 0.1 * cp.sum_squares(x)
    margins = cp.multiply(labels, A @ x)
    center = truth + draw.randn(len(truth))
    match kind:
        case "least-squares":
            return [fo.LeastSquares(rows, b, weight)], cp.sum_squares(A @ x - b) / 2
        case "lasso":
            terms = [fo.LeastSquares(rows, b, weight), fo.L1(6 * weight / units)]
            return terms, cp.sum_squares(A @ x - b) / 2 + 6 * cp.norm1(x)
        case "logistic":
            return [fo.Logistic(rows, labels, weight), ridge], cp.sum(cp.logistic(-margins)) + squares
        case "huber":
            return [fo.Huber(rows, b, 1.0, weight)], cp.sum(cp.huber(A @ x - b)) / 2
        case "hinge":
            return [fo.Hinge(rows, labels, weight), ridge], cp.sum(cp.pos(1 - margins)) + squares
        case "max-affine":
            return [fo.MaxAffine(weight * rows, -weight * b)], cp.max(A @ x - b)
        case "distance":
            return [fo.L2(weight / units[0], center * units)], cp.norm2(x - center)
    return [fo.Linear(weight * center / units)], center @ x


def _set(kind, draw, x, units):
    lower, upper = -draw.uniform(0.5, 3, len(units)), draw.uniform(0.5, 3, len(units))
    normal, center = draw.randn(len(units)), 0.3 * draw.randn(len(units))
    radius = np.linalg.norm(center) + upper[0]
    match kind:
        case "common-box":
            return [fo.Box(-1.5 * units, units)], [x >= -1.5, x <= 1]
        case "boxes":
            return [fo.Box(lower * units, upper * units)], [x >= lower, x <= upper]
        case "halfspaces":
            return [fo.Halfspace(normal / units, upper[0])], [normal @ x <= upper[0]]
        case "balls":
            return [fo.Ball(radius * units[0], center * units)], [cp.norm2(x - center) <= radius]
    return [], []
