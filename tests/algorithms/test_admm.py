import cvxpy as cp
import numpy as np
import pytest

import flockopt as fo
from support.cases import ROOT, error, points, quadratic_agents, quadratic_optimum, quadratics
from support.real_tables import MORE, NAMES, real_problem, rounds_to

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def solve(**keys):
    return fo.simulate(fo.Experiment(**{"algorithm": "admm", "tolerance": 1e-9, "reference": False} | keys))


@pytest.mark.parametrize("name", [*NAMES, *MORE])
def test_real_tables_with_nothing_tuned(name, tmp_path):
    experiment, optimum = real_problem(name, tmp_path)
    result = fo.simulate(experiment.replace(tolerance=1e-7, rounds=600 if name in NAMES else 1000))
    assert result.status == "converged" and rounds_to(result, optimum, 1e-6) <= 600


@pytest.mark.parametrize("name", ["tumours-raw", "salaries-lasso", "concrete-raw", "wisconsin"])
def test_real_tables_on_random_lossy_links(name, tmp_path):
    experiment, optimum = real_problem(name, tmp_path, lossy=True)
    assert rounds_to(fo.simulate(experiment.replace(tolerance=1e-7)), optimum, 1e-6)


def test_district_cooling():
    experiment = fo.Experiment.from_file(ROOT / "examples/district_cooling.toml")
    result = fo.simulate(experiment.replace(algorithm="admm", rounds=600))
    assert result.objective == pytest.approx(7.195868, rel=1e-5) and result.violation < 1e-3


def test_chain_max_whose_valleys_no_scaling_of_coordinates_widens():
    result = solve(problem={"kind": "chain-max", "variables": 5}, tolerance=1e-6, rounds=600)
    assert result.objective < 1e-4 and np.abs(points(result)).max() < 1e-4


def test_a_fixed_penalty_is_the_published_method():
    Q, c = quadratics(4)
    rho, ring = 0.7, [(i, (i + side) % 4) for i in range(4) for side in (-1, 1)]
    x, target = np.zeros((4, 3)), {arc: np.zeros(3) for arc in ring}
    price, offer = dict(target), dict(target)
    for _ in range(12):
        for i, j in ring:
            target[i, j], price[i, j] = 0.1 * target[i, j] + 0.9 * x[j], 0.1 * price[i, j] - 0.9 * offer[j, i]
        pull = [sum(rho * target[arc] - price[arc] for arc in ring if arc[0] == i) for i in range(4)]
        x = np.array([np.linalg.solve(Q[i] + 2 * rho * np.eye(3), pull[i] - c[i]) for i in range(4)])
        offer = {(i, j): price[i, j] + rho * (x[i] - target[i, j]) for i, j in ring}
    result = solve(agents=quadratic_agents(4), algorithm={"name": "admm", "penalty": rho}, rounds=12)
    assert error(result, x) < 1e-12 and result.messages["bytes"] == 12 * 8 * (6 * 8 + 40)


@pytest.mark.parametrize(
    "network",
    [
        "star",
        {"graph": "complete", "schedule": "matching"},
        {"speed": 0.1},
        {"phases": [[[0, 1], [2, 3]]] * 9 + [[[1, 2], [3, 4]]]},
    ],
    ids=str,
)
def test_every_schedule_under_loss(network):
    links = {"delivery": "best-effort", "loss": 0.3, "burst": 3}
    result = solve(agents=quadratic_agents(5), network=network, links=links, rounds=3000, tolerance=1e-7)
    assert result.status == "converged" and error(result, quadratic_optimum(5)) < 1e-6


def in_units(cost, unit):
    """Linear costs on boxes: the optimum is 2 with all four, and 3 without the last."""
    slopes = (-1.0, -2.0, 0.5, 4.0)
    return [
        fo.Agent(fo.Linear([cost * slope / unit]), fo.Box(unit * (i - 1), unit * (3 + i)))
        for i, slope in enumerate(slopes)
    ]


@pytest.mark.parametrize(("cost", "unit"), [(1, 1), (1e6, 1e-6), (1e-6, 1e6)])
def test_a_linear_programme_through_a_crash_and_a_restart(cost, unit):
    events = [{"round": 150, "action": "crash", "agent": 3}, {"round": 300, "action": "restart", "agent": 3}]
    assert solve(agents=in_units(cost, unit), events=events[:1]).x / unit == pytest.approx(3)
    result = solve(agents=in_units(cost, unit), events=events)
    assert result.status == "converged" and result.x / unit == pytest.approx(2)


def test_each_side_of_a_partition_solves_its_own_problem_until_it_heals():
    split = {"round": 30, "action": "partition", "groups": [[0], [1, 2, 3]]}
    keys = {"agents": quadratic_agents(4), "links": {"gone_after_s": 0.2}, "rounds": 400}
    apart = solve(**keys, events=[split])
    assert apart.agents["0"].x == pytest.approx(quadratic_optimum(4, among=[0]))
    assert apart.agents["2"].x == pytest.approx(quadratic_optimum(4, among=[1, 2, 3]))
    assert error(solve(**keys, events=[split, {"round": 200, "action": "heal"}]), quadratic_optimum(4)) < 1e-8


