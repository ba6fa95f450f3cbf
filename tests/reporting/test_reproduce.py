"""The papers' figures: their numbers, their files and the command."""

import csv
import dataclasses
import logging
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import flockopt
from flockopt.algorithms.catalogue import ALGORITHMS
from flockopt.problems.builtin.district import read_constants
from flockopt.reporting.papers import cooling, runs, wisconsin
from flockopt.reporting.papers.catalogue import FIGURES, selected
from flockopt.reporting.papers.chart import Curve

DOCS = (Path(__file__).parents[2] / "docs" / "papers.md").read_text("utf-8")


def curves(name, seed=0):
    """A figure's curves by label, panel by panel."""
    return [{curve.label: curve for curve in panel.curves} for panel in FIGURES[name](seed).panels]


@pytest.fixture(scope="module")
def cooling_plan():
    return runs.run(cooling._experiment().replace(rounds=200))


def shorten(monkeypatch, rounds, **keys):
    def simulate(experiment):
        return flockopt.simulate(experiment.replace(rounds=rounds, **keys))

    monkeypatch.setattr(runs, "simulate", simulate)


def command(*arguments, cwd):
    line = [sys.executable, "-m", "flockopt", "reproduce", *arguments]
    return subprocess.run(line, cwd=cwd, capture_output=True, encoding="utf-8")


def test_a_curve_settles_only_after_its_last_excursion():
    curve = Curve("error", np.arange(0.0, 60, 10), np.array([9, 0.5, 3, 1, 0.2, 0.4]))
    assert curve.stays_below(1) == 30
    assert curve.stays_below(10) == 0
    assert np.isnan(curve.stays_below(0.3))
    peaks = curve.peaks(2)
    assert (peaks.x.tolist(), peaks.y.tolist()) == ([0, 20, 40, 50], [9, 3, 1, 0.4])


def test_momentum_speeds_up_logistic_regression(monkeypatch):
    shorten(monkeypatch, 100)
    errors = [curve.y[-1] for curve in curves("paper1-fig1")[0].values()]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[0] / 5 < 0.02


def test_the_cooling_plan_meets_every_limit_and_uses_the_store(monkeypatch, cooling_plan):
    monkeypatch.setattr(cooling, "_solution", lambda: cooling_plan)
    assert cooling_plan.objective == pytest.approx(7.195868, rel=1e-3)
    indoors = np.array([panel["indoors"].y[1:] for panel in curves("paper1-fig5")])
    assert indoors.min() >= 24 - 1e-6
    assert (indoors - read_constants()["theta_max"]).max() == pytest.approx(0, abs=1e-6)
    store, draws = curves("paper1-fig6")
    stored, drawn = store["stored"].y, sum(curve.y for curve in draws.values())
    np.testing.assert_allclose(stored[1:], 0.98 * stored[:-1] - drawn, atol=1e-9)
    assert (stored.min(), stored.max()) == pytest.approx((0, 15), abs=1e-6)


def test_subgradient_averaging_leaves_the_optimum_and_returns():
    residual = curves("paper2-fig1")[0]["subgradient-averaging"]
    assert residual.y[0] == 0
    assert residual.y[1] > 1
    assert (residual.x[-1], residual.y[-1]) == (10_000, pytest.approx(6e-3, rel=0.2))


@pytest.mark.parametrize("name", ["paper4-fig1", "paper4-fig2"])
def test_placement_paths_end_at_the_closed_form(name):
    anchors = np.array([[10, 4], [1, 3], [2, 7], [8, 10], [3, 9]])
    places = (20 * anchors + anchors.mean(axis=0)) / 21
    panels = curves(name)
    ends = np.array([[panel[f"agent {i}"].y[-1] for i in range(1, 6)] for panel in panels])
    np.testing.assert_allclose(ends[:2].T, places, atol=1e-3)
    np.testing.assert_allclose(ends[2:].T, [[4.8, 6.6]] * 5, atol=1e-2)
    assert panels[0]["optimum: agent 2"].y[0] == pytest.approx(places[1, 0])


def test_literal_delay_and_noise_leave_an_error_that_keeping_the_sums_avoids(monkeypatch):
    shorten(monkeypatch, 2000, sample_every=500)
    literal, kept, noisy = ([curve.y[-1] for curve in panel.values()] for panel in curves("paper4-fig9"))
    assert max(kept) < 0.1 < min(noisy)
    assert min(literal) > 10


def test_each_momentum_term_of_ugnh_does_half_of_the_work():
    rounds = {label: curve.stays_below(1e-4) for label, curve in curves("paper5-fig3")[0].items()}
    # With a small step, a total momentum of m takes 1 - m of the rounds.
    shares = {"both": 0.4, "heavy-ball only": 0.7, "Nesterov only": 0.7, "none": 1.0}
    assert rounds == pytest.approx({label: 1265 * share for label, share in shares.items()}, rel=0.03)


