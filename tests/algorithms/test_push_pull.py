"""push-pull in the simulator: exact under loss, departures and restarts, with a step that holds."""

import numpy as np
import pytest

import flockopt as fo
from support.cases import error, points, quadratic_optimum, quadratics
from support.one_way import CHORDS, RING, event, experiment, lossy


def simulate(*count, **keys):
    return fo.simulate(experiment(*count, **keys))


def test_it_equals_its_matrix_form():
    Q, c = quadratics(5)
    links = np.eye(5)
    for sender, receiver in CHORDS["graph"]:
        links[receiver, sender] = 1
    A, B = links / links.sum(axis=1, keepdims=True), links / links.sum(axis=0)
    x, y = np.zeros((5, 3)), c
    for _ in range(20):
        after = A @ (x - 0.05 * y)
        x, y = after, B @ y + np.einsum("nij,nj->ni", Q, after - x)
    result = simulate(network=CHORDS, algorithm={"name": "push-pull", "step": 0.05}, rounds=20)
    assert np.allclose(points(result), x, rtol=0, atol=1e-13)


NETWORKS = {
    "random": CHORDS | {"density": 0.4},
    "matching": RING | {"schedule": "matching"},
    "no round is connected": {"directed": True, "phases": [[[0, 1], [2, 3]], [[1, 2], [4, 0]], [[3, 4]]]},
    "a matrix": {"weights": ((np.eye(5) + np.roll(np.eye(5), 1, 1)) / 2).tolist()},
    "two-way": {"graph": "star"},
}


@pytest.mark.parametrize("name", NETWORKS)
def test_it_is_exact_under_bursts_of_loss_on_every_kind_of_network(name):
    result = simulate(network=NETWORKS[name], links=lossy(0.3, burst=5), rounds=8000)
    assert result.status == "converged" and not result.warnings and "halvings" not in result.algorithm
    assert error(result, quadratic_optimum(5)) < 1e-9


def test_the_running_sums_collect_no_rounding():
    """The same error after ten times the rounds, beside an offset that is a million times x's own size."""
    agents = [fo.Agent(fo.SquaredL2(w, [1e6 + c])) for w, c in [(1, 0.0), (2, 1.0), (3, 5.0)]]
    for rounds in (600, 6000):
        result = simulate(agents=agents, links=lossy(0.3), tolerance=None, rounds=rounds)
        assert error(result, [1e6 + 17 / 6]) < 1e-8


def test_noise_does_not_add_up():
    result = simulate(links=lossy(0.3, noise=1e-4), tolerance=None, rounds=3000)
    assert error(result, quadratic_optimum(5)) < 1e-3


@pytest.mark.parametrize(
    ("network", "events", "among"),
    [
        (CHORDS, [event(100, "crash", 4)], 4),
        (RING, [event(100, "crash", 4), event(300, "restart", 4)], 5),
    ],
)
def test_departures_and_restarts_are_exact(network, events, among):
    result = simulate(network=network, events=events, links=lossy(0.3))
    assert result.status == ("converged" if among == 5 else "degraded") and not result.warnings
    assert error(result, quadratic_optimum(5, among=slice(among))) < 1e-9


def test_survivors_that_are_not_strongly_connected_are_named(tmp_path):
    broken = experiment(events=[event(100, "crash", 4)], rounds=400)
    result = fo.simulate(broken, out=tmp_path / "run")
    assert result.status == "degraded" and result.solves_for is None
    assert "not strongly connected: {1, 2, 3} cannot reach {0}" in result.message
    assert "own answer" not in result.message and "no agents' problem" in result.warnings[0]
    assert fo.simulate(broken, replay=tmp_path / "run").message == result.message


def test_rings_that_are_cut_apart_each_solve_their_own_problem():
    links = [[0, 1], [1, 2], [2, 0], [3, 4], [4, 3], [2, 3], [4, 0]]
    events = [{"round": 50, "action": "partition", "groups": [[0, 1, 2]]}]
    result = simulate(network=RING | {"graph": links}, events=events, rounds=800)
    assert "each with its own answer: {0, 1, 2}, {3, 4}" in result.message
    for group in (slice(3), slice(3, 5)):
        assert np.abs(points(result)[group] - quadratic_optimum(5, among=group)).max() < 1e-9


def test_a_link_that_delivers_nothing_is_named():
    dead = lossy(0.0, overrides=[{"link": [3, 0], "loss": 1.0}])
    result = simulate(network=CHORDS, links=dead, tolerance=None, rounds=600)
    assert error(result, quadratic_optimum(5)) > 1e-3
    assert "States no longer arrive from 3 to 0" in result.warnings[0]


def like_agents(count, cost=1.0, unit=1.0):
    return [fo.Agent(fo.SquaredL2(cost / unit**2, [unit * i])) for i in range(count)]


@pytest.mark.parametrize("count", [3, 6, 12, 24])
def test_the_chosen_step_is_about_half_the_limit_on_a_ring(count):
    """With like curvatures, each eigenvalue λ of the weights gives the roots of (z − λ)² + αλ(z − 1)."""

    def is_stable(step):
        modes = (1 + np.exp(2j * np.pi * np.arange(1, count) / count)) / 2
        return all(np.abs(np.roots([1, (step - 2) * m, (m - step) * m])).max() < 1 for m in modes)

    step = float(fo.check(experiment(agents=like_agents(count))).step)
    assert is_stable(1.5 * step) and not is_stable(3.5 * step)


def test_the_run_is_the_same_in_other_units():
    natural, odd = (simulate(agents=like_agents(5, *units), rounds=60) for units in [(1, 1), (1e9, 1e-6)])
    assert error(natural, points(odd) * 1e6) < 1e-9


@pytest.mark.parametrize("links", [{}, lossy(0.3)])
def test_a_step_that_proves_too_bold_is_halved_and_the_answer_is_right(links):
    """The costs are far flatter at their starts than at the optimum, which lies midway."""
    agents = [
        fo.Agent(
            fo.Function(lambda x, c=c: np.cosh(x[0] - c), lambda x, c=c: np.sinh(x - c)), start=[c + 0.3]
        )
        for c in (0, 0.1, 9.9, 10)
    ]
    result = simulate(agents=agents, links=links)
    assert result.status == "converged" and result.algorithm["halvings"] > 0
    assert error(result, [5]) < 1e-8


def test_methods_that_need_two_way_links_are_refused_with_those_that_do_not():
    for name in ("heavy-ball", "admm"):
        with pytest.raises(fo.InputError, match=r"one-way links\. These can: row-stochastic-\w+, push-pull"):
            simulate(algorithm=name, links=lossy(0.1))
    with pytest.raises(fo.InputError, match="use reliable delivery or push-pull"):
        simulate(algorithm="row-stochastic-subgradient", links=lossy(0.1))


@pytest.mark.parametrize("name", ["push-pull", "admm"])
def test_stale_values_are_refused_before_the_run(name):
    with pytest.raises(fo.InputError, match=f"links.stale: .* {name} sends"):
        fo.check(experiment(algorithm=name, network="ring", links={"stale": 1}))


def test_a_refusal_names_both_demands_that_no_method_meets_together():
    agents = [fo.Agent(fo.SquaredL2(center=[i, 1]), private=1) for i in range(3)]
    with pytest.raises(fo.InputError, match="No built-in algorithm can do that and also work on one-way"):
        simulate(agents=agents)
    with pytest.raises(fo.InputError, match="can do that and also solve a problem with shared resources"):
        fo.check(fo.Experiment(problem={"kind": "charging", "agents": 3}, network=RING))
