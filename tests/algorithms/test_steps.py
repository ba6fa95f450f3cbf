"""The rules that choose a step: stable as they are, and the same in any units and on either engine."""

import numpy as np
import pytest

import flockopt as fo
from flockopt.algorithms.catalogue import ALGORITHMS
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.tuning import tune
from flockopt.problems.constants import constants_of, merge_constants
from support.cases import error, points
from support.scaled_problems import scaled_problem

BY_GRADIENT = [name for name, kind in ALGORITHMS.items() if kind.needs == "gradient"]


def run(**keys):
    return fo.simulate(fo.Experiment(**keys))


def chosen(**keys):
    return tune(ResolvedExperiment(fo.Experiment(**keys))).method.step[0]


def assert_stable(result, label=None):
    assert result.status == "completed" and "halvings" not in result.algorithm, label


def test_a_lasso():
    agents = [fo.Agent([fo.LeastSquares([[1, 0], [0, 0.01]], [b, 0]), fo.L1(0.01)]) for b in (1, 2, 3, 4)]
    assert_stable(result := run(agents=agents))
    assert error(result, [2.49, 0]) < 0.05


def test_a_set_with_a_free_coordinate():
    random, n = np.random.RandomState(0), 12
    agents = [
        fo.Agent(
            fo.LeastSquares(np.c_[0.3 * random.randn(8, n - 1), np.ones(8)], random.randn(8)),
            fo.Box([-1 - i] * (n - 1) + [-np.inf], [1 + i] * (n - 1) + [np.inf]),
        )
        for i in range(4)
    ]
    assert constants_of(fo.Problem(agents)).reach == 0
    assert_stable(result := run(agents=agents, rounds=2000))
    assert result.distance < 0.02


@pytest.mark.parametrize("name", ["heavy-ball", "gradient-tracking"])
def test_like_sets_that_tie_private_variables(name):
    agents = [fo.Agent(fo.SquaredL2(center=c), fo.Ball(1.0), private=1) for c in [[2, 0.1], [2, 3]] * 2]
    assert run(agents=agents, algorithm=name, rounds=5000).distance < 0.02


@pytest.mark.parametrize("own", [fo.Box(-1, 1), fo.Halfspace([1, 0], 1)])
def test_like_sets_that_tie_nothing_keep_a_constant_step(own):
    agents = [fo.Agent(fo.SquaredL2(center=c), own, private=1) for c in [[2, 0.1], [3, 3]] * 2]
    assert error(run(agents=agents), [1]) < 1e-12


@pytest.mark.parametrize("name", ["dual-averaging", "double-averaging"])
def test_the_averaging_methods_keep_a_common_start_and_agree_from_different_ones(name):
    def from_(*starts):
        return run(agents=[fo.Agent(fo.SquaredL2(center=[1000]), start=[s]) for s in starts], algorithm=name)

    assert error(from_(1000, 1000, 1000), [1000]) < 1e-6
    assert error(from_(990, 1001, 1012), [1000]) < 0.1


def standardised_lasso(seed):
    draw = np.random.RandomState(seed)
    count, size, rows = draw.choice([4, 6, 8, 12]), draw.randint(3, 12), draw.choice([20, 50, 200])
    A = draw.randn(count * rows, size) @ (np.eye(size) + draw.uniform(0, 0.8) * draw.randn(size, size))
    A = (A - A.mean(axis=0)) / A.std(axis=0)
    b = A @ (draw.randn(size) * (draw.rand(size) < 0.5)) + draw.randn(count * rows)
    blocks = zip(np.split(A, count), np.split(b, count), strict=True)
    return [fo.Agent([fo.LeastSquares(*block), fo.L1(0.05 * rows)]) for block in blocks]


def test_standardised_lasso_problems_on_rings():
    for seed in range(20):
        assert_stable(result := run(agents=standardised_lasso(seed), rounds=400, reference=False), seed)
        assert result.objective < result.metrics["objective"][0] * 1.01


@pytest.mark.parametrize("name", BY_GRADIENT)
def test_problems_in_odd_units(name):
    sets = {"none": "none", "common": "common-box", "any": None}[ALGORITHMS[name].constraints]
    for seed in (0, 1, 2, 3, 4, 6, 9):
        problem = scaled_problem(seed, sets=sets)
        result = run(
            agents=problem.agents, network=problem.network, algorithm=name, rounds=200, reference=False
        )
        assert_stable(result, problem.label)
        assert problem.error(result) < 3, problem.label