@pytest.mark.parametrize(("kind", "heavy"), [(wisconsin.HeavyBallOnly, 1), (wisconsin.NesterovOnly, 0)])
def test_a_lone_agent_with_one_momentum_term_follows_the_classical_method(kind, heavy):
    x = before = 1.0
    for _ in range(6):
        push = 0.5 * (x - before)
        x, before = x + push - 0.2 * (x if heavy else x + push), x
    agent = flockopt.Agent(flockopt.Quadratic([[1.0]], [0.0]), start=[1.0])
    algorithm = {"name": kind, "step": 0.2, "momentum": 0.5}
    assert runs.run(flockopt.Experiment(rounds=6, agents=[agent], algorithm=algorithm)).x == pytest.approx(
        [x]
    )


def test_the_seed_draws_another_graph():
    first, second = (curves("paper4-fig1", seed)[2]["agent 1"].y for seed in (0, 1))
    assert np.abs(first - second).max() > 0.01


def test_the_command_writes_the_ledger_figure_and_its_data(tmp_path):
    done = command("ledger", "--out", "made/here", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    picture, data = (tmp_path / line for line in done.stdout.splitlines())
    assert picture.read_bytes().startswith(b"\x89PNG")
    with data.open(encoding="utf-8") as file:
        last = {row["curve"].split(":")[0]: float(row["y"]) for row in csv.DictReader(file)}
    assert max(last["ledger"], last["no loss"]) < 1e-12
    assert min(last["self"], last["none"]) > 1e-2


def test_the_command_lists_a_papers_figures_and_makes_none(tmp_path):
    listed = command("paper2", "--list", cwd=tmp_path).stdout.splitlines()
    assert [line.split()[0] for line in listed] == ["paper2-fig1", "paper2-fig2"]
    assert not list(tmp_path.iterdir())


def test_a_paper_is_made_whole_and_without_warnings(tmp_path, monkeypatch, caplog):
    shorten(monkeypatch, 12)
    with caplog.at_level(logging.WARNING, "flockopt"):
        paths = flockopt.reproduce("paper2", out=tmp_path)
        assert not caplog.records
        logging.getLogger("flockopt").warning("heard again")
        assert caplog.messages == ["heard again"]
    assert [path.name for path in paths] == [
        f"paper2-fig{n}.{kind}" for n in (1, 2) for kind in ("png", "csv")
    ]
    assert sorted(tmp_path.iterdir()) == sorted(paths)


def test_every_figure_has_data_and_labels_that_tell_its_curves_apart(monkeypatch, cooling_plan):
    shorten(monkeypatch, 8, reference=False)
    monkeypatch.setattr(cooling, "_solution", lambda: cooling_plan)
    for name, figure in FIGURES.items():
        for panel in figure(0).panels:
            assert len({curve.label for curve in panel.curves}) == len(panel.curves) > 0, name
            assert all(len(curve.x) == len(curve.y) > 0 for curve in panel.curves), name


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": "leger"}, "unknown figure 'leger'; did you mean 'ledger'"),
        ({"name": "paper"}, "unknown figure 'paper'"),
        ({"name": "ledger", "seed": -1}, "seed: must be"),
        ({"name": "ledger", "out": "taken"}, "taken: cannot be used as a folder"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(tmp_path)
    Path("taken").touch()
    with pytest.raises(flockopt.InputError, match=message):
        flockopt.reproduce(**keys)
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.parametrize(
    ("status", "error"), [("interrupted", KeyboardInterrupt), ("failed", flockopt.FlockoptError)]
)
def test_a_run_that_was_cut_short_makes_no_figure(tmp_path, monkeypatch, status, error):
    def simulate(experiment):
        return dataclasses.replace(flockopt.simulate(experiment.replace(rounds=2)), status=status)

    monkeypatch.setattr(runs, "simulate", simulate)
    with pytest.raises(error):
        flockopt.reproduce("ledger", out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_docs_name_every_figure_and_say_what_each_algorithm_allows():
    assert [name for name in selected(None) if f"`{name}`" not in DOCS] == []
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in DOCS.splitlines()]
    table = {row[0].strip("`"): row[2:] for row in rows if len(row) == 9 and re.fullmatch("`.+`", row[0])}
    flags = ("has_momentum", "private_variables", "changing_graph", "non_smooth")
    assert table == {
        name: [kind.needs, kind.constraints, kind.weights.replace("-", " ")]
        + ["yes" if getattr(kind, flag) else "no" for flag in flags]
        for name, kind in ALGORITHMS.items()
    }
