"""Decisions and prices, against CVXPY and closed forms."""

import cvxpy as cp
import numpy as np
import pytest

import flockopt as fo
from flockopt.problems.problem import Problem
from flockopt.problems.resources import Resource
from flockopt.problems.solvers import priced
from support.sharing import LOSSY, dispatched, generators, sharing


@pytest.mark.parametrize(("power", "money"), [(1, 1), (1e6, 1e-3), (1e-4, 1e6)])
def test_generators_find_outputs_and_price_in_any_units(power, money):
    result = fo.simulate(sharing(250 * power, agents=generators(power, money), reference=None))
    x, price, cost = dispatched(250)
    assert result.status == "converged" and result.rounds < 300 and result.algorithm["name"] == "admm"
    assert result.x / power == pytest.approx(x, abs=1e-4)
    assert result.prices["power"] * power / money == pytest.approx([price], rel=1e-6)
    assert result.optimum / money == pytest.approx(cost, rel=1e-10)


def test_linear_costs_follow_the_merit_order():
    result = fo.simulate(sharing(agents=generators(curved=False)))
    assert result.status == "converged" and result.x == pytest.approx([100, 80, 20, 0, 50], abs=1e-4)
    assert result.prices["power"] == pytest.approx([15], rel=1e-6)


def test_a_lone_agent_and_a_fixed_penalty():
    alone = fo.simulate(sharing(70, agents=generators()[:1]))
    assert alone.status == "converged" and alone.prices["power"] == pytest.approx([11.4])
    fixed = fo.simulate(sharing(algorithm={"penalty": 10.0}))
    assert fixed.status == "converged" and fixed.x == pytest.approx(dispatched(250)[0], abs=1e-4)


