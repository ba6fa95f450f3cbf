import numpy as np
import pytest

import flockopt as fo
from support.cases import error, points
from support.real_tables import real_problem

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def test_in_mid_course_under_loss_and_a_restart(tmp_path):
    experiment, _ = real_problem("wisconsin", tmp_path, lossy=True)
    events = [
        {"round": 10, "action": "crash", "agent": "c"},
        {"round": 20, "action": "restart", "agent": "c"},
    ]
    experiment = experiment.replace({"links.deadline_ms": 20_000}, events=events, rounds=45)
    real, simulated = fo.run(experiment, processes=2), fo.simulate(experiment)
    assert error(real, points(simulated)) < 1e-8 < simulated.consensus_error
    assert real.residuals == pytest.approx(simulated.residuals, rel=1e-4)


def test_wisconsin_over_a_lossy_broker_with_a_node_killed_and_restarted(lab):
    experiment, optimum = real_problem("wisconsin", lab.folder)
    links = {"delivery": "best-effort", "loss": 0.3, "delay_ms": 10, "deadline_ms": 500, "gone_after_s": 30.0}
    path = lab.experiment(**experiment.keys | {"links": links, "rounds": 5000, "tolerance": 1e-8})
    lab.mosquitto()
    nodes = [lab.node(id) for id in "abcdef"]
    command = lab.flockopt(
        "run", path, "--fleet", "--broker", lab.url, "--out", "out", "--json", "--wait", 90
    )
    lab.reach_round(10)
    nodes[2].kill()
    lab.node("c")
    result = command.result()
    assert (result["status"], result["agents"]["c"]["device"]["restarts"]) == ("converged", 1)
    assert error(result, optimum) < 1e-6 * np.abs(optimum).max()
