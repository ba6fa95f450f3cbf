"""Each example reaches the answer that SciPy, or algebra, gives for the story that it tells."""

import csv
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

import flockopt

EXAMPLES = Path(__file__).parents[2] / "examples"


def assert_all_agents_at(result, optimum, within):
    assert result.status == "converged", result.message
    for agent in result.agents.values():
        np.testing.assert_allclose(agent.x, optimum, atol=within, rtol=0)


def test_sensors_find_the_source_in_spite_of_the_echo():
    places = np.array([(0, 0), (80, 5), (90, 60), (35, 70), (-5, 45)])
    bearings = np.radians([58, 299, 236, 196, 110])

    def misses(source):
        east, north = (source - places).T
        return east * np.cos(bearings) - north * np.sin(bearings)

    robust = optimize.minimize(lambda x: special.huber(1.0, misses(x)).sum(), [40, 30], tol=1e-10).x
    result = flockopt.simulate(EXAMPLES / "sensors.toml")
    assert_all_agents_at(result, robust, 0.02)  # The file rounds its coefficients.
    assert result.messages["lost"] / result.messages["sent"] == pytest.approx(0.2, abs=0.02)
    plain = optimize.least_squares(misses, [40, 30]).x
    assert np.linalg.norm(result.x - [42, 27]) < np.linalg.norm(plain - [42, 27]) / 3


def test_stations_learn_the_model_of_their_pooled_rows():
    files = EXAMPLES.glob("data/*.csv")
    rows = [row for path in files for row in list(csv.reader(path.read_text().splitlines()))[1:]]
    features = np.array([row[:3] for row in rows], float)
    features = np.c_[(features - features.mean(axis=0)) / features.std(axis=0), np.ones(len(rows))]
    signs = np.array([1 if row[3] == "yes" else -1 for row in rows])
    pooled = optimize.minimize(
        lambda x: np.logaddexp(0, -signs * (features @ x)).sum() + x[:3] @ x[:3] / 2, np.zeros(4)
    )
    assert_all_agents_at(flockopt.simulate(EXAMPLES / "learning.toml"), pooled.x, 1e-5)


def test_homes_plan_the_battery_over_mqtt():
    demand = np.array([[1, 2, -4, 5], [2, 3, 1, 6], [0.5, 1, -6, 4]]).ravel()
    drawn = np.tile(np.tri(4), 3)
    central = optimize.minimize(
        lambda x: ((demand - x) ** 2 + 0.2 * x**2).sum(),
        np.zeros(12),
        constraints=optimize.LinearConstraint(drawn, -6, [2, 2, 2, 0]),
        tol=1e-12,
    )
    result = flockopt.run(EXAMPLES / "battery.toml")
    assert result.status == "converged" and np.allclose(result.x, central.x, atol=1e-3)
    assert result.prices["space"][2] < 0 and result.agents["ash"].x.shape == (4,)
    assert (2 - drawn @ result.x)[2] == pytest.approx(8, abs=1e-3), "the sun should fill the battery"


def test_robots_hold_their_square_over_mqtt(capsys):
    script = runpy.run_path(str(EXAMPLES / "formation.py"), run_name="__main__")
    printed = dict(line.split(": ") for line in capsys.readouterr().out.splitlines()[1:])
    targets, corners = (np.array(list(script[name].values())) for name in ("TARGETS", "CORNERS"))
    # The corners sum to zero, so the square is centred on the mean target.
    expected = (targets + 9 * (targets.mean(axis=0) + corners)) / 10
    assert script["result"].status == "converged"
    np.testing.assert_allclose(np.array([printed[id].split() for id in "abcd"], float), expected, atol=2e-3)


def test_the_comparison_names_the_best_method_at_each_loss():
    keys = tomllib.loads((EXAMPLES / "compare.toml").read_text())
    keys["sweep"]["seed"] = [0]
    comparison = flockopt.compare(keys | {"folder": EXAMPLES}, jobs=1)
    best = {row["links.loss"]: row for row in comparison.rows if row["best"]}
    assert comparison.status == "completed"
    assert list(best) == [0.0, 0.2, 0.4]
    assert best[0.0]["algorithm"] == "extra step=0.03"
    alone = flockopt.Experiment.from_file(EXAMPLES / "learning.toml").replace(
        algorithm={"name": "extra", "step": 0.03}, rounds=int(best[0.0]["rounds_median"])
    )
    assert flockopt.simulate(alone).distance <= 1e-5
    assert flockopt.simulate(alone.replace(rounds=int(0.9 * best[0.0]["rounds_median"]))).distance > 1e-5
