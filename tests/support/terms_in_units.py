"""Seeded costs and sets that can be written in any units, each beside its CVXPY twin in natural ones."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import flockopt as fo
from flockopt.problems.losses import Quartic
from flockopt.problems.solvers import written

COSTS = ("linear", "quadratic", "least-squares", "logistic", "huber", "quartic")
COSTS += ("l1", "lasso", "hinge", "max-affine", "distance")
SETS = ("none", "box", "halfspace", "polyhedron", "affine", "simplex", "ball", "balls", "ball and box")
ROUND = ("distance", "simplex", "ball", "balls", "ball and box")
"""These tie all variables to one unit."""


@dataclass(frozen=True)
class Units:
    """A natural point z is written as (z + origin)·variables, and a natural cost is multiplied by `cost`."""

    cost: float
    variables: np.ndarray
    origin: np.ndarray

    @classmethod
    def natural(cls, size):
        return cls(1.0, np.ones(size), np.zeros(size))

    @classmethod
    def drawn(cls, seed, size, *kinds):
        draw = np.random.RandomState(seed)
        variables = 10 ** draw.uniform(-6, 6, 1 if set(kinds) & set(ROUND) else size) * np.ones(size)
        fixed = set(kinds) & {"l1", "lasso", "hinge", "logistic", "simplex"} or seed % 2
        return cls(10 ** draw.uniform(-6, 6), variables, draw.randn(size) * (0 if fixed else 1e3))

    def write(self, z):
        return (z + self.origin) * self.variables

    def read(self, x):
        return x / self.variables - self.origin

    def rows(self, A, b):
        return A / self.variables, b + A @ self.origin


def cost_in(units, kind, seed, z):
    """A list of costs, and their sum as an expression of the natural variable z."""
    draw, size, weight = np.random.RandomState(seed), z.size, units.cost
    A, c = draw.randn(2 * size + 2, size), draw.randn(size)
    b = A @ c + 2 * draw.randn(len(A))
    rows, targets = units.rows(A, b)
    labels, l1 = np.sign(b), fo.L1(2 * weight / units.variables)
    match kind:
        case "linear":
            return [fo.Linear(weight * c / units.variables)], c @ z
        case "quadratic":
            cost = fo.Quadratic(weight * rows[:2].T @ rows[:2], -weight * targets[:2] @ rows[:2])
            return [cost], cp.sum_squares(A[:2] @ z - b[:2]) / 2
        case "least-squares":
            return [fo.LeastSquares(rows, targets, weight)], cp.sum_squares(A @ z - b) / 2
        case "logistic":
            return [fo.Logistic(rows, labels, weight)], cp.sum(cp.logistic(-cp.multiply(labels, A @ z)))
        case "huber":
            return [fo.Huber(rows, targets, 1.0, weight)], cp.sum(cp.huber(A @ z - b)) / 2
        case "quartic":
            return [Quartic(rows, targets, 0.1, weight=weight)], 0.1 * cp.sum((A @ z - b) ** 4)
        case "l1":
            return [l1, fo.Linear(weight * c / units.variables)], 2 * cp.norm1(z) + c @ z
        case "lasso":
            return [l1, fo.LeastSquares(rows, targets, weight)], 2 * cp.norm1(z) + cp.sum_squares(
                A @ z - b
            ) / 2
        case "hinge":
            return [fo.Hinge(rows, labels, weight)], cp.sum(cp.pos(1 - cp.multiply(labels, A @ z)))
        case "max-affine":
            return [fo.MaxAffine(weight * rows, -weight * targets)], cp.max(A @ z - b)
    return [fo.L2(2 * weight / units.variables[0], units.write(c))], 2 * cp.norm2(z - c)


def set_in(units, kind, seed, z):
    """A list of sets, and their constraints on z. All hold the point with equal entries that sum to 1."""
    draw, size = np.random.RandomState(seed + 1), z.size
    inner, A = np.full(size, 1 / size), draw.randn(3 * size, size)
    lower, upper = inner - draw.uniform(0.1, 1, size), inner + draw.uniform(0.1, 1, size)
    b, centers = A @ inner + draw.uniform(0.1, 1, len(A)), inner + draw.randn(3, size)
    radii = np.linalg.norm(centers - inner, axis=1) + 0.2
    own = 10 ** (draw.uniform(-6, 6, len(A)) * (units.cost != 1))
    rows, limits = units.rows(A * own[:, None], b * own)
    box, in_box = fo.Box(units.write(lower), units.write(upper)), [z >= lower, z <= upper]
    balls = [fo.Ball(r * units.variables[0], units.write(c)) for r, c in zip(radii, centers, strict=True)]
    in_balls = [cp.norm2(z - c) <= r for r, c in zip(radii, centers, strict=True)]
    match kind:
        case "box":
            return [box], in_box
        case "halfspace":
            return [fo.Halfspace(rows[0], limits[0])], [A[0] @ z <= b[0]]
        case "polyhedron":
            return [box, fo.Polyhedron(rows, limits)], [*in_box, A @ z <= b]
        case "affine":
            twice = [0, 1, 0] if size > 4 else [0, 0]
            return [box, fo.Affine(rows[twice], rows[twice] @ units.write(inner))], [
                *in_box,
                A[twice] @ (z - inner) == 0,
            ]
        case "simplex":
            return [fo.Simplex(units.variables[0])], [z >= 0, cp.sum(z) == 1]
        case "ball":
            return balls[:1], in_balls[:1]
        case "balls":
            return balls, in_balls
        case "ball and box":
            return [balls[0], box], [in_balls[0], *in_box]
    return [], []


def solved_by_cvxpy(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return problem


def in_cvxpy(agent):
    """The same agent, as a user would write it in CVXPY."""
    x = cp.Variable(agent.size)
    cost = sum((written._cost(term, x) for term in agent.costs), cp.Constant(0))
    limits = [limit for member in agent.sets for limit in written._constraints(member, x)]
    return fo.cvxpy_agent(x, cost, limits, agent.start, id=agent.id)
