from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest

import flockopt as fo
from flockopt.algorithms.catalogue import ALGORITHMS
from flockopt.problems.builtin import PROBLEMS
from support.cases import (
    ANSWERS,
    EXPECTED,
    ROOT,
    error,
    placement,
    points,
    quadratic_agents,
    quadratic_optimum,
    quadratics,
    smooth_case,
)
from support.fake_network import FakeNetwork

# How near each method must come in 3,000 rounds: those with a fading step converge sublinearly.
ACCURACY = dict.fromkeys(ALGORITHMS, 1e-9) | {
    "subgradient-averaging": 5e-3,
    "proximal-minimization": 5e-3,
    "projected-subgradient": 5e-3,
    "row-stochastic-subgradient": 5e-3,
    "dgd": 5e-3,
    "dual-averaging": 6e-2,
    "double-averaging": 6e-2,
}


@pytest.mark.parametrize("engine", [fo.simulate, fo.run])
@pytest.mark.parametrize("name", EXPECTED)
def test_the_matrix_form_answers(name, engine):
    result = engine(ANSWERS / f"{name}.toml")
    assert result.status == "completed"
    assert error(result, list(EXPECTED[name].values())) < (1e-7 if name.startswith("proximal") else 1e-9)


@pytest.mark.parametrize("name", sorted(ALGORITHMS.keys() - EXPECTED.keys()))
def test_the_methods_without_a_stored_answer_agree_across_engines(name):
    experiment = fo.Experiment(
        agents=quadratic_agents(4), algorithm={"name": name, "average": True}, rounds=40
    )
    simulated, real = fo.simulate(experiment), fo.run(experiment, processes=2)
    assert error(real, points(simulated)) < 1e-12
    assert np.allclose(real.agents["1"].average, simulated.agents["1"].average, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_reaches_the_optimum_with_its_own_step(name):
    keys, optimum = smooth_case(name, 5)
    assert error(fo.simulate(fo.Experiment(**keys, rounds=3000, tolerance=1e-12)), optimum) < ACCURACY[name]


@pytest.mark.parametrize(
    "name", [name for name, kind in ALGORITHMS.items() if kind.constraints != "none" and "dagt" not in name]
)
def test_every_constrained_method_reaches_a_non_smooth_optimum_on_the_boundary(name):
    """Σ ½‖x − c‖² + 0.5‖x‖₁ on a box splits by coordinate: shrink the mean, then clip."""
    centers = np.array([[3.0, 0.1, -1.0], [5.0, -0.4, -2.0], [1.0, 0.6, -0.6], [3.0, 0.1, -1.2]])
    shared = ALGORITHMS[name].constraints == "common"
    agents = [
        fo.Agent([fo.SquaredL2(1, c), fo.L1(0.5)], fo.Box(-2, 1 + i * (not shared)))
        for i, c in enumerate(centers)
    ]
    result = fo.simulate(fo.Experiment(agents=agents, algorithm=name, rounds=2000, tolerance=1e-10))
    assert error(result, [1, 0, -0.7]) < (
        1e-8 if name == "proximal-tracking" else 0.08 if "l-av" in name or "e-av" in name else 0.02
    )


def state_after_a_departure(keys):
    """Only the flows of the arrays that the method declares `conserved` are taken back."""
    network = FakeNetwork(5, 300, "reliable", network="complete", keys={"agents": []} | keys)
    network.run(lambda: min(network.rounds) > 5)
    del network.agents[4]
    network.run()
    states = [agent.iteration.state for agent in network.agents.values()]
    rows = {field.name: np.vstack([getattr(s, field.name) for s in states]) for field in fields(states[0])}
    return SimpleNamespace(**rows), fo.Problem(network.resolved.agents[:4])


@pytest.mark.parametrize(
    ("name", "pairs"),
    [
        *[
            (name, lambda s, p: [(s.s, p.gradient(s.x))])
            for name in ("heavy-ball", "gradient-tracking", "double-averaging")
        ],
        *[(name, lambda s, p: [(s.z, 0 * s.z)]) for name in ("extra", "ug", "ugnh")],
        *[
            (name, lambda s, p: [(s.u, p.phi(s.y)), (s.s, p.gradient_u(s.y, s.u))])
            for name in ("dagt", "dagt-hb", "dagt-nes")
        ],
        ("proximal-tracking", lambda s, p: [(s.s, s.v)]),
        ("row-stochastic-subgradient", lambda s, p: [(s.e, np.eye(5)[:4])]),
    ],
)
def test_conserved_sums_outlast_a_departure(name, pairs):
    found = pairs(*state_after_a_departure(smooth_case(name, 5)[0]))
    for tracker, tracked in found:
        assert np.allclose(tracker.sum(axis=0), tracked.sum(axis=0), rtol=0, atol=1e-11)
    assert any(not np.allclose(*pair) for pair in found)


def after_twenty(name, weights="metropolis", **options):
    algorithm = {"name": name, "step": 0.05, **options}
    return points(
        fo.simulate(
            fo.Experiment(
                agents=quadratic_agents(5), algorithm=algorithm, network={"weights": weights}, rounds=20
            )
        )
    )


def test_the_equivalences_between_methods():
    tracking = after_twenty("gradient-tracking")
    assert np.allclose(after_twenty("heavy-ball", momentum=0), tracking, rtol=0, atol=1e-13)
    assert np.allclose(after_twenty("ug", gain=0), tracking, rtol=0, atol=1e-13)
    assert np.allclose(after_twenty("ugnh", gain=2), after_twenty("ug", gain=2), rtol=0, atol=1e-13)
    as_extra = after_twenty("ug", "lazy-metropolis", coupling="mixing", gain=1 / 0.05)
    assert np.allclose(as_extra, after_twenty("extra"), rtol=0, atol=1e-13)
    assert not np.allclose(as_extra, tracking)


def test_extra_equals_its_two_step_form():
    Q, c = quadratics(5)
    W = (np.eye(5) + np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)) / 3
    before, x = np.zeros((5, 3)), -0.05 * c
    for _ in range(19):
        change = np.einsum("nij,nj->ni", Q, x - before)
        before, x = x, x + W @ x - (before + W @ before) / 2 - 0.05 * change
    assert np.allclose(after_twenty("extra"), x, rtol=0, atol=1e-13)


