import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import flockopt as fo
from flockopt.problems.losses import Quartic
from flockopt.problems.solvers.reference import central_optimum

RANDOM = np.random.RandomState(0)
A, B, C = RANDOM.standard_normal((6, 4)), RANDOM.standard_normal(6), RANDOM.standard_normal(4)
SIGNS = np.sign(B)

# Each with the same thing in CVXPY, as an independent judge.
COSTS = {
    "quadratic": (fo.Quadratic(A.T @ A, C), lambda x: cp.sum_squares(A @ x) / 2 + C @ x),
    "linear": (fo.Linear(C), lambda x: C @ x),
    "l1": (fo.L1(0.7), lambda x: 0.7 * cp.norm1(x)),
    "squared-l2": (fo.SquaredL2(2.0, C), lambda x: cp.sum_squares(x - C)),
    "l2": (fo.L2(3.0, C / 9), lambda x: 3 * cp.norm2(x - C / 9)),
    "least-squares": (fo.LeastSquares(A, B), lambda x: cp.sum_squares(A @ x - B) / 2),
    "logistic": (fo.Logistic(A, SIGNS), lambda x: cp.sum(cp.logistic(-cp.multiply(SIGNS, A @ x)))),
    "hinge": (fo.Hinge(A, SIGNS), lambda x: cp.sum(cp.pos(1 - cp.multiply(SIGNS, A @ x)))),
    "huber": (fo.Huber(A, B, 0.5), lambda x: cp.sum(cp.huber(A @ x - B, 0.5)) / 2),
    "max-affine": (fo.MaxAffine(A, B), lambda x: cp.max(A @ x + B)),
    "quartic": (Quartic(A, B, 0.1, 0.2), lambda x: cp.sum(0.1 * (A @ x - B) ** 4 + 0.2 * (A @ x - B) ** 2)),
    "own": (fo.Function(lambda x: np.exp(x).sum(), np.exp), lambda x: cp.sum(cp.exp(x))),
}
SETS = {
    "box": (fo.Box(-0.3, [1, 0.4, np.inf, 2]), lambda x: [x >= -0.3, x <= [1, 0.4, 1e3, 2]]),
    "ball": (fo.Ball(0.8, 0.1), lambda x: [cp.norm(x - 0.1) <= 0.8]),
    "other ball": (fo.Ball(0.9, [0.5, 0, 0, 0.5]), lambda x: [cp.norm(x - [0.5, 0, 0, 0.5]) <= 0.9]),
    "halfspace": (fo.Halfspace(C, C.sum() / 4 + 0.1), lambda x: [C @ x <= C.sum() / 4 + 0.1]),
    "polyhedron": (fo.Polyhedron(A, A.sum(1) / 4 + 0.3), lambda x: [A @ x <= A.sum(1) / 4 + 0.3]),
    "affine": (fo.Affine(A[[0, 0]], A[[0, 0]].sum(1) / 4), lambda x: [A[0] @ x == A[0].sum() / 4]),
    "simplex": (fo.Simplex(), lambda x: [x >= 0, cp.sum(x) == 1]),
}
points = arrays(float, 4, elements=st.floats(-20, 20))
intersections = st.lists(st.sampled_from(sorted(SETS)), min_size=1, max_size=4, unique=True)


def problem_of(costs=(), sets=()):
    return fo.Problem(
        [fo.Agent([COSTS[c][0] for c in costs], [SETS[s][0] for s in sets], np.zeros(4), id="a")]
    )


def judged(costs, sets, center, step):
    x = cp.Variable(4)
    cost = sum(COSTS[name][1](x) for name in costs) + cp.sum_squares(x - center) / (2 * step)
    cp.Problem(cp.Minimize(cost), [rule for name in sets for rule in SETS[name][1](x)]).solve(
        cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
    )
    return x.value


@given(intersections, points, points)
def test_projections_are_idempotent_and_non_expansive(names, u, v):
    project = problem_of(sets=names).project
    pu, pv = project(u[None])[0], project(v[None])[0]
    assert np.allclose(project(pu[None])[0], pu, rtol=0, atol=1e-9)
    assert np.linalg.norm(pu - pv) <= np.linalg.norm(u - v) + 1e-9
    assert (u - pu) @ (pv - pu) <= 1e-7
    for name in names:
        assert np.allclose(problem_of(sets=[name]).project(pu[None]), pu, rtol=0, atol=1e-9)


def test_an_intersection_is_not_one_projection_after_another():
    agent = fo.Agent(set=[fo.Halfspace([0, 1], 0), fo.Halfspace([1, 1], 0)])
    assert np.allclose(fo.Problem([agent]).project(np.array([[1.0, 2.0]])), [[0, 0]])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("cost", COSTS)
