"""Live runs on a real broker and real processes."""

import json
import shutil
import signal
import subprocess

import numpy as np
import pytest

import flockopt as fo
from support import live
from support.processes import until


class Plant:
    """Mosquitto's own clients, as sensors and actuators."""

    def __init__(self, lab):
        if not shutil.which("mosquitto_sub"):
            pytest.skip("mosquitto-clients is not installed")
        self._broker = ["-h", "127.0.0.1", "-p", str(lab.port)]
        self._listener = lab.start("mosquitto_sub", *self._broker, "-t", "flockopt/output/#")

    def set(self, id, payload, name="level"):
        topic = f"flockopt/input/{id}/{name}"
        subprocess.run(["mosquitto_pub", *self._broker, "-r", "-t", topic, "-m", str(payload)], check=True)

    def decisions(self, id="0"):
        lines = map(json.loads, self._listener.output.split("\n")[:-1])
        return [each for each in lines if each["agent"] == id]

    def sees(self, what, condition, id="0"):
        seen = len(self.decisions(id))
        return until(lambda: next(filter(condition, self.decisions(id)[seen:]), None), what)


@pytest.mark.parametrize(
    ("kind", "delivery"), [("mean", "best-effort"), ("placement", "reliable"), ("dispatch", "reliable")]
)
def test_the_engines_take_the_same_steps(tmp_path, kind, delivery):
    events = [{"step": 2, "action": "crash", "agent": "1"}, {"step": 4, "action": "restart", "agent": "1"}]
    links = {"loss": 0.2 * (delivery == "best-effort"), "delivery": delivery, "deadline_ms": 5000}
    experiment = live.experiment(tmp_path, kind, 3, live.drifting(6, 3, 0.3), events=events, links=links)
    result, simulated = fo.run(experiment, processes=1, out=tmp_path / "out"), fo.simulate(experiment).steps
    steps = fo.load(tmp_path / "out").steps
    assert result.status == "completed" and (steps.converged == simulated.decided).all()
    assert steps.missing == simulated.missing and live.errors(kind, steps).max() < 3e-5
    np.testing.assert_array_equal(steps.rounds, simulated.rounds)
    np.testing.assert_allclose(steps.x["0"], simulated.x["0"], rtol=1e-9)


def test_a_reading_shows_in_the_decisions_within_two_periods_and_bad_ones_are_ignored(lab):
    lab.mosquitto()
    plant, keys = (
        Plant(lab),
        live.keys_for(lab.folder, "root", live={"period_s": 0.5}, algorithm={"name": "admm"}),
    )
    run = lab.flockopt("run", lab.experiment(**keys), "--broker", lab.url, "--out", "out", "--json")
    assert plant.sees("a decision", lambda each: each["converged"])["age_s"] == {"level": None}
    plant.set("2", 81)
    step = plant.decisions()[-1]["step"]
    first = plant.sees("the new optimum", lambda each: each["converged"] and each["x"][0] > 0.1)
    assert first["x"] == pytest.approx([3], abs=1e-5) and first["step"] <= step + 2
    for payload in ("high", "[1, 2]", "NaN", "1e999", "true", '"4"', "-1"):
        plant.set("2", payload)
    plant.set("2", 1, name="levle")
    last = plant.sees("them to be counted", lambda each: each["ignored"] == 8 and each["converged"], id="2")
    assert last["x"] == pytest.approx([3], abs=1e-5) and last["age_s"]["level"] > 0
    run.says("did you mean 'level'")
    run.send_signal(signal.SIGINT)
    assert run.result(130)["message"].startswith("Stopped after")
    assert run.log.count("ignored the input 'level': 'high' is not a number in JSON") == 1
    assert run.log.count("ignored the input") == 2


def test_a_step_that_overruns_is_marked_and_the_next_ones_keep_time(tmp_path):
    keys = {"period_s": 0.25}
    experiment = live.experiment(tmp_path, "slow", 2, live.drifting(14, 2), live=keys, algorithm="admm")
    result = fo.run(experiment)
    steps = result.steps
    row = steps.step.tolist().index(3)
    assert steps.overrun[row].all() and not steps.converged[row].any()
    assert not steps.decided[steps.step == 4, 1].any() and steps.step[-1] == 13
    assert live.errors("mean", steps).max() < 1e-5
    assert any("were due before their step had converged" in warning for warning in result.warnings)


def test_a_lossy_fleet_goes_on_through_the_deaths_of_a_node_the_broker_and_the_operator(lab):
    broker, links = lab.mosquitto(), {"loss": 0.2, "delivery": "best-effort", "gone_after_s": 2.0}
    plant, levels = Plant(lab), live.drifting(2000, 3, speed=0.05)
    path = lab.experiment(**live.keys_for(lab.folder, "mean", 3, levels, {"period_s": 0.5}, links=links))
    nodes = {id: lab.node(id) for id in "012"}
    operator = lab.flockopt("run", path, "--fleet", "--broker", lab.url, "--out", "out")

    def converges(what, missing=()):
        return plant.sees(what, lambda each: each["converged"] and each["missing"] == [*missing])["step"]

    converges("the first steps")
    nodes["2"].kill()
    converges("steps without 2", missing="2")
    lab.node("2")
    converges("2 to return")
    broker.kill()
    broker.wait()
    lab.mosquitto()
    converges("steps on the new broker")
    operator.kill()
    unwatched = [converges("steps without an operator") for _ in range(2)]
    operator = lab.flockopt("attach", "out")
    until(lambda: fo.load(lab.folder / "out").steps.step[-1] > unwatched[-1] + 1, "the record to catch up")
    lab.flockopt("stop", "--broker", lab.url).ends()
    operator.ends(130)

    steps = fo.load(lab.folder / "out").steps
    assert steps.converged[np.isin(steps.step, unwatched), 0].all()
    for row, column in np.argwhere(steps.converged):
        id = steps.agents[column]
        present = {i: levels[steps.step[row], i] for i in range(3) if str(i) not in steps.missing[id][row]}
        assert steps.x[id][row, 0] == pytest.approx(live.optimum("mean", present)[column], abs=5e-6)
    again = fo.simulate(path, replay=lab.folder / "out").steps
    done = steps.converged[:, 0]
    assert again.step.tolist() == steps.step.tolist() and again.converged[done, 0].all()
    np.testing.assert_allclose(again.x["0"][done], steps.x["0"][done], atol=1e-5)


def test_nodes_that_all_restart_are_told_the_step_by_the_operator(lab):
    lab.mosquitto()
    plant, nodes = Plant(lab), [lab.node(id) for id in "01"]
    path = lab.experiment(**live.keys_for(lab.folder, "mean", 2, live={"period_s": 0.05}))
    operator = lab.flockopt("run", path, "--fleet", "--broker", lab.url, "--out", "out")
    lab.reach_round(0)
    until(lambda: lab.progress()["progress"]["round"] > 150, "the record to grow")
    for process in (operator, *nodes):
        process.kill()
        process.wait()
    reached = fo.load(lab.folder / "out").steps.step[-1]
    nodes = [lab.node(id) for id in "01"]
    plant.sees("steps from the beginning", lambda each: 0 < each["step"] < 20)
    operator = lab.flockopt("attach", "out")
    operator.says("restarted with no neighbour that knew the step")
    until(lambda: fo.load(lab.folder / "out").steps.step[-1] > reached + 1, "the record to go on")