BIPARTITE = [[i, j] for i in range(4) for j in range(4, 8)]


@pytest.mark.parametrize("name", BY_GRADIENT)
def test_a_graph_on_which_mixing_alone_nearly_rings(name):
    """Like curvatures are the worst case, and W's lowest eigenvalue is −0.6."""
    agents = [fo.Agent([fo.SquaredL2([1, 0], [i, 0]), fo.L1([0.01, 0])]) for i in range(8)]
    assert_stable(result := run(agents=agents, network={"graph": BIPARTITE}, algorithm=name, rounds=300))
    assert np.abs(result.trajectory["x"]).max() < 10


def test_a_hub_among_many_agents_does_not_stall_the_step():
    """A star's lowest eigenvalue is 0 at any size, where the bound from its diagonal is near −1."""
    agent = fo.Agent(fo.SquaredL2(center=[1.0]))
    few, many = (chosen(agents=[agent] * count, network="star").scale for count in (30, 400))
    assert few == 0.4 and 0.35 < many <= 0.4


def in_units(kind, cost, unit, offset=0.0):
    """One problem, with its costs multiplied by `cost`, and x written as unit·(x + offset)."""
    agents = []
    for c in np.array([[1.0, -2.0], [3.0, 0.5], [-0.7, 4.0], [2.0, 2.0]]):
        center, slope = unit * (c + offset), cost / unit

        def own(value, gradient, center=center, slope=slope):
            return fo.Function(
                lambda x: cost * value((x - center) / unit).sum(),
                lambda x: slope * gradient((x - center) / unit),
            )

        ball = fo.Ball(unit * (2 + c[0] / 2), unit * np.full(2, offset))
        terms, sets = {
            "distance": (fo.L2(slope, center), ()),
            "distance in balls": (fo.L2(slope, center), ball),
            "squares and a kink": ([fo.SquaredL2(slope / unit, center), fo.L2(slope, unit * offset)], ()),
            "linear below walls": (fo.Linear([-slope, -slope]), fo.Box(upper=unit * (abs(c) + offset))),
            "a user's cosh": (own(np.cosh, np.sinh), ()),
            "a user's cosh in balls": (own(np.cosh, np.sinh), ball),
            "a user's kink": (own(np.abs, np.sign), ()),
        }[kind]
        agents.append(fo.Agent(terms, sets, start=np.full(2, unit * offset)))
    return agents


@pytest.mark.parametrize(
    "kind",
    [
        "distance",
        "distance in balls",
        "squares and a kink",
        "linear below walls",
        "a user's cosh",
        "a user's cosh in balls",
        "a user's kink",
    ],
)
def test_the_step_is_the_same_in_any_units_and_at_any_offset(kind):
    """Powers of ten leave the step's two digits as they are."""
    natural = chosen(agents=in_units(kind, 1, 1))
    for cost, unit, offset in [(1e-6, 1, 0), (1e6, 1e-6, 0), (1e-6, 1e6, 0), (1, 1e-3, 1e4)]:
        step = chosen(agents=in_units(kind, cost, unit, offset))
        assert step == pytest.approx(natural._replace(scale=natural.scale * unit**2 / cost), rel=1e-9, abs=0)


def market(seed, users_own):
    """Σ own·‖x − r‖² + shared·‖u‖² with u the mean of scale·x, and its optimum by linear algebra."""
    draw = np.random.RandomState(seed)
    cost, unit, u_unit = 10 ** draw.uniform(-6, 6, 3)
    own, shared, scale = 10 ** draw.uniform(-0.5, 0.5, (3, 5))
    r = draw.randn(5, 2)
    optimum = np.linalg.solve(np.diag(own) + shared.sum() * np.outer(scale, scale) / 25, own[:, None] * r)
    own, shared, scale, r = own * cost / unit**2, shared * cost / u_unit**2, scale * u_unit / unit, r * unit

    def term(a, b, k, r):
        if not users_own:
            return {"kind": "quadratic-aggregative", "own": a, "linear": -2 * a * r, "shared": b, "scale": k}
        return fo.Aggregative(
            lambda x, u: a * (x - r) @ (x - r) + b * u @ u,
            lambda x, u: 2 * a * (x - r),
            lambda x, u: 2 * b * u,
            lambda x: k * x,
            lambda x: k * np.eye(2),
        )

    return (
        [fo.Agent(term(*row), start=[0, 0]) for row in zip(own, shared, scale, r, strict=True)],
        optimum,
        unit,
    )


