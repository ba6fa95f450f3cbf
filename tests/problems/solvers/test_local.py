"""`Problem.minimise` and `Problem.hessian`."""

import math

import cvxpy as cp
import numpy as np
import pytest

import flockopt as fo
from support.terms_in_units import COSTS, SETS, Units, cost_in, in_cvxpy, set_in, solved_by_cvxpy


class Case:
    """A local problem whose penalty is 1e-8 to 1e8 times its cost's curvature, solved cold and then warm."""

    def __init__(self, seed, cost, sets, ratio=None):
        draw = np.random.RandomState(seed)
        self.seed, self.cost, self.sets, self.z = seed, cost, sets, cp.Variable(draw.randint(2, 6))
        size, self.ratio = self.z.size, ratio or [1, 1e-8, 1e8, 1e-3][seed % 4]
        half = draw.randn(size, size)
        self.penalty = self.ratio * (half @ half.T / size + 0.01 * np.eye(size))
        center, self.slope = 2 * draw.randn(size), draw.randn(size) * min(self.ratio, 1)
        self.centers = [center, center + 1e-3 * draw.randn(size), -center]
        self.natural, self.odd = Units.natural(size), Units.drawn(seed, size, cost, sets)

    def agent(self, units):
        costs = cost_in(units, self.cost, self.seed, self.z)[0]
        sets = set_in(units, self.sets, self.seed, self.z)[0]
        return fo.Agent(costs, sets, units.write(np.zeros(self.z.size)), id="a")

    def solved(self, units, rewrite=lambda agent: agent):
        problem = fo.Problem([rewrite(self.agent(units))])
        penalty = units.cost * self.penalty[None] / np.outer(units.variables, units.variables)
        slope = units.cost * self.slope[None] / units.variables
        return np.array(
            [units.read(problem.minimise(units.write(c)[None], slope, penalty)[0]) for c in self.centers]
        )

    def assert_solved_when(self, rewrite, within, units=None):
        exact = self.solved(self.natural)
        error = np.abs(self.solved(units or self.odd, rewrite) - exact).max()
        assert error <= within * max(np.abs(exact).max(), 1), (self.seed, self.cost, self.sets)


def as_function(gradient=True, smooth=True):
    """Rewrites an agent's cost as a user's own, which refuses points outside the set."""

    def rewrite(agent):
        known = fo.Problem([agent])

        def inside(x):
            assert np.allclose(known.project(x[None])[0], x, rtol=1e-9, atol=1e-12 * np.abs(x).max())
            return x[None]

        slope = (lambda x: known.gradient(inside(x))[0]) if gradient else None
        cost = fo.Function(lambda x: known.value(inside(x))[0], slope, smooth=smooth)
        return fo.Agent(cost, agent.sets, agent.start, id="a")

    return rewrite


def as_projection(agent):
    return fo.Agent(agent.costs, fo.Projection(agent.sets[0].project), agent.start, id="a")


@pytest.mark.parametrize("cost", COSTS)
def test_each_cost_on_each_set_has_one_answer_in_all_units(cost):
    for index, sets in enumerate(SETS):
        case = Case(len(SETS) * COSTS.index(cost) + index, cost, sets)
        # Rounding Q itself moves the answer along its flat directions by 1e-16 over the penalty.
        case.assert_solved_when(lambda agent: agent, 1e-6 if cost == "quadratic" else 1e-9)
        if index % 3 == COSTS.index(cost) % 3:
            z, limits = case.z, set_in(case.natural, sets, case.seed, case.z)[1]
            total = cost_in(case.natural, cost, case.seed, z)[1] + case.slope @ z
            total = (total + cp.quad_form(z - case.centers[-1], case.penalty) / 2) / max(case.ratio, 1)
            best = solved_by_cvxpy(total, limits).value
            z.value = case.solved(case.odd)[-1]
            assert total.value <= best + 1e-8 * (1 + abs(best))
            assert all(np.max(limit.violation()) < 1e-9 for limit in limits)


@pytest.mark.parametrize(
    ("rewrite", "costs", "sets", "within"),
    [
        (
            as_function(),
            ("least-squares", "logistic", "huber", "quartic"),
            ("none", "box", "affine", "ball"),
            1e-8,
        ),
        (as_function(gradient=False), ("logistic", "quartic"), ("box", "simplex", "ball"), 1e-6),
        (as_function(smooth=False), ("hinge", "max-affine"), ("none", "box", "ball"), 1e-8),
        (as_function(smooth=False), ("distance",), ("box",), 1e-4),
        (as_projection, ("linear", "logistic", "lasso"), ("box", "ball", "simplex"), 1e-8),
        (in_cvxpy, ("linear", "lasso", "logistic", "distance"), ("box", "polyhedron", "ball"), 1e-8),
    ],
    ids=["smooth", "no gradient", "kinked", "curved and kinked", "projection", "cvxpy"],
)
def test_users_own_terms_give_what_built_in_ones_do(rewrite, costs, sets, within):
    for seed, (cost, member) in enumerate((cost, member) for cost in costs for member in sets):
        Case(seed, cost, member, [1, 1e-3][seed % 2]).assert_solved_when(rewrite, within)


