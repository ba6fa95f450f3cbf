"""Seeded whole problems in odd units: some with an optimum, some infeasible, some unbounded."""

import cvxpy as cp
import numpy as np

import flockopt as fo
from support.terms_in_units import COSTS, SETS, Units, cost_in, set_in, solved_by_cvxpy


def solvable(seed):
    """Agents, their units, and the natural problem as solved by CVXPY."""
    draw = np.random.RandomState(seed)
    costs = [COSTS[seed % len(COSTS)], COSTS[draw.randint(len(COSTS))] if seed % 4 == 0 else None]
    sets = [SETS[1 + seed // len(COSTS) % 8], SETS[draw.randint(5)], "none"]
    sets[-1] = "box" if sets[0] == "halfspace" else "none"
    z = cp.Variable(draw.randint(3, 10))
    units = Units.drawn(seed, z.size, *costs, *sets)
    agents, total, constraints = [], 0, []
    for index, kind in enumerate(sets):
        terms, cost = cost_in(units, costs[index % 2] or costs[0], 3 * seed + index, z)
        members, limits = set_in(units, kind, 3 * seed + index, z)
        agents.append(fo.Agent(terms, members, np.zeros(z.size), id=str(index)))
        total, constraints = total + cost, constraints + limits
    return agents, units, solved_by_cvxpy(total, constraints)


def infeasible(seed):
    """Sets that miss each other by 1 to 1e-4 of their size, with a cost that has no part in it."""
    draw = np.random.RandomState(seed)
    size, gap, kind = draw.randint(2, 7), 10 ** -draw.uniform(0, 4), seed % 5
    units = Units.drawn(seed, size, *(["simplex"] if kind > 2 else []))
    A = draw.randn(size, size)
    box = fo.Box(units.write(-np.ones(size)), units.write(np.ones(size)))
    normal, unit = A[0] / np.linalg.norm(A[0]), units.variables[0]
    if kind == 0:  # Any two of the three meet.
        rows, limits = units.rows(np.r_[A[:2], -A[:2].sum(axis=0)[None]], np.array([1, 1, -2 - gap]))
        sets = [fo.Halfspace(row, limit) for row, limit in zip(rows, limits, strict=True)]
    elif kind == 1:
        sets = [box, fo.Polyhedron(*units.rows(A, np.r_[-np.abs(A[0]).sum() - gap, np.full(size - 1, 9.0)]))]
    elif kind == 2:
        sets = [box, fo.Affine(*units.rows(A[:1], np.abs(A[:1]).sum(axis=1) + gap))]
    elif kind == 3:
        sets = [fo.Ball(unit, unit * A[1]), fo.Ball(unit, unit * (A[1] + (2 + gap) * normal))]
    else:
        sets = [fo.Simplex(unit), fo.Ball(unit * (1 - gap / 2) / np.sqrt(size))]
    cost = cost_in(units, "least-squares", seed, cp.Variable(size))[0]
    return [fo.Agent(cost, member, np.zeros(size), id=str(index)) for index, member in enumerate(sets)]


def unbounded(seed):
    """The cost falls for ever along a direction d that the sets allow."""
    draw = np.random.RandomState(seed)
    size, kind = draw.randint(3, 7), seed % 5
    units = Units.drawn(seed, size, "logistic")
    d, A, b = draw.randn(size), draw.randn(3 * size, size), draw.rand(3 * size)
    falling, level = -np.sign(A @ d)[:, None] * A, A - np.outer(A @ d, d) / (d @ d)
    linear, weight = fo.Linear(units.cost * falling[0] / units.variables), units.cost
    cone = fo.Polyhedron(*units.rows(falling, b))
    cost, member = [
        (linear, cone),
        ([linear, fo.LeastSquares(*units.rows(level, b), weight)], ()),
        (fo.MaxAffine(weight * falling / units.variables, weight * b), cone),
        (fo.Logistic(A / units.variables, np.sign(A @ d), weight), ()),
        (linear, fo.Affine(*units.rows(level[:2], b[:2]))),
    ][kind]
    return [fo.Agent(cost, member, np.zeros(size), id="0"), fo.Agent((), (), np.zeros(size), id="1")]
