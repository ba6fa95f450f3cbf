"""Processes that are killed, frozen and restarted in the middle of a run."""

import os
import signal

import numpy as np
import psutil
import pytest

import flockopt as fo
from support.cases import error, points, quadratic_agents, quadratic_optimum
from support.processes import until

DELIVERIES = pytest.mark.parametrize("delivery", ["reliable", "best-effort"])


def experiment(lab, delivery, count=4, network="ring", rounds=10**9, **links):
    """The delay paces the run, so that it is still under way when a test strikes."""
    links = {"delivery": delivery, "gone_after_s": 2.0, "delay_ms": 2, "deadline_ms": 30} | links
    algorithm = {"name": "gradient-tracking", "step": 0.015}
    keys = {"algorithm": algorithm, "network": {"graph": network}, "links": links, "rounds": rounds}
    return lab.experiment(agents=quadratic_agents(count), tolerance=1e-10, **keys)


def needing_agent_2(lab, delivery, **links):
    """Without the middle of a line the halves cannot agree, so the run lasts until it is back."""
    return experiment(lab, delivery, 5, "line", **links)


def pid_of(lab, id):
    return until(lambda: lab.progress().get("agents", {}).get(id, {}).get("device"), "a process id")["pid"]


@DELIVERIES
def test_a_killed_agent_is_dropped_and_the_survivors_reach_their_optimum(lab, delivery):
    command = lab.flockopt("run", experiment(lab, delivery), "--out", "out", "--json")
    os.kill(pid_of(lab, "2"), signal.SIGKILL)
    result = command.result(3)
    assert (result["status"], result["missing"], result["agents"]["2"]["status"]) == (
        "degraded",
        ["2"],
        "gone",
    )
    assert error(result, quadratic_optimum(4, among=[0, 1, 3])) < 1e-8


def test_survivors_in_separate_components_are_reported(lab):
    command = lab.flockopt("run", experiment(lab, "reliable", 3, "line", 3000), "--out", "out", "--json")
    os.kill(pid_of(lab, "1"), signal.SIGKILL)
    result = command.result(3)
    assert result["components"] == [["0"], ["2"]] and "2 separate components" in result["message"]
    assert error(result, [quadratic_optimum(3, among=[0]), quadratic_optimum(3, among=[2])]) < 1e-8


@DELIVERIES
@pytest.mark.parametrize("dropped", [False, True], ids=["briefly", "until dropped"])
def test_a_frozen_agent_catches_up(lab, delivery, dropped):
    links = {} if dropped else {"gone_after_s": 60.0}
    command = lab.flockopt("run", needing_agent_2(lab, delivery, **links), "--out", "out", "--json")
    os.kill(pid := pid_of(lab, "2"), signal.SIGSTOP)
    command.says("2 is gone" if dropped else "waiting for 2 (silent)")
    os.kill(pid, signal.SIGCONT)
    result = command.result()
    assert result["status"] == "converged" and error(result, quadratic_optimum(5)) < 1e-8


@DELIVERIES
def test_a_broker_that_is_killed_for_longer_than_gone_after_drops_nobody(lab, delivery):
    broker = lab.mosquitto()
    path = experiment(lab, delivery)
    command = lab.flockopt("run", path, "--broker", lab.url, "--out", "out", "--json")
    lab.reach_round(20)
    broker.kill()
    command.says("waiting for the broker")
    lab.mosquitto()
    result = command.result()
    assert error(result, quadratic_optimum(4)) < 1e-8 and not fo.load(lab.folder / "out").links.resets
    if delivery == "reliable":
        clean = fo.run(fo.Experiment.from_file(path).replace(links=None))
        assert points(result).tobytes() == points(clean).tobytes()


def test_a_runs_own_broker_is_started_again(lab):
    command = lab.flockopt("run", experiment(lab, "reliable"), "--out", "out", "--json")
    lab.reach_round(20)
    (broker,) = [child for child in command.descendants() if psutil.Process(child.ppid()).pid != command.pid]
    broker.kill()
    assert error(command.result(), quadratic_optimum(4)) < 1e-8


@pytest.mark.parametrize(
    ("delivery", "links"),
    [("reliable", {}), ("best-effort", {}), ("reliable", {"on_silence": "wait"})],
    ids=["reliable", "best-effort", "waiting"],
)
def test_a_restarted_node_rejoins_with_no_saved_state(lab, delivery, links):
    lab.mosquitto()
    nodes = [lab.node(id) for id in "01234"]
    path = needing_agent_2(lab, delivery, **links)
    command = lab.flockopt("run", path, "--fleet", "--broker", lab.url, "--out", "out", "--json")
    lab.reach_round(20)
    nodes[2].kill()
    command.says("waiting for 2 (silent)" if links else "2 is gone")
    lab.node("2")
    result = command.result()
    assert result["agents"]["2"]["device"]["restarts"] == 1 and error(result, quadratic_optimum(5)) < 1e-8
    if delivery == "reliable":
        real, replayed = fo.load(lab.folder / "out"), fo.simulate(path, replay=lab.folder / "out")
        assert real.links.joins and np.allclose(
            replayed.trajectory["x"][:, 0], real.trajectory["x"][:, 0], rtol=0, atol=1e-9
        )