def test_the_running_average_is_weighted_by_the_steps():
    algorithm = {"step": {"scale": 0.1, "power": 0.5}, "average": True}
    result = fo.simulate(fo.Experiment(agents=quadratic_agents(3), algorithm=algorithm, rounds=20))
    expected = np.average(result.trajectory["x"][1:, 0], axis=0, weights=np.arange(2, 22) ** -0.5)
    assert np.allclose(result.agents["0"].average, expected)


DIRECTED = [[0.5, 0.5, 0, 0], [0, 0.7, 0.3, 0], [0.2, 0, 0.4, 0.4], [0.6, 0, 0, 0.4]]


def test_a_directed_graph_on_both_engines():
    algorithm = {"name": "row-stochastic-subgradient", "step": {"scale": 0.25, "power": 1, "offset": 10}}
    experiment = fo.Experiment(
        agents=quadratic_agents(4), algorithm=algorithm, network={"weights": DIRECTED}, rounds=2000
    )
    simulated = fo.simulate(experiment)
    assert error(simulated, quadratic_optimum(4)) < 0.01
    assert error(fo.run(experiment, processes=2), points(simulated)) < 1e-10


@pytest.mark.parametrize(
    "kind", [*sorted(PROBLEMS.keys() - {"dispatch", "charging"}), "logistic", "least-squares", "svm"]
)
def test_every_built_in_problem_converges_with_the_step_left_out(kind):
    table = {
        "data": str(ROOT / "node/flockopt/experiment/templates/machines.csv"),
        "partition_by": "plant",
        "standardize": True,
        "l2": 1.0,
    }
    problem = {"kind": kind} | ({} if kind in PROBLEMS else table)
    problem |= {"ignore": ["failed"], "label": "vibration_mm_s"} if kind == "least-squares" else {}
    algorithm = "dagt-hb" if kind in ("placement", "cournot") else "heavy-ball"
    rounds = 60_000 if kind == "chain-max" else 4000
    result = fo.simulate(fo.Experiment(problem=problem, algorithm=algorithm, rounds=rounds, tolerance=1e-9))
    assert result.status in ("completed", "converged")
    assert abs(result.gap) < 0.01 * abs(result.metrics["gap"][0])
    assert abs(result.gap) < 0.1 if kind == "chain-max" else abs(result.gap / result.optimum) < 0.02