def test_private_variables_that_only_a_set_ties_to_the_shared_one():
    """Each agent pays for t ≥ |x − c|, so the optimum is the median."""
    agents = [
        fo.Agent(fo.Linear([0, 1e-3]), fo.Polyhedron([[1, -1], [-1, -1]], [c, -c]), private=1)
        for c in (1e4, 3e4, 9e4)
    ]
    result = solve(agents=agents)
    assert result.status == "converged" and result.x == pytest.approx(3e4)
    assert result.agents["2"].private == pytest.approx(6e4)


def test_cvxpy_agents_and_users_functions():
    x = cp.Variable(2)
    agents = [
        fo.cvxpy_agent(x, cp.norm1(x - [3, 0]), [cp.sum(x) <= 1]),
        fo.Agent(fo.Function(lambda x: np.cosh(x - 1).sum(), lambda x: np.sinh(x - 1)), start=[0, 0]),
        fo.Agent(fo.Function(lambda x: np.sum((x - 2) ** 2)), start=[0, 0]),
    ]
    cosh = cp.sum(cp.exp(x - 1) + cp.exp(1 - x)) / 2
    cp.Problem(cp.Minimize(cp.norm1(x - [3, 0]) + cosh + cp.sum_squares(x - 2)), [cp.sum(x) <= 1]).solve()
    optimum = x.value.copy()
    result = solve(agents=agents, tolerance=1e-5, rounds=300)
    assert result.status == "converged" and error(result, optimum) < 1e-3


@pytest.mark.parametrize(
    ("variables", "keys", "reason"),
    [
        (300, {}, "too much time and memory"),
        (30, {"links": {"rate_kbit": 250, "delivery": "best-effort"}}, "would take the links too long"),
    ],
)
def test_it_falls_back_to_the_diagonal_and_says_so(variables, keys, reason, caplog):
    weights = np.logspace(-4, 4, variables)
    agents = [fo.Agent(fo.SquaredL2(weights * (1 + i), np.full(variables, float(i)))) for i in range(3)]
    result = solve(agents=agents, **keys)
    assert result.status == "converged" and error(result, 4 / 3) < 1e-8
    assert result.algorithm["curvature"] == "diagonal" and reason in caplog.text


def test_sets_with_no_common_point_neither_converge_nor_overflow():
    agents = [fo.Agent(fo.SquaredL2(center=[0.0]), fo.Box(side, side + 1)) for side in (0, 2)]
    result = solve(agents=agents, rounds=500)
    assert result.status == "completed" and "no common point" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": 0}, "above 0"),
        ({"curvature": "some"}, "full"),
        ({"penalty": 1, "curvature": "full"}, "no effect"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fo.InputError, match=message):
        solve(agents=quadratic_agents(2), algorithm={"name": "admm"} | options)


@pytest.mark.parametrize(("order", "status"), [(1, "converged"), (2, "completed")])
def test_it_claims_no_more_than_the_local_solves_give(order, status):
    """Cutting planes are exact for the l1 distance, and only near for the Euclidean one."""

    def distance(center):
        def gradient(x):
            return np.sign(x - center) if order == 1 else (x - center) / (np.linalg.norm(x - center) or 1)

        return fo.Function(lambda x: np.linalg.norm(x - center, order), gradient, smooth=False)

    agents = [fo.Agent(distance(np.array(center)), start=[0.3, 0.1]) for center in ([0, 0], [2, 1], [1, 3])]
    result = solve(agents=agents, rounds=400 if order == 1 else 90, tolerance=1e-7)
    assert result.status == status
    assert (
        error(result, [1, 1]) < 1e-7 if order == 1 else "local solves are good only to" in result.warnings[0]
    )


def test_linear_costs_on_a_users_ball():
    slopes = np.random.default_rng(0).normal(size=(4, 2))
    ball = fo.Projection(lambda x: x / max(1, np.linalg.norm(x)))
    result = solve(agents=[fo.Agent(fo.Linear(slope), ball) for slope in slopes], tolerance=1e-7)
    total = slopes.sum(axis=0)
    assert result.status == "converged" and error(result, -total / np.linalg.norm(total)) < 1e-6


def test_costs_that_flatten_by_many_orders_on_the_way():
    costs = [
        fo.Function(lambda x, c=c: np.cosh(x - c).sum(), lambda x, c=c: np.sinh(x - c)) for c in (0, 1, 2)
    ]
    result = solve(agents=[fo.Agent(cost, start=[20, -20]) for cost in costs], tolerance=1e-7, rounds=250)
    assert result.status == "converged" and error(result, 1) < 1e-6
