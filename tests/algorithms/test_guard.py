"""A chosen step that proves too bold is halved, alike on both engines, and the answer is still right."""

import math

import msgpack
import numpy as np
import pytest
from scipy.optimize import brentq

import flockopt as fo
from flockopt.protocol.messages import BadMessageError, decode
from support.cases import error, points
from support.fake_network import FakeNetwork

CENTERS = (0, 0.1, 9, 10)
LOSSY = {"delivery": "best-effort", "loss": 0.3}


def steepening(kind, sets=(), cost=1.0, unit=1.0):
    """Each starts near its own best, where its cost is far flatter than at the optimum."""
    value, slope = {"quartic": (lambda e: e**4, lambda e: 4 * e**3), "cosh": (math.cosh, math.sinh)}[kind]
    agents = [
        fo.Agent(
            fo.Function(
                lambda x, c=c: cost * value(x[0] / unit - c),
                lambda x, c=c: [cost / unit * slope(x[0] / unit - c)],
            ),
            sets,
            start=[unit * (c + 0.3)],
        )
        for c in CENTERS
    ]
    return agents, unit * brentq(lambda x: sum(slope(x - c) for c in CENTERS), 0, 10, xtol=1e-14)


def uneven_quadratics(sets=()):
    weights = np.c_[np.ones(8), np.arange(8) % 2 + 0.01]
    centers = np.random.RandomState(0).randn(8, 2)
    agents = [fo.Agent(fo.SquaredL2(w, c), sets) for w, c in zip(weights, centers, strict=True)]
    return agents, (weights * centers).sum(axis=0) / weights.sum(axis=0)


def run(agents, **keys):
    return fo.simulate(fo.Experiment(agents=agents, **{"reference": False, "sample_every": 50} | keys))


def with_its_step_given(result, agents, **keys):
    kept = {key: result.algorithm[key] for key in ("name", "step", "momentum")}
    return run(agents, **keys | {"algorithm": kept})


def event(k, action, agent):
    return {"round": k, "action": action, "agent": agent}


DIRECTED_RING = (np.eye(4) + np.roll(np.eye(4), 1, 1)) / 2
STRONG = {"name": "heavy-ball", "momentum": 0.8}
MATCHING = {"schedule": "matching"}
TOO_BOLD = {
    "a quartic": (steepening("quartic"), {}),
    "math.cosh, which raises on overflow": (steepening("cosh"), {"algorithm": "ugnh"}),
    "a box that holds x back": (steepening("cosh", fo.Box(-5, 15)), {}),
    "a box and lossy links": (steepening("cosh", fo.Box(-5, 15)), {"links": LOSSY, "rounds": 700}),
    "a box, and gradients of 1e40": (steepening("cosh", fo.Box(-100, 100)), {}),
    "a crash in the midst": (
        steepening("quartic"),
        {"events": [event(9, "crash", 1), event(99, "restart", 1)]},
    ),
    "a directed ring": (steepening("quartic"), {"network": {"weights": DIRECTED_RING.tolist()}}),
    "momentum on matchings": (
        uneven_quadratics(),
        {"algorithm": STRONG, "network": MATCHING, "rounds": 3000},
    ),
    "the same in a box": (
        uneven_quadratics(fo.Box(-3, 3)),
        {"algorithm": STRONG, "network": MATCHING, "rounds": 3000},
    ),
    "extra on rare links": (
        uneven_quadratics(),
        {"algorithm": "extra", "network": {"density": 0.1}, "rounds": 2000},
    ),
}


@pytest.mark.parametrize("case", TOO_BOLD)
def test_a_step_that_is_too_bold_is_halved_until_the_answer_is_right(case):
    (agents, optimum), keys = TOO_BOLD[case]
    keys = {"rounds": 600} | keys
    result = run(agents, **keys)
    assert result.status == "completed" and result.algorithm["halvings"] > 0
    assert error(result, optimum) < 1e-5
    given = with_its_step_given(result, agents, **keys)
    assert "halvings" not in given.algorithm
    assert given.status != "completed" or error(given, optimum) > 0.1


def test_it_is_the_same_run_in_other_units():
    natural, odd = (run(steepening("quartic", (), *units)[0], rounds=100) for units in [(1, 1), (1e6, 1e-6)])
    assert odd.algorithm["halvings"] == natural.algorithm["halvings"]
    assert error(natural, points(odd) * 1e6) < 1e-9


