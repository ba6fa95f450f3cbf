"""Each live example does what its story says, by algebra or by CVXPY."""

import runpy
import shutil
import sys

import cvxpy as cp
import numpy as np
import pytest

import flockopt as fo
from support.cases import ROOT

EXAMPLES = ROOT / "examples/live"


def test_three_plain_programs_average_their_readings(lab):
    lab.mosquitto()
    shutil.copy(EXAMPLES / "average.toml", lab.folder)
    readings = {"c": (24, 27), "a": (18, 18), "b": (21, 21)}
    programs = [
        lab.start(sys.executable, EXAMPLES / "average.py", id, lab.url, *own) for id, own in readings.items()
    ]
    assert {program.ends().output for program in programs} == {"[21.] True []\n[22.] True []\n"}
    assert f"```python\n{(EXAMPLES / 'average.py').read_text()}```" in (ROOT / "README.md").read_text()


def test_microphones_follow_the_source():
    steps = fo.simulate(fo.Experiment.from_file(EXAMPLES / "source.toml").replace({"live.steps": 12})).steps
    places = np.array([(0, 0), (80, 5), (90, 60), (-5, 70)])
    for step, x in enumerate(steps.x["ne"]):
        angles = np.radians([own["bearing"][step] for own in steps.inputs.values()])
        across = np.c_[np.cos(angles), -np.sin(angles)]
        assert x == pytest.approx(np.linalg.lstsq(across, (across * places).sum(axis=1))[0], abs=1e-4)
        assert x == pytest.approx([40 + 15 * np.cos(step / 10), 30 + 15 * np.sin(step / 10)], abs=1)


def test_cars_get_their_energy_while_they_stay_and_keep_the_feeders_limit():
    steps = fo.simulate(EXAMPLES / "cars.toml").steps
    power = {id: x[:, 0] for id, x in steps.x.items()}
    assert steps.converged.all() and sum(power.values()).max() == pytest.approx(11, abs=1e-3)
    for id, arrives, leaves, energy in [("a", 0, 6, 25), ("b", 2, 8, 22), ("c", 3, 7, 6), ("a", 8, 12, 20)]:
        assert power[id][arrives:leaves].sum() == pytest.approx(energy, abs=0.01)
    assert sum(power.values()).sum() == pytest.approx(73, abs=0.04)


def test_the_buildings_plan_as_one_planner_would():
    cooling = runpy.run_path(str(EXAMPLES / "cooling.py"))
    keys = {"problem.agents": 2, "live.steps": 2, "resources.full.at_most": [14] * 8}
    steps = fo.simulate(fo.Experiment.from_file(EXAMPLES / "cooling.toml").replace(keys)).steps
    plans, cost, limits = cp.Variable((2, 16)), 0, []
    for i, x in enumerate(plans):
        before = steps.x[str(i)][0, [0, 8]]
        (needed, load), (drawn, carried), bill = cooling["model"](i, 1, cooling["FORECAST"] + 3, *before)
        made = bill["A"] @ x - bill["b"]
        cost += np.array(bill["weight"]) @ (bill["quartic"] * made**4 + bill["quadratic"] * made**2)
        limits += [
            needed @ x >= -load,
            cp.abs(drawn @ x + carried) <= 6,
            x[8:] >= 24,
            x[8:] <= cooling["WARMEST"],
        ]
    store = cp.sum(plans[:, :8], axis=0)
    best = cp.Problem(cp.Minimize(cost), [*limits, store >= 0, store <= 14]).solve("CLARABEL")
    assert steps.converged.all() and steps.cost[1].sum() == pytest.approx(best, rel=1e-3)


def test_the_rolling_horizon_beats_the_day_ahead_plan(capsys):
    steps = runpy.run_path(str(EXAMPLES / "cooling.py"), run_name="__main__")["steps"]
    day_ahead, rolling = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert steps.converged.all() and rolling < 0.98 * day_ahead