def test_a_projection_that_cannot_show_its_set_is_refused_and_not_misread():
    """With units far apart, a halfspace's normal is lost in the larger variables' rounding."""
    refusals = []
    for seed in range(20, 26):
        case = Case(seed, "least-squares", "halfspace", 1e-3)
        alike = Units(1e-5, np.geomspace(1e4, 1e5, case.z.size), np.zeros(case.z.size))
        case.assert_solved_when(as_projection, 1e-8, alike)
        try:
            case.assert_solved_when(as_projection, 1e-6)
        except fo.FlockoptError as refusal:
            refusals.append(str(refusal))
    assert refusals and all("could not be solved" in each and "like units" in each for each in refusals)


def test_a_set_that_only_seems_to_be_a_box():
    def project(x):
        """On the square, less one corner, which the first probes miss."""
        return fo.Problem([fo.Agent((), [fo.Box(-1, 1), fo.Halfspace([1, 0, -1], 1)])]).project(
            x.clip(-9, 9)[None]
        )[0]

    problem = fo.Problem([fo.Agent((), fo.Projection(project), np.zeros(3), id="a")])
    assert np.allclose(problem.prox(np.array([[2.0, 0, -2]]), 1.0), [[0.5, 0, -0.5]], atol=1e-9)


def test_a_cvxpy_agent_joined_with_built_in_terms():
    x = cp.Variable(2)
    agent = fo.cvxpy_agent(x, cp.sum_squares(x - [4, -4]) / 2, [x[1] >= -1])
    joined = agent.joined(fo.Agent(fo.L1(1.0), fo.Box(-5, 5), id="a"))
    assert np.allclose(fo.Problem([joined]).prox(np.zeros((1, 2)), 1.0), [[1.5, -1]], rtol=0, atol=1e-12)


def test_rows_get_what_each_would_get_alone():
    draw = np.random.RandomState(0)
    agents = []
    for index, (cost, sets) in enumerate([("logistic", "none")] * 3 + [("huber", "none"), ("hinge", "box")]):
        z = cp.Variable(3 + index // 2)
        units = Units.natural(z.size)
        terms = cost_in(units, cost, index, z)[0], set_in(units, sets, index, z)[0]
        agents.append(fo.Agent(*terms, id=str(index), private=z.size - 3))
    together, alone = fo.Problem(agents), [fo.Problem([agent]) for agent in agents]
    for ratio in (1.0, 1e-8, 1e8, 1e-2):
        (center, slope), half = 5 * draw.randn(2, 5, 5), draw.randn(5, 5, 9)
        slope, penalty = slope * min(ratio, 1), ratio * half @ half.swapaxes(1, 2)
        x = together.minimise(center, slope, penalty)
        for row, problem in enumerate(alone):
            at, own = slice(row, row + 1), slice(problem.width)
            expected = problem.minimise(center[at, own], slope[at, own], penalty[at, own, own])
            assert np.allclose(x[at, own], expected, rtol=1e-11, atol=1e-12) and not x[at, own.stop :].any()
        force = together.gradient(x) + slope + (penalty @ (x - center)[..., None])[..., 0]
        assert (
            np.abs(force[:2, :3] - (penalty[:2, :3, 3:] @ -center[:2, 3:, None])[..., 0]).max()
            < 1e-12 * max(ratio, 1) * 100
        )


def test_many_separable_variables_need_no_matrix():
    target = np.linspace(-4, 4, 100_000)
    own = fo.Function(lambda x: np.sum((x - target) ** 2) / 2, lambda x: x - target)
    for cost in (fo.SquaredL2(1.0, target), own):
        problem = fo.Problem([fo.Agent([cost, fo.L1(1.0)], fo.Box(-1, 1), 0 * target, id="a")])
        expected = ((target - target.clip(-1, 1)) / 2).clip(-1, 1)
        assert np.allclose(problem.prox(problem.start, 1.0), expected, rtol=0, atol=1e-12)
        assert np.allclose(problem.hessian(problem.start, diagonal=True), 1)


@pytest.mark.parametrize("start", [0.0, 0.5])
def test_an_infinite_slope_at_the_edge_of_the_set(start):
    cost = fo.Function(lambda x: float(x @ np.log(x)), lambda x: np.log(x) + 1)
    problem = fo.Problem([fo.Agent(cost, fo.Box(0, 1), [start, start], id="a")])
    x = problem.minimise(np.zeros((1, 2)), np.array([[12.0, 1.0]]), np.full((1, 2), 1e-12))
    assert np.allclose(x, np.exp([-13, -2]), rtol=1e-9, atol=0)


def test_a_local_solve_that_stops_short_says_so():
    rough = fo.Function(lambda x: np.abs(x).sum(), np.sign)
    with pytest.raises(fo.FlockoptError, match=r"agent a: .*could not be solved"):
        fo.Problem([fo.Agent(rough, start=[1.0, 2.0], id="a")]).prox(np.array([[0.3, 5.0]]), 1.0)


@pytest.mark.parametrize("rewrite", [lambda agent: agent, as_function(), as_function(False), in_cvxpy])
def test_hessians_follow_the_units(rewrite):
    case = Case(1, "logistic", "box")
    units, inner = case.odd, np.full(case.z.size, 1 / case.z.size)
    A = case.agent(case.natural).costs[0].A
    chance = 1 / (1 + np.exp(A @ inner))
    exact = (A.T * chance * (1 - chance)) @ A
    problem = fo.Problem([rewrite(case.agent(units))] * 2)
    x = np.array([units.write(inner)] * 2)
    assert np.allclose(
        problem.hessian(x) * np.outer(units.variables, units.variables) / units.cost, exact, atol=2e-3
    )
    assert np.allclose(
        problem.hessian(x, True) * units.variables**2 / units.cost, exact.diagonal(), atol=2e-3
    )


@pytest.mark.parametrize("at", [0.0, 1e-9, -1e-5])
def test_a_kink_is_not_curvature(at):
    x = cp.Variable(2)
    agents = [
        fo.cvxpy_agent(x, cp.norm1(x - 1) + cp.sum_squares(x), id="a"),
        fo.Agent(
            fo.Function(lambda x: np.abs(x - 1).sum() + x @ x, lambda x: np.sign(x - 1) + 2 * x),
            start=[0, 0],
            id="b",
        ),
        fo.Agent([fo.L1(), fo.SquaredL2(2.0, [0, 0])], id="c"),
    ]
    assert np.allclose(fo.Problem(agents).hessian(np.full((3, 2), 1 + at)), 2 * np.eye(2), atol=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1.0, 1e7])