def test_all_senses_sizes_costs_and_sets_together_match_cvxpy_and_its_duals():
    random = np.random.default_rng(3)
    sizes = (3, 2, 4, 2, 1)
    heat, water, work = ([random.uniform(0.2, 1, (rows, n)) for n in sizes] for rows in (2, 3, 1))
    centers = [random.uniform(1, 3, n) for n in sizes]
    a, b, c, d, e = xs = [cp.Variable(n) for n in sizes]
    costs = [
        cp.sum_squares(a - centers[0]) / 2 + 0.3 * cp.norm1(a),
        cp.sum(cp.exp(b) - 3 * b),
        cp.sum_squares(c - centers[2]) + cp.norm2(c),
        cp.sum_squares(d - centers[3]) / 2,
        cp.sum_squares(e),
    ]
    totals = {"heat": [4.0, 5.0], "water": [3.0, 40.0, 2.5], "work": 6.0}
    shared = [
        heat[0] @ a + heat[1] @ b + heat[2] @ c + [0.5, -0.5] == totals["heat"],
        water[0] @ a + water[2] @ c + 0.25 <= totals["water"],
        work[1] @ b + work[2] @ c + work[4] @ e >= totals["work"],
    ]
    central = cp.Problem(cp.Minimize(sum(costs)), [*shared, cp.norm2(a) <= 2, c >= -1, cp.sum(d) <= 1])
    central.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    x, own = np.concatenate([each.value for each in xs]), cp.Variable(4)
    agents = [
        fo.Agent(
            [fo.SquaredL2(center=centers[0]), fo.L1(0.3)],
            fo.Ball(2),
            uses={"heat": {"A": heat[0], "b": [0.5, -0.5]}, "water": water[0]},
        ),
        fo.Agent(
            fo.Function(lambda x: np.sum(np.exp(x) - 3 * x), lambda x: np.exp(x) - 3),
            uses={"heat": heat[1], "work": work[1]},
        ),
        fo.cvxpy_agent(
            own,
            cp.sum_squares(own - centers[2]) + cp.norm2(own),
            [own >= -1],
            uses={"heat": heat[2], "water": water[2], "work": work[2]},
        ),
        fo.Agent(fo.SquaredL2(center=centers[3]), fo.Halfspace([1, 1], 1)),
        fo.Agent(fo.SquaredL2(2), uses={"work": work[4], "water": {"b": 0.25}}),
    ]
    senses = {"heat": "equal", "water": "at_most", "work": "at_least"}
    resources = {name: {sense: totals[name]} for name, sense in senses.items()}
    result = fo.simulate(fo.Experiment(agents=agents, resources=resources, tolerance=1e-5, reference=True))
    assert result.status == "converged" and result.x == pytest.approx(x, abs=5e-4)
    assert result.optimum == pytest.approx(central.value, rel=1e-7)
    for name, sign, constraint in zip(senses, (-1, -1, 1), shared, strict=True):
        assert result.prices[name] == pytest.approx(sign * np.ravel(constraint.dual_value), abs=2e-3)
    assert result.prices["water"].min() < -0.1 and result.prices["work"][0] > 0.1
    assert result.resources["water"].use[1] < 10 and result.prices["water"][1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("curvature", ["full", "diagonal"])
def test_a_set_of_your_own_gives_what_the_built_in_one_does(curvature):
    """With the l1 cost and the limits, some variables end at exactly zero."""
    random = np.random.default_rng(5)
    own = list(zip(random.normal(size=(3, 3)) + 1, random.uniform(0, 1, (3, 2, 3)), strict=True))

    def answer(ball):
        agents = [fo.Agent([fo.SquaredL2(center=c), fo.L1(0.3)], ball, uses={"r": A}) for c, A in own]
        keys = {"resources": {"r": {"at_most": [1, 2]}}, "algorithm": {"curvature": curvature}}
        return fo.simulate(fo.Experiment(agents=agents, tolerance=1e-6, **keys))

    result = answer(fo.Projection(lambda x: x / max(1, np.linalg.norm(x))))
    assert result.status == "converged" and result.objective == pytest.approx(answer(fo.Ball(1)).optimum)


@pytest.mark.parametrize("seed", range(6))
def test_the_stacked_solve_is_the_general_one(seed, monkeypatch):
    random = np.random.default_rng(seed)
    resources = [Resource("a", "at_most", (0.0,) * 6), Resource("b", "equal", (0.0,))]

    def agent(size):
        uses = random.normal(size=(7, 1)) * np.eye(size)[random.integers(size, size=7)]
        sets = [fo.Box(-1, random.uniform(0, 2, size)), fo.Affine(random.normal(size=(1, size)), [0.0])]
        costs = [fo.Linear(random.normal(size=size)), fo.SquaredL2(random.integers(2, size=size))]
        return fo.Agent(costs, sets[: 1 + size % 2], uses={"a": uses[:6], "b": uses[6:]}).sharing(resources)

    problem = Problem([agent(size) for size in (1, 2, 3, 5, 4)])
    level, weight = 3 * random.normal(size=(5, 7)), 10 ** random.uniform(-2, 2, (5, 7))
    given = (problem.start, level, weight, np.full((5, 5), 1e-5))
    stacked = priced.PricedSolvers(problem, problem.uses[0], np.arange(7) < 6)
    monkeypatch.setattr(priced, "fits", lambda *_: False)
    general = priced.PricedSolvers(problem, problem.uses[0], np.arange(7) < 6)
    assert not stacked._others and stacked.solve(*given)[0] == pytest.approx(
        general.solve(*given)[0], abs=1e-8
    )


def test_a_message_depends_on_the_resources_alone():
    def bytes_of_a_message(count, size):
        agents = [fo.Agent(fo.SquaredL2(center=1.0), uses={"r": np.ones((2, size))})] * count
        experiment = fo.Experiment(agents=agents, resources={"r": {"at_most": [1, 2]}}, reference=False)
        counts = fo.simulate(experiment.replace(rounds=1)).messages
        return counts["bytes"] / counts["sent"]

    assert bytes_of_a_message(4, 1) == bytes_of_a_message(200, 1) == bytes_of_a_message(4, 30)


def test_neighbours_cannot_tell_apart_agents_that_answer_prices_alike(monkeypatch):
    """One with other units, a constant cost and a variable of its own sends the very same numbers."""
    from flockopt.simulation.link_rows import BatchLinkRows

    def messages(first):
        sent, send = [], BatchLinkRows.send

        def overheard(self, request, *rest):
            arrays = [*request.arrays.values(), *(array for array, _ in request.notes.values())]
            sent.append(np.concatenate(arrays, axis=None))
            return send(self, request, *rest)

        with monkeypatch.context() as patch:
            patch.setattr(BatchLinkRows, "send", overheard)
            fo.simulate(sharing(agents=[first, *generators()[1:]], rounds=25, links=LOSSY))
        return np.array(sent)

    other = fo.Agent(
        [fo.Quadratic(np.diag([0.02e6, 7.0]), [1e4, -3.0]), {"kind": "constant", "amount": 99}],
        fo.Box(0, [0.1, 5]),
        uses={"power": [[1000, 0]]},
    )
    assert messages(other) == pytest.approx(messages(generators()[0]), rel=1e-5, abs=1e-5)