def test_the_prox_of_each_cost_on_each_set_cold_and_warm(cost):
    for sets in [[], *[[name] for name in SETS], ["ball", "other ball", "polyhedron"]]:
        costs = [cost, "l1"] if len(sets) > 1 else [cost]
        problem = problem_of(costs, sets)
        for center, step in ((3 * C, 0.5), (-C[::-1], 4.0)):
            assert np.allclose(
                problem.prox(center[None], step)[0], judged(costs, sets, center, step), atol=2e-5
            ), sets


def test_the_prox_with_a_users_projection():
    agent = fo.Agent(fo.Linear([1.0, -1.0]), fo.Projection(lambda x: x.clip(0, 1)), id="a")
    assert np.allclose(fo.Problem([agent]).prox(np.array([[0.2, 0.2]]), 0.5), [[0, 0.7]], atol=1e-9)


@pytest.mark.parametrize("name", COSTS)
@given(u=points.map(lambda x: x / 10), v=points.map(lambda x: x / 10))
def test_values_and_subgradients_alone_and_stacked(name, u, v):
    cost, expression = COSTS[name]
    stack = fo.Problem([fo.Agent(cost, start=u, id="a"), fo.Agent(cost, start=v, id="b")])
    values, gradients = stack.value(stack.start), stack.gradient(stack.start)
    assert values[0] == pytest.approx(float(expression(cp.Constant(u)).value), abs=1e-9)
    assert np.allclose(gradients[1], cost.gradient(v))
    assert values[1] >= values[0] + gradients[0] @ (v - u) - 1e-9


def test_a_missing_gradient_comes_from_finite_differences():
    assert np.allclose(fo.Function(lambda x: np.exp(x).sum()).gradient(C), np.exp(C), rtol=1e-9)


def test_the_central_optimum_agrees_with_cvxpy():
    names = [("logistic", "ball"), ("hinge", "polyhedron"), ("l2", "box"), ("least-squares", "halfspace")]
    x = cp.Variable(4)
    judge = cp.Problem(
        cp.Minimize(sum(COSTS[c][1](x) for c, _ in names)), [r for _, s in names for r in SETS[s][1](x)]
    )
    reference = central_optimum([fo.Agent(COSTS[c][0], SETS[s][0], np.zeros(4)) for c, s in names])
    assert reference.objective == pytest.approx(judge.solve(cp.CLARABEL), abs=1e-6)
    assert np.allclose(reference.x, x.value, atol=1e-4)


def cvxpy_experiment(algorithm):
    agents = []
    for target, limit in (([3.0, 0.0], 1.0), ([1.0, 2.0], 5.0), ([2.0, -0.5], 5.0)):
        x = cp.Variable(2)
        agents.append(fo.cvxpy_agent(x, cp.sum_squares(x - target), [x[0] <= limit], smooth=True))
    return fo.Experiment(agents=agents, algorithm=algorithm, rounds=120, reference=True)


@pytest.mark.parametrize("engine", [fo.simulate, fo.run])
def test_agents_written_in_cvxpy(engine):
    result = engine(cvxpy_experiment({"name": "proximal-tracking", "step": 0.3}))
    assert np.allclose(result.x, [1, 0.5], atol=1e-6)
    assert result.optimum == pytest.approx(8.5) and result.distance < 1e-6


def test_cvxpy_agents_give_gradients_too():
    result = fo.simulate(cvxpy_experiment({"step": {"scale": 1, "power": 1, "offset": 4}}))
    assert np.allclose(result.x, [1, 0.5], atol=0.05)


@pytest.mark.parametrize("engine", [fo.simulate, fo.run])
def test_aggregative_agents_of_differing_sizes(engine):
    targets = [np.array([1.0]), np.array([2.0, 0.0]), np.array([0.0, 1.0, 5.0])]

    def agent(target):
        cost = fo.Aggregative(lambda x, u: np.sum((x - target) ** 2) + u[0] ** 2, phi=lambda x: x.sum())
        return fo.Agent(cost, start=np.zeros(len(target)))

    result = engine(
        fo.Experiment(agents=list(map(agent, targets)), algorithm="dagt", rounds=1500, reference=True)
    )
    # Stationarity gives x = target − u, and u = (9 − 6u) / 3 gives u = 1.
    assert np.allclose(result.x, np.concatenate(targets) - 1, atol=1e-7)
    assert result.distance < 1e-7


@pytest.mark.parametrize("algorithm", ["heavy-ball", "proximal-tracking", "subgradient-averaging"])
def test_private_variables_tied_to_shared_ones_reach_the_true_optimum(algorithm):
    """With x = p, Σ (x − 0)² + (p − 4)² is least at 2. A private step of α/N would stop at 4 / (N + 1)."""
    agents = [fo.Agent(fo.SquaredL2(2.0, [0, 4]), fo.Affine([[1, -1]], [0]), private=1) for _ in range(3)]
    result = fo.simulate(fo.Experiment(agents=agents, algorithm={"name": algorithm, "step": 0.1}, rounds=200))
    assert np.allclose([result.agents["0"].x, result.agents["2"].private], 2, atol=1e-8)