@pytest.mark.parametrize("users_own", [False, True])
def test_aggregative_problems_in_odd_units(users_own):
    for seed in range(3 if users_own else 6):
        agents, optimum, unit = market(seed, users_own)
        name = ("dagt", "dagt-hb", "dagt-nes")[seed % 3]
        algorithm = {"name": name, "momentum": 0.3 * (name != "dagt")}
        result = run(agents=agents, algorithm=algorithm, rounds=400, sample_every=100, reference=False)
        assert_stable(result, seed)
        assert np.abs(points(result) / unit - optimum).max() < 0.2, seed


def test_a_users_aggregative_cost_gets_the_step_of_its_built_in_twin():
    for seed in range(4):
        own, built_in = (chosen(agents=market(seed, users)[0], algorithm="dagt") for users in (True, False))
        assert own == built_in


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_rounding_of_finite_differences_is_not_taken_for_a_kink(unit):
    flat = fo.Agent(fo.Function(lambda x: x.sum() / unit + 3), start=[0, 0])
    step = chosen(agents=[flat, fo.Agent(fo.SquaredL2(1 / unit**2, [unit, unit]))])
    assert step == pytest.approx((0.4 * unit**2, 0, 1), rel=1e-9, abs=0)


def test_probing_stays_inside_a_users_set():
    tried = []

    def noted(function):
        return lambda x: tried.append(x) or function(x)

    entropy = fo.Function(
        noted(lambda x: x @ np.log(x) + 9 * x[0]), noted(lambda x: np.log(x) + np.array([10, 1]))
    )
    step = chosen(agents=[fo.Agent(entropy, fo.Box(1e-3, 1), start=s) for s in ([1e-3, 1], [0.5, 0.5])])
    assert np.min(tried) >= 1e-3 and np.max(tried) <= 1
    assert step.scale == pytest.approx(0.4 * 1e-3, rel=0.1)


MIXED = [
    fo.Agent(fo.L2(center=[0, 1]), start=[300, 0]),
    fo.Agent(fo.L2(center=[1e5, 1]), fo.Ball(1e-3), start=[0, 0]),
    fo.Agent(fo.Linear([1, 2]), fo.Halfspace([-1, -1], 40)),
    fo.Agent(fo.SquaredL2(3, [1, 2, 3]), [fo.Box(-5, 5), fo.Halfspace([1, 1, 1], 1)], private=1),
    fo.Agent(fo.Function(lambda x: np.cosh(x - 2).sum(), lambda x: np.sinh(x - 2)), start=[0, 0]),
    fo.Agent(fo.Logistic([[1, 2], [2, -1]], [1, 1])),
    fo.Agent(fo.L2(center=[7, 7]), start=[7, 7]),
]


@pytest.mark.parametrize("agents", [MIXED, market(0, False)[0], market(0, True)[0]])
def test_agents_measured_one_by_one_give_the_same_constants(agents):
    together = fo.Problem(agents)
    apart = merge_constants([constants_of(fo.Problem([agent])) for agent in agents], together.coupling)
    for key, value in vars(constants_of(together)).items():
        assert getattr(apart, key) == pytest.approx(value, rel=1e-12, abs=0), key


def test_both_engines_choose_the_same_step(tmp_path):
    """Agents from a factory are measured in their own processes."""
    (tmp_path / "p.py").write_text(
        "import flockopt\n"
        "def make(a):\n"
        "    return flockopt.Agent(flockopt.L2(center=[a.index]), start=[(0, 0, 300)[a.index]])\n"
    )
    problem = {"kind": "python", "factory": "p.py:make", "agents": 3}
    experiment = fo.Experiment(problem=problem, folder=tmp_path, rounds=20)
    assert fo.run(experiment, processes=2).algorithm == fo.simulate(experiment).algorithm
