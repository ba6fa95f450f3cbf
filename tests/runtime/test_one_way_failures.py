"""push-pull on one-way links, with processes that are killed in the middle of a run."""

import os
import signal

import pytest

from support.cases import error, quadratic_agents, quadratic_optimum
from support.one_way import CHORDS, RING
from support.processes import until

DELIVERIES = pytest.mark.parametrize("delivery", ["reliable", "best-effort"])


def experiment(lab, delivery, count, network):
    """The delay paces the run, so that it is still under way when a test strikes."""
    links = {"delivery": delivery, "gone_after_s": 2.0, "delay_ms": 4, "deadline_ms": 40, "loss": 0.1}
    keys = {"algorithm": {"name": "push-pull"}, "network": network, "links": links, "rounds": 10**9}
    return lab.experiment(agents=quadratic_agents(count), tolerance=1e-10, **keys)


@DELIVERIES
def test_a_ring_is_whole_again_once_its_killed_node_is_back(lab, delivery):
    lab.mosquitto()
    nodes = [lab.node(id) for id in "0123"]
    path = experiment(lab, delivery, 4, RING)
    command = lab.flockopt("run", path, "--fleet", "--broker", lab.url, "--out", "out", "--json")
    lab.reach_round(5)
    nodes[2].kill()
    command.says("2 is gone")
    lab.node("2")
    result = command.result()
    assert result["status"] == "converged" and result["agents"]["2"]["device"]["restarts"] == 1
    assert error(result, quadratic_optimum(4)) < 1e-8


@DELIVERIES
def test_survivors_that_still_reach_each_other_find_their_optimum(lab, delivery):
    command = lab.flockopt("run", experiment(lab, delivery, 5, CHORDS), "--out", "out", "--json")
    device = until(lambda: lab.progress().get("agents", {}).get("4", {}).get("device"), "a process id")
    os.kill(device["pid"], signal.SIGKILL)
    result = command.result(3)
    assert result["solves_for"] == list("0123") and error(result, quadratic_optimum(5, among=slice(4))) < 1e-8


@DELIVERIES
def test_a_broker_that_restarts_blank_changes_nothing(lab, delivery):
    broker = lab.mosquitto()
    path = experiment(lab, delivery, 5, RING)
    command = lab.flockopt("run", path, "--broker", lab.url, "--out", "out", "--json")
    lab.reach_round(5)
    broker.kill()
    command.says("waiting for the broker")
    lab.mosquitto()
    assert error(command.result(), quadratic_optimum(5)) < 1e-8