@pytest.mark.parametrize(
    ("value", "slope", "points"),
    [
        (math.exp, math.exp, (0.0, 1e-200, *np.geomspace(1e-17, 1e-3, 29), 3.0)),
        (lambda z: math.log(math.cosh(z)), math.tanh, (0.0, 1e-7, 1e-3, 2.0)),
        (lambda z: math.log1p(math.exp(z - 1e6)), lambda z: 1 / (1 + math.exp(1e6 - z)), (1e6, 1e6 + 1)),
        (lambda z: 1e5 - math.log(z), lambda z: -1 / z, (0.5,)),
        (lambda z: max(abs(z - 0.2) - 1, 0) ** 2, lambda z: 2 * max(z - 1.2, 0), (0.0, 1.0, 3.0)),
    ],
    ids=["exp", "cancels", "offset in x", "offset in cost", "flat"],
)
def test_finite_differences_find_their_own_width(value, slope, points, unit):
    for z in points:
        found = fo.Function(lambda x: 1e-7 * value(x[0] / unit)).gradient(np.array([z * unit]))
        assert found[0] * unit / 1e-7 == pytest.approx(slope(z), abs=1e-7), z


def test_aggregative_differences_stay_inside_the_set():
    cost = fo.Aggregative(
        lambda x, u: math.sqrt(x[0]) ** 6 + 2 * x[0] * u[0], phi=lambda x: math.sqrt(x[0]) ** 2
    )
    problem = fo.Problem([fo.Agent(cost, fo.Box(0, 1), [0.0], id="a")])
    assert problem.gradient_x(problem.start, np.ones((1, 1))) == pytest.approx(2)
    assert problem.pull_back(problem.start, np.ones((1, 1))) == pytest.approx(1)


@pytest.mark.parametrize("sets", SETS[1:])
def test_projections_land_inside_in_any_units(sets):
    for seed in range(20, 28):
        case = Case(seed, "linear", sets)
        problem, limits = fo.Problem([case.agent(case.odd)]), set_in(case.natural, sets, seed, case.z)[1]
        for center in case.centers:
            x = case.odd.write(center)[None]
            point = problem.project(x)
            case.z.value = case.odd.read(point[0])
            assert max(np.max(limit.violation()) for limit in limits) < 1e-7, seed
            inner = case.odd.write(np.full(case.z.size, 1 / case.z.size))
            assert np.vdot(x - point, inner - point) <= 1e-9 * np.abs(x).max() * np.abs(inner - point).max()


def test_equations_in_unlike_units_all_count():
    A, b = np.array([[1e6, 0, 0], [1e6, 1e-12, 0], [2e6, 1e-12, 0]]), np.array([1.0, 2, 3])
    assert np.allclose(fo.Affine(A, b).project(np.array([0, 0, 5.0])), [1e-6, 1e12, 5], rtol=1e-12, atol=0)
    with pytest.raises(fo.InputError, match="empty"):
        fo.Affine([[1e9, 0], [0, 1e-9], [0, 1e-9]], [1e9, 1e-9, 2e-9])
