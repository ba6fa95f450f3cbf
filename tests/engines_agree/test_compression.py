"""Compression over a real broker, against the simulator and against optima in closed form."""

import numpy as np
import pytest

import flockopt as fo
from support.cases import error, points
from support.sharing import events, sharing
from support.thin_links import FOUR_BITS, LOSSY, separable

RESTART = events((20, "crash", "2"), (30, "restart", "2"))


@pytest.mark.parametrize("name", ["gradient-tracking", "admm"])
def test_four_bits_reach_the_optimum_on_a_quarter_of_the_bytes_through_loss_and_a_restart(name):
    experiment, optimum = separable(4, 400, algorithm={"name": name}, links=LOSSY, events=RESTART)
    thin = experiment.replace({"links.compression": FOUR_BITS})
    plain, simulated, real = fo.simulate(experiment), fo.simulate(thin), fo.run(thin, processes=2)
    for result in (simulated, real):
        assert result.status == "converged" and error(result, optimum) < 1e-8
        assert result.metrics["bytes"][-1] < plain.metrics["bytes"][-1] / 4
    assert real.metrics["bytes"][-1] == pytest.approx(simulated.metrics["bytes"][-1], rel=0.05)


MID_COURSE = {
    "mix with noise": ("extra", LOSSY | {"compression": FOUR_BITS, "noise": 0.01}),
    "top-k, reliable": ("heavy-ball", {"compression": "top-k", "loss": 0.2}),
    "send": ("admm", LOSSY | {"compression": "float32"}),
}


@pytest.mark.parametrize("case", MID_COURSE)
def test_the_engines_agree_in_mid_course(case):
    name, links = MID_COURSE[case]
    experiment, _ = separable(4, 30, algorithm={"name": name}, links=links, events=RESTART, rounds=40)
    real, simulated = fo.run(experiment, processes=1), fo.simulate(experiment)
    assert error(real, points(simulated)) < 1e-10 and simulated.consensus_error > 1e-5
    assert real.messages["rejected"] == 0


def test_a_run_whose_losses_cost_deadlines_is_replayed():
    links = LOSSY | {"compression": FOUR_BITS, "realtime": True, "deadline_ms": 30}
    experiment, _ = separable(3, 30, algorithm={"name": "gradient-tracking"}, links=links, rounds=40)
    real = fo.run(experiment, processes=1)
    assert error(real, points(fo.simulate(experiment, replay=real))) < 1e-10 and real.consensus_error > 1e-5


def test_the_census_stays_exact_beside_compressed_prices():
    resources = {"power": {"equal": [250.0, 120.0]}}
    experiment = sharing(resources=resources, events=events((20, "crash", "g1")), rounds=400)
    agents = [agent | {"uses": {"power": [[1.0], [0.48]]}} for agent in experiment.keys["agents"]]
    experiment = experiment.replace(agents=agents, links=LOSSY | {"compression": FOUR_BITS})
    for result in (fo.run(experiment, processes=1), fo.simulate(experiment)):
        assert points(result).sum() == pytest.approx(250.0, rel=1e-6)


def test_a_link_too_slow_for_whole_states_carries_compressed_ones():
    """A whole state takes 66 ms, and one of 4 bits 7 ms."""
    links = {"delivery": "best-effort", "rate_kbit": 800, "deadline_ms": 50}
    experiment, _ = separable(2, 400, algorithm={"name": "gradient-tracking"}, links=links, rounds=60)
    assert fo.simulate(experiment).messages["lost"] == 120
    thin = experiment.replace({"links.compression": FOUR_BITS})
    assert fo.simulate(thin).messages["lost"] == 0
    assert fo.run(thin, processes=1).messages["lost"] < 40


def test_a_node_that_is_killed_and_restarted_begins_with_whole_states(lab):
    links = LOSSY | {"compression": FOUR_BITS, "delay_ms": 5, "deadline_ms": 500, "gone_after_s": 30.0}
    problem = {"kind": "random-quadratic", "agents": 3, "variables": 400, "diagonal": True}
    keys = {"problem": problem, "algorithm": {"name": "gradient-tracking"}, "links": links}
    path = lab.experiment(**keys, rounds=5000, tolerance=1e-9)
    lab.mosquitto()
    nodes = [lab.node(id) for id in "012"]
    command = lab.flockopt(
        "run", path, "--fleet", "--broker", lab.url, "--out", "out", "--json", "--wait", 90
    )
    lab.reach_round(10)
    nodes[1].kill()
    lab.node("1")
    result = command.result()
    assert (result["status"], result["agents"]["1"]["device"]["restarts"]) == ("converged", 1)
    draw = np.random.RandomState(0)
    weights, centers = np.swapaxes([(draw.uniform(1, 5, 400), draw.randn(400)) for _ in nodes], 0, 1)
    assert error(result, np.average(centers, 0, weights)) < 1e-8
