"""Statuses, and the run folder."""

import json
import shutil

import numpy as np
import pytest

import flockopt as fo
from support.cases import ANSWERS, ROOT, points, quadratic_agents

ENGINES = pytest.mark.parametrize("engine", [fo.simulate, fo.run])


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=lambda word: pytest.fail(f"{word} in {path}"))


@ENGINES
def test_the_run_folder_holds_what_the_result_holds_and_runs_again(engine, tmp_path):
    result = engine(
        fo.Experiment.from_file(ANSWERS / "heavy-ball.toml").replace({"algorithm.step": None}), out=tmp_path
    )
    stored, loaded = strict_json(tmp_path / "result.json"), fo.load(tmp_path)
    assert (stored["format"], stored["status"], stored["rounds"], stored["window"]) == (1, "completed", 25, 3)
    assert stored["messages"] | {"bytes": 0} == {
        "sent": 116,
        "lost": 0,
        "resent": 0,
        "bytes": 0,
        "rejected": 0,
    }
    assert np.array_equal(points(stored), points(result)) and np.array_equal(
        loaded.trajectory["x"][-1], points(result)
    )
    assert all(np.array_equal(loaded.metrics[key], column) for key, column in result.metrics.items())
    assert np.allclose(points(fo.simulate(tmp_path / "resolved.toml")), points(result), rtol=0, atol=1e-12)


def test_a_run_folder_of_format_1_opens_whole():
    run = fo.load(ROOT / "tests/stored/format-1")
    assert (run.status, run.rounds, run.missing) == ("degraded", 12, ["2"])
    assert run.metrics["agents"][[0, -1]].tolist() == [3, 2] and run.devices["0"]["round"][-1] == 12
    assert run.trajectory["x"].shape == (13, 3, 2)
    assert np.allclose(
        points(fo.simulate(run.folder / "resolved.toml", replay=run)), points(run), rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("name", ["result.json", "metrics.csv", "trajectory.npz", "links.msgpack.z"])
def test_a_damaged_file_is_named(name, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run")
    (tmp_path / "run" / name).write_text("round\nnonsense\n")
    with pytest.raises(fo.InputError, match=name):
        fo.load(tmp_path / "run")


def test_both_engines_stop_in_the_same_round_on_the_tolerance():
    experiment = fo.Experiment(
        agents=quadratic_agents(3), algorithm="gradient-tracking", rounds=10**7, tolerance=1e-8
    )
    simulated, real = fo.simulate(experiment), fo.run(experiment)
    assert simulated.status == real.status == "converged" and simulated.rounds == real.rounds < 500
    assert real.distance < 1e-6


@ENGINES
@pytest.mark.parametrize(("step", "rounds"), [(5.0, 1000), (0.09, 100)], ids=["fast", "slow"])
def test_divergence_names_the_round_and_gives_advice(engine, step, rounds, tmp_path):
    agents = [fo.Agent(fo.SquaredL2(3.0, [i])) for i in range(4)]
    engine(fo.Experiment(agents=agents, algorithm={"step": step}, rounds=rounds), out=tmp_path)
    result = strict_json(tmp_path / "result.json")
    assert result["status"] == "diverged" and "in round" in result["message"] and "step" in result["message"]


@ENGINES
@pytest.mark.parametrize("gap", [1.0, 1e-4])
def test_sets_with_no_common_point_never_converge(engine, gap):
    agents = [fo.Agent(fo.SquaredL2(), fo.Box(-1, 1), [0.0]), fo.Agent(fo.SquaredL2(), fo.Box(1 + gap, 3))]
    result = engine(fo.Experiment(agents=agents, rounds=300, tolerance=1e-3))
    assert result.status == "completed"
    assert any("do not agree" in warning and "no common point" in warning for warning in result.warnings)


FAILING = """import flockopt

def make(agent):
    def gradient(x):
        if agent.id == "1" and x[0] < 0.5:
            raise KeyError("no such sensor")
        return x
    return flockopt.Agent(flockopt.Function(lambda x: x @ x / 2, gradient), start=[1.0])
"""


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_an_exception_in_a_users_cost_names_the_agent_and_the_line(lab, command):
    (lab.folder / "mine.py").write_text(FAILING)
    problem = {"kind": "python", "factory": "mine.py:make", "agents": 3}
    result = lab.flockopt(command, lab.experiment(problem=problem, algorithm={"step": 0.1}), "--json").result(
        1
    )
    assert result["status"] == "failed"
    assert result["message"] == f"agent 1: {lab.folder / 'mine.py'}, line 6: KeyError: 'no such sensor'"


@ENGINES
def test_a_gradient_of_the_wrong_shape_is_named(engine):
    agent = fo.Agent(fo.Function(np.sum, lambda x: [1.0]), start=[0, 0])
    result = engine(fo.Experiment(agents=[agent], algorithm={"step": 0.1}))
    assert (result.status, result.message) == ("failed", "agent 0: its gradient has shape (1,), not (2,)")


def test_a_cost_that_fails_while_the_step_is_chosen_is_named_too():
    agent = fo.Agent(fo.Function(np.sum, lambda x: 1 / 0), start=[0, 0])
    with pytest.raises(
        fo.FlockoptError, match=r"agent 0: .*test_run_folder\.py, line \d+: ZeroDivisionError"
    ):
        fo.simulate(fo.Experiment(agents=[agent]))


@pytest.mark.parametrize("template", ["basic", "data", "lossy", "python", "resources"])
def test_each_template_reaches_its_optimum(template, tmp_path):
    written = fo.init(tmp_path, template=template)
    assert fo.simulate(fo.Experiment.from_file(written[0]).replace(reference=True)).distance < 0.02
    with pytest.raises(fo.InputError, match="exists already"):
        fo.init(tmp_path, template=template)


def test_every_public_name_loads():
    assert [name for name in fo.__all__ if not (callable(getattr(fo, name)) or name == "__version__")] == []


def test_a_folder_that_is_removed_in_mid_run_is_made_again(tmp_path, caplog):
    experiment, out = fo.Experiment(problem="random-quadratic"), tmp_path / "run"
    result = fo.simulate(experiment, out=out, on_progress=lambda _: shutil.rmtree(out, ignore_errors=True))
    assert fo.load(out).x == pytest.approx(result.x) and result.warnings == []
    assert "Another process" not in caplog.text


def test_what_is_no_run_folder_or_a_later_releases_is_named(tmp_path):
    with pytest.raises(fo.InputError, match="is not a run folder"):
        fo.load(tmp_path)
    (tmp_path / "result.json").write_text('{"format": 2}')
    with pytest.raises(fo.InputError, match=r"result\.json: has format 2"):
        fo.load(tmp_path)


def test_neither_a_file_nor_an_earlier_run_is_written_over(tmp_path):
    (tmp_path / "result.json").write_text("{}")
    for out, cause in ((tmp_path / "result.json", "is a file"), (tmp_path, "already holds a run")):
        with pytest.raises(fo.InputError, match=cause):
            fo.simulate(fo.Experiment(problem="random-quadratic"), out=out)
    assert (tmp_path / "result.json").read_text() == "{}"


def test_a_record_of_links_that_grows_too_long_ends_early_and_is_not_replayed(monkeypatch):
    monkeypatch.setattr("flockopt.results.link_record.MAX_MISSED", 100)
    experiment = fo.Experiment(problem="random-quadratic", links={"delivery": "best-effort", "loss": 0.3})
    result = fo.simulate(experiment)
    assert 5 < result.links.rounds < 30 and result.distance < 1e-9
    with pytest.raises(fo.InputError, match="recorded its links for only"):
        fo.simulate(experiment, replay=result)
