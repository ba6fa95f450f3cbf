"""Local solves of many agents at once, against the general method and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import flockopt as fo
from flockopt.problems.solvers import local
from flockopt.problems.solvers.choice import solver_for
from support.terms_in_units import COSTS, SETS, Units, cost_in, set_in, solved_by_cvxpy

SIZE = 4


def rounds_of(agents, seed, ratio=1.0):
    """Local problems as a run poses them: each nearer to the last, and now and then a new penalty."""
    draw = np.random.RandomState(seed)
    center, slope = 2 * draw.randn(2, len(agents), SIZE)
    for number, change in enumerate((0, 3, 0.1, 1e-4, 1e-9, 0)):
        if number % 3 == 0:
            half = draw.randn(len(agents), SIZE, SIZE + 2)
            penalty = ratio * half @ half.mT / SIZE
        center = center + change * draw.randn(*center.shape)
        yield center, slope * min(ratio, 1), penalty


def general_method(agent, start):
    return solver_for(*([(term, slice(None)) for term in own] for own in (agent.costs, agent.sets)), start)


@pytest.fixture
def backed(monkeypatch):
    """An entry for each agent that a stack has left to the general method."""
    made = []
    monkeypatch.setattr(local, "solver_for", lambda *terms: made.append(terms) or solver_for(*terms))
    return made


@pytest.mark.parametrize("ratio", [1.0, 1e-5, 1e6])
def test_a_mixed_stack_gives_what_the_general_method_gives_each_agent(backed, ratio):
    z, units = cp.Variable(SIZE), Units.natural(SIZE)
    kinds = [(c, s) for c in COSTS if c not in ("max-affine", "distance") for s in SETS if s != "balls"]
    agents = [
        fo.Agent(cost_in(units, cost, seed, z)[0], set_in(units, sets, seed, z)[0], np.zeros(SIZE), id="a")
        for seed, (cost, sets) in enumerate(kinds)
    ]
    problem = fo.Problem(agents)
    solvers = [general_method(*each) for each in zip(agents, problem.start, strict=True)]
    for posed in rounds_of(agents, 0, ratio):
        expected = np.array([solver.solve(*own) for solver, *own in zip(solvers, *posed, strict=True)])
        errors = np.abs(problem.minimise(*posed) - expected).max(axis=1)
        assert (errors <= 1e-9 * np.maximum(np.abs(expected).max(axis=1), 1)).all()
    assert len(backed) <= len(agents) / 5


ROWS = np.random.RandomState(1).randn(6, SIZE)
LABELS = np.array([1.0, -1, 1, 1, -1, -1])
DEGENERATE = {
    "repeated rows of a hinge": lambda z: (
        fo.Hinge(np.tile(ROWS, (3, 1)), np.tile(LABELS, 3)), [],
        3 * cp.sum(cp.pos(1 - cp.multiply(LABELS, ROWS @ z))), [],
    ),
    "l1 on its bounds": lambda z: (fo.L1(0.7), fo.Box(0, 1), 0.7 * cp.norm1(z), [z >= 0, z <= 1]),
    "a box without width": lambda z: (
        fo.L1(0.3), fo.Box([0, 1, -1, 0], [0, 1, 1, 2]),
        0.3 * cp.norm1(z), [z >= [0, 1, -1, 0], z <= [0, 1, 1, 2]],
    ),
    "more faces than variables at a corner": lambda z: (
        [], fo.Polyhedron(np.abs(ROWS), np.zeros(6)), 0, [np.abs(ROWS) @ z <= 0],
    ),
    "an equation as two inequalities": lambda z: (
        [], fo.Polyhedron([ROWS[0], -ROWS[0]], [1, -1]), 0, [ROWS[0] @ z == 1],
    ),
    "an equation twice": lambda z: (
        fo.L1(1.0), [fo.Simplex(), fo.Affine([[2.0] * SIZE], [2.0])], cp.norm1(z), [z >= 0, cp.sum(z) == 1],
    ),
    "a ball that touches its box": lambda z: (
        fo.L1(0.1), [fo.Ball(1.0), fo.Box(-1, 1)], 0.1 * cp.norm1(z), [cp.norm(z) <= 1],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", DEGENERATE)
def test_kinks_that_coincide(name):
    z = cp.Variable(SIZE)
    costs, sets, written, limits = DEGENERATE[name](z)
    agents = [fo.Agent(costs, sets, np.zeros(SIZE), id="a")] * 3
    problem = fo.Problem(agents)
    for center, slope, penalty in rounds_of(agents, 2):
        x = problem.minimise(center, slope, penalty)
        for row in range(len(agents)):
            total = written + slope[row] @ z + cp.quad_form(z - center[row], penalty[row]) / 2
            best = solved_by_cvxpy(total, limits).value
            z.value = x[row]
            assert total.value <= best + 1e-8 * (1 + abs(best))
            assert all(np.max(limit.violation()) < 1e-12 for limit in limits)


def test_zeros_and_bounds_are_exact(backed):
    problem = fo.Problem([fo.Agent([fo.LeastSquares(ROWS, LABELS), fo.L1(2.0)], fo.Box(-0.3, 0.3))] * 20)
    x = np.abs([problem.minimise(*posed) for posed in rounds_of(problem.agents, 3)])
    assert (x == 0).any() and x.max() == 0.3 and not backed
    assert not ((x > 0) & (x < 1e-12)).any() and not ((x < 0.3) & (x > 0.3 - 1e-12)).any()


@pytest.mark.parametrize("loss", [fo.Logistic, fo.LeastSquares, fo.Huber])
def test_many_tables_of_unequal_length(backed, loss):
    draw = np.random.RandomState(0)
    tables = [(draw.randn(count, 20), draw.choice([-1, 1], count)) for count in draw.randint(10, 40, 60)]
    problem, center = fo.Problem([fo.Agent(loss(*table)) for table in tables]), draw.randn(60, 20)
    x = problem.prox(center, 2.0)
    assert np.abs(problem.gradient(x) + (x - center) / 2).max() < 1e-12 and not backed