def test_a_swing_that_does_not_grow_is_halved_too():
    """The curvature at the optimum is 1.5, six times what was claimed, and falls off on either side."""
    cost = fo.Function(
        lambda x: 1.5 * np.log(np.cosh(x[0] - 1)), lambda x: 1.5 * np.tanh(x - 1), smoothness=0.25
    )
    agents = [fo.Agent(cost, start=[0.0])] * 3
    assert error(result := run(agents, rounds=700), [1]) < 1e-9
    assert error(with_its_step_given(result, agents, rounds=700), [1]) > 0.1


def test_the_result_says_so_and_its_folder_runs_again(tmp_path):
    agents, _ = uneven_quadratics()
    experiment = fo.Experiment(agents=agents, algorithm=STRONG, network=MATCHING, rounds=600)
    result = fo.simulate(experiment, out=tmp_path / "run")
    step = result.algorithm["step"] / 2
    assert f"too bold and was halved once, to {step:g}, and the momentum to 0.4." in result.message
    assert (result.algorithm["final_step"], result.algorithm["final_momentum"]) == (step, 0.4)
    assert np.array_equal(fo.simulate(tmp_path / "run/resolved.toml").x, result.x)


def test_a_gradient_that_no_step_can_tame_ends_the_run():
    cost = fo.Function(lambda x: x[0], lambda x: np.where(x == 0, 1.0, np.nan), smoothness=1)
    assert run([fo.Agent(cost, start=[0.0])] * 2).status == "diverged"


draw = np.random.RandomState(0)
STABLE = {
    "chatter at kinks": [fo.Agent(fo.L2(1, center)) for center in 5 * draw.randn(7, 2)],
    "a distant optimum": [fo.Agent(fo.SquaredL2([1, 0.003], [i % 3, 1000 + i])) for i in range(30)],
    "slow agreement": [fo.Agent(fo.SquaredL2(1, [1 if i < 20 else -1])) for i in range(40)],
    "sets that do not meet": [fo.Agent(fo.SquaredL2(1, [0]), fo.Box(3 * i, 3 * i + 1)) for i in range(4)],
    "only rounding": [fo.Agent(fo.SquaredL2(1, [1e6 / 3]), start=[1e6 / 3])] * 5,
}
MISHAPS = [
    {"events": [event(300, "crash", 2), event(400, "restart", 2), event(450, "crash", 3)]},
    {
        "network": {"density": 0.5},
        "links": LOSSY,
        "events": [event(300, "crash", 2), event(400, "restart", 2)],
    },
    {"network": {"graph": "line", "schedule": "matching"}, "algorithm": "projected-subgradient"},
    {"links": {"noise": 0.01}},
]


@pytest.mark.parametrize("case", STABLE)
def test_a_stable_run_keeps_its_step(case):
    for keys in MISHAPS:
        assert "halvings" not in run(STABLE[case], rounds=600, **keys).algorithm, keys


@pytest.mark.parametrize(
    "keys",
    [
        {"links": LOSSY | {"deadline_ms": 5000}, "events": [event(9, "crash", 1), event(40, "restart", 1)]},
        {"algorithm": {"name": "ug", "coupling": "mixing", "average": True}, "network": "line"},
    ],
)
def test_the_engines_agree(keys):
    experiment = fo.Experiment(agents=steepening("quartic")[0], rounds=120, reference=False, **keys)
    simulated, real = fo.simulate(experiment), fo.run(experiment, processes=2)
    assert real.algorithm == simulated.algorithm and real.algorithm["halvings"] > 0
    assert error(real, points(simulated)) < 1e-9


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_a_process_that_restarts_learns_the_count(delivery):
    agents, optimum = steepening("quartic")
    network = FakeNetwork(4, 700, delivery, algorithm="heavy-ball", keys={"agents": agents}, loss=0.1)
    network.run(lambda: network.rounds[2] >= 150)
    network.restart(2)
    network.run()
    counts = {int(agent.iteration.guard.halvings[0]) for agent in network.agents.values()}
    assert len(counts) == 1 and counts != {0}
    assert np.abs(network.states("x") - optimum).max() < 1e-9


def test_the_count_travels_only_above_zero():
    network = FakeNetwork(
        4, 40, "reliable", algorithm="heavy-ball", keys={"agents": steepening("quartic")[0]}
    )
    deliver, states = network.deliver, []

    def note(sender, receiver, payload):
        if (fields := msgpack.unpackb(payload))[1] == 0:
            states.append(fields)
        deliver(sender, receiver, payload)

    network.deliver = note
    network.run()
    assert len(states[0]) == 11 and len(states[-1]) == 12 and states[-1][11] > 0
    for count in (0, -1, 101, 1.0, "1"):
        with pytest.raises(BadMessageError):
            decode(msgpack.packb([*states[0], count]))