def test_placement_matches_its_closed_form():
    anchors = np.array([[10, 4], [1, 3], [2, 7], [8, 10], [3, 9]])
    result = fo.run(
        fo.Experiment(problem="placement", algorithm={"name": "dagt-nes", "momentum": 0.2}, rounds=200)
    )
    assert error(result, (20 * anchors + anchors.mean(axis=0)) / 21) < 1e-8


@pytest.mark.parametrize("engine", [fo.simulate, fo.run])
def test_a_users_algorithm_keeps_the_optimum_under_loss_and_a_crash(engine):
    assert (ROOT / "examples/own_algorithm.py").read_text() in (ROOT / "docs/python.md").read_text()
    experiment = fo.Experiment.from_file(ROOT / "examples/own_algorithm.toml").replace(
        problem=None, agents=quadratic_agents(4), events=[{"round": 30, "action": "crash", "agent": "3"}]
    )
    assert error(engine(experiment), quadratic_optimum(4, among=slice(3))) < 1e-9


@pytest.mark.parametrize(
    ("keys", "refusal", "able"),
    [
        ({"algorithm": "extra", "problem": "chain-max"}, "extra cannot handle constraints", "heavy-ball"),
        (
            {"algorithm": "heavy-ball", "problem": "cournot"},
            "cannot solve an aggregative",
            "dagt, dagt-hb, dagt-nes",
        ),
        ({"algorithm": "dagt", "problem": "chain-max"}, "not aggregative", "proximal-tracking"),
        (
            {"algorithm": "dual-averaging", "problem": "chain-max"},
            "sets that differ",
            "subgradient-averaging",
        ),
        (
            {"agents": quadratic_agents(4), "network": {"weights": DIRECTED}},
            "not doubly stochastic",
            "can: row-stochastic",
        ),
    ],
)
def test_an_unsuitable_algorithm_is_refused_with_those_that_suit(keys, refusal, able):
    with pytest.raises(fo.InputError, match=f"{refusal}.*{able}"):
        fo.simulate(fo.Experiment(**keys))


def test_a_run_outside_the_proof_warns_once(caplog):
    fo.simulate(
        fo.Experiment(agents=quadratic_agents(4), algorithm="ugnh", network={"density": 0.5}, rounds=500)
    )
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == [
        "This run is outside the proof of ugnh: the graph changes between rounds."
    ]


@pytest.mark.parametrize(
    ("name", "inside", "outside"), [("dagt-hb", 1e-3, 0.1), ("dagt-nes", 1e-3, 0.1), ("ugnh", 1e-4, 0.1)]
)
def test_check_places_the_step_in_or_out_of_the_proven_region(name, inside, outside):
    keys = {"problem": placement(5)} if "dagt" in name else {"agents": quadratic_agents(5)}

    def radius(step):
        algorithm = {"name": name, "step": step, "momentum": 1e-4}
        return fo.check(fo.Experiment(**keys, algorithm=algorithm, network="complete")).spectral_radius

    assert radius(inside) < 1 < radius(outside)


def test_a_step_beyond_the_stiffest_agents_limit_is_outside_the_proven_region():
    costs = [
        {"kind": "quadratic-aggregative", "own": own, "linear": [1.0], "scale": 1e-3} for own in (0.5, 5, 5)
    ]
    experiment = fo.Experiment(
        agents=[{"cost": [cost]} for cost in costs], algorithm={"name": "dagt", "step": 0.5}
    )
    assert fo.check(experiment).spectral_radius > 1 and fo.simulate(experiment).status == "diverged"


def test_the_running_average_starts_afresh_after_a_restart():
    events = [{"round": 10, "action": "crash", "agent": 0}, {"round": 15, "action": "restart", "agent": 0}]
    algorithm = {"step": 0.1, "average": True}
    result = fo.simulate(
        fo.Experiment(agents=quadratic_agents(3), algorithm=algorithm, events=events, rounds=25)
    )
    assert np.allclose(result.agents["0"].average, result.trajectory["x"][16:, 0].mean(axis=0))
