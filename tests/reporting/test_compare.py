"""`flockopt compare`: its figures, its refusals, and what it reuses."""

import csv
import json
import logging
import math
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import joblib
import networkx
import psutil
import pytest

import flockopt
from support.processes import alive, until

# Both agents want x = 1 and start at 0. They never disagree, so the error of round k is |1 − step|^k.
TWINS = [{"cost": [{"kind": "squared-l2", "center": [1.0]}]}] * 2
FACTORY = """
import os, pathlib, time
import flockopt
import {helper}

HERE = pathlib.Path(__file__).parent

def make(agent, held=False):
    print('chatter that must stay out of the JSON', flush=True)
    center = float((HERE / "center.txt").read_text()) + {helper}.SHIFT
    def gradient(x):
        in_worker = os.getppid() != int(os.environ.get("TESTER", os.getppid()))
        if held and in_worker:
            (HERE / f"holding-{{os.getpid()}}").touch()
            time.sleep(600)
        return x - center
    return flockopt.Agent(flockopt.Function(lambda x: (x[0] - center) ** 2 / 2, gradient), start=[0.0])
"""


def twins(sweep, goal=None, **keys):
    base = {"rounds": 60, "sample_every": 1, "agents": TWINS, "algorithm": {"name": "dgd"}}
    return base | {"compare": {"tolerance": 1e-3, "formats": []} | (goal or {}), "sweep": sweep} | keys


def rounds_needed(step, tolerance=1e-3):
    return math.ceil(math.log(tolerance) / math.log(abs(1 - step)))


def column(rows, name):
    return [row[name] for row in rows]


@pytest.fixture
def runs_made(caplog):
    """Compares, and tells how many runs that took."""

    def count(*arguments, **options):
        caplog.clear()
        with caplog.at_level(logging.INFO, "flockopt"):
            assert flockopt.compare(*arguments, jobs=1, **options).status == "completed"
        return sum(message.startswith("[") for message in caplog.messages)

    return count


def test_figures_match_the_closed_form_and_no_run_is_dropped(tmp_path):
    sweep = twins({"algorithm.step": [0.3, 0.5, 0.01, 1e9]}, {"formats": ["svg"]})
    comparison = flockopt.compare(sweep, out=tmp_path, jobs=1)
    assert comparison.status == "completed"
    assert column(comparison.runs, "outcome") == ["reached", "reached", "unreached", "diverged"]
    assert column(comparison.rows, "rounds_median") == [rounds_needed(0.3), rounds_needed(0.5), None, None]
    assert column(comparison.rows, "best") == [False, True, False, False]
    assert comparison.rows[2]["final_error"] == pytest.approx(0.99**60)
    short = flockopt.Experiment(
        agents=TWINS, algorithm={"name": "dgd", "step": 0.5}, rounds=rounds_needed(0.5)
    )
    assert comparison.rows[1]["bytes_median"] == flockopt.simulate(short).messages["bytes"]
    for shown in (str(comparison), (tmp_path / "comparison.svg").read_text()):
        assert "1 unreached" in shown and "1 diverged" in shown
    saved = json.loads((tmp_path / "comparison.json").read_text())
    assert (saved["format"], saved["rows"]) == (1, comparison.rows)


@pytest.mark.parametrize(
    ("metric", "error"), [("gap", lambda k: 0.5 ** (2 * k)), ("residual", lambda k: 0.5**k)]
)
def test_other_metrics(metric, error):
    comparison = flockopt.compare(twins({"algorithm.step": [0.5]}, {"metric": metric}))
    assert comparison.runs[0]["rounds_needed"] == next(k for k in range(60) if error(k) <= 1e-3)


def test_passing_through_the_tolerance_does_not_count():
    errors = [1.0, 1.0]
    for _ in range(200):
        errors.append(0.9 * errors[-1] + 0.8 * (errors[-1] - errors[-2]))
    inside = [abs(error) <= 0.05 for error in errors[1:]]
    stays = next(k for k in range(200) if all(inside[k:]))
    assert inside.index(True) < stays
    method = {"name": "heavy-ball", "step": 0.1, "momentum": 0.8}
    comparison = flockopt.compare(twins({"algorithm": [method]}, {"tolerance": 0.05}, rounds=200))
    assert comparison.runs[0]["rounds_needed"] == stays


def test_seeds_are_summed_up_and_an_unlucky_one_bars_the_win():
    base = {
        "problem": {"kind": "random-quadratic", "agents": 4},
        "algorithm": {"name": "gradient-tracking", "step": 0.03},
        "links": {"delivery": "best-effort", "loss": 0.3},
        "sample_every": 1,
    }
    alone = [flockopt.simulate(flockopt.Experiment(**base, seed=seed, rounds=250)) for seed in range(3)]
    least, median, most = sorted(int((run.metrics["distance"] > 1e-4).nonzero()[0][-1]) + 1 for run in alone)
    assert least < median < most < 250
    sweep = {"rounds": [250, median], "seed": range(3)}
    whole, cut = flockopt.compare(base | {"sweep": sweep}, jobs=1).rows
    assert (whole["rounds_min"], whole["rounds_median"], whole["rounds_max"]) == (least, median, most)
    assert (cut["reached"], cut["unreached"], cut["rounds_max"]) == (2, 1, median)
    assert (whole["best"], cut["best"]) == (True, False)


def test_swept_tables_are_laid_over_the_files_and_may_sweep_their_own_keys():
    sweep = {
        "algorithm": ["dgd", {"name": "extra", "sweep": {"step": [0.2, 0.3]}}],
        "network": ["line", networkx.path_graph(2)],
    }
    comparison = flockopt.compare(twins(sweep, algorithm={"step": 0.5}), jobs=1)
    assert column(comparison.rows, "network") == ["line"] * 3 + ["#2"] * 3
    assert column(comparison.rows, "algorithm") == ["dgd", "extra step=0.2", "extra step=0.3"] * 2
    assert column(comparison.rows, "rounds_median") == [rounds_needed(step) for step in (0.5, 0.2, 0.3)] * 2
    assert column(comparison.rows, "best") == [True, False, False] * 2


def test_mqtt_gives_the_simulators_rounds_and_leaves_no_worker():
    before = set(psutil.Process().children(recursive=True))
    comparison = flockopt.compare(twins({"algorithm.step": [0.3, 0.5]}, {"engine": "run"}), jobs=2)
    assert column(comparison.rows, "rounds_median") == [rounds_needed(0.3), rounds_needed(0.5)]
    left = set(psutil.Process().children(recursive=True)) - before
    # Python and joblib each keep one idle tracker of resources until the interpreter exits.
    assert [child for child in left if "resource_tracker" not in " ".join(child.cmdline())] == []


def test_a_surrounding_joblib_backend_is_used():
    submitted = []

    class Counting(joblib.parallel.ThreadingBackend):
        def submit(self, func, callback=None):
            submitted.append(func)
            return super().submit(func, callback)

    with joblib.parallel_config(backend=Counting(), n_jobs=2):
        comparison = flockopt.compare(twins({"algorithm.step": [0.3, 0.5]}))
    assert len(submitted) == 2
    assert column(comparison.rows, "rounds_median") == [rounds_needed(0.3), rounds_needed(0.5)]


def test_a_formula_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("=1+1").write_text("0,1\n")
    comparison = flockopt.compare(twins({"network.graph": ["=1+1"]}, name="=1+1"), out="out")
    assert comparison.rows[0]["network.graph"] == "=1+1"
    for name in ("table.csv", "runs.csv"):
        (row,) = csv.DictReader(Path("out", name).read_text().splitlines())
        assert row["network.graph"] == "'=1+1"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "sweep: must be a table"),
        ("[sweep]", "sweep: is empty"),
        ("[sweeps]\nseed = [1]", "sweeps: unknown key; did you mean 'sweep'"),
        ("[sweep]\nseeds = [1]", "sweep.seeds: unknown key; did you mean 'seed'"),
        ("[sweep]\nseed = 3", "sweep.seed: must be a list"),
        ("[sweep]\nlinks.loss = []", "sweep.links.loss: must be a list"),
        ("[sweep]\nlinks.loss = [0, 0.0]", "sweep.links.loss: lists 0.0 twice"),
        ("[sweep]\nlinks.los = [0]", "links.los: unknown key; did you mean 'loss'"),
        (
            "[sweep]\nlinks.loss = [0, 20]",
            "with links.loss = 20: links.loss: must be less than or equal to 1",
        ),
        ("[sweep]\nalgorithm = ['dgd', 'extar']", "unknown algorithm 'extar'; did you mean 'extra'"),
        (
            "[sweep]\nalgorithm = ['dgd', 'dagt']",
            "with algorithm = dagt, seed = 0: algorithm.name: dagt cannot",
        ),
        ("[sweep]\nalgorithm = [{ step = 1 }]\n'algorithm.step' = [2]", "sets algorithm.step too"),
        ("[sweep]\nalgorithm = [{ step = 1, sweep = { step = [2] } }]", r"sweep.step: is also set"),
        (
            "[sweep]\nseed = [1]\n[compare]\nmetrik = 'gap'",
            "compare.metrik: unknown key; did you mean 'metric'",
        ),
        ("[sweep]\nalgorithm = ['dgd']\nalgorithm.step = [1]", "put the dotted key in quotes"),
        ("reference = false\n[sweep]\nseed = [1]", "reference: is false"),
        (f"[sweep]\nseed = {[*range(400)]}\nrounds = {[*range(1, 401)]}", "160,000 runs, which is over"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, text, complaint):
    path = tmp_path / "bad.toml"
    path.write_text(f"problem.kind = 'random-quadratic'\n{text}\n")
    with pytest.raises(flockopt.InputError, match=f"bad.toml[:,] .*{complaint}"):
        flockopt.compare(path, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_problem_without_an_optimum_is_refused():
    apart = [{"start": [0], "set": [{"kind": "box", "lower": at, "upper": at + 1}]} for at in (0, 5)]
    with pytest.raises(flockopt.InputError, match="needs the central optimum"):
        flockopt.compare({"agents": apart, "sweep": {"seed": [0]}})


def test_a_failing_cost_fails_its_own_row_alone():
    def gradient(x):
        if 0.7499 < x[0] < 0.7501:
            raise RuntimeError("sensor unplugged")
        return x - 1

    agent = flockopt.Agent(
        flockopt.Function(lambda x: (x[0] - 1) ** 2 / 2, gradient, smoothness=1), start=[0]
    )
    sweep = twins({"algorithm.step": [0.5, 0.3]}, {"metric": "residual"}, agents=[agent] * 2)
    comparison = flockopt.compare(sweep, jobs=1)
    assert column(comparison.runs, "outcome") == ["failed", "reached"]
    assert comparison.status == "failed" and "sensor unplugged" in comparison.message


def test_only_runs_whose_settings_changed_are_made_again(tmp_path, runs_made):
    steps = {"algorithm.step": [0.3, 0.5]}
    assert runs_made(twins(steps), out=tmp_path) == 2
    assert runs_made(twins({"algorithm.step": [0.5, 0.4, 0.3]}), out=tmp_path) == 1
    assert runs_made(twins(steps, {"tolerance": 1e-5}), out=tmp_path) == 0
    table = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert column(table, "rounds_median") == [str(rounds_needed(step, 1e-5)) for step in (0.3, 0.5)]
    assert runs_made(twins(steps, rounds=61), out=tmp_path) == 2
    assert runs_made(twins(steps), out=tmp_path, overwrite=True) == 2
    next(tmp_path.glob("cases/*.json")).write_text('{"format": 1, "inp')
    assert runs_made(twins(steps), out=tmp_path) == 1
    objects = twins(steps, network={"graph": networkx.path_graph(2)})
    assert [runs_made(objects, out=tmp_path) for _ in range(2)] == [2, 2]


def test_a_folder_of_something_else_is_left_alone(tmp_path):
    sweep = twins({"seed": [0]})
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(flockopt.InputError, match=r"already holds table\.csv"):
        flockopt.compare(sweep, out=tmp_path)
    assert (tmp_path / "table.csv").read_text() == "mine"
    flockopt.compare(sweep, out=tmp_path, overwrite=True)
    with pytest.raises(flockopt.InputError, match="holds another comparison"):
        flockopt.compare(sweep | {"name": "other"}, out=tmp_path)
    (tmp_path / "comparison.json").write_text('{"format": 2}')
    with pytest.raises(flockopt.InputError, match="has format 2"):
        flockopt.compare(sweep, out=tmp_path)


def project(folder, sweep):
    """A comparison whose factory imports a module, and reads a file that no key names."""
    helper = f"helper_{folder.name}"
    (folder / "factory.py").write_text(FACTORY.format(helper=helper))
    (folder / f"{helper}.py").write_text("SHIFT = 0.0\n")
    (folder / "center.txt").write_text("1.0")
    (folder / "links.csv").write_text("0,1\n")
    (folder / "sweep.toml").write_text(
        "rounds = 30\nalgorithm = { name = 'dgd', step = 0.5 }\nnetwork.graph = 'links.csv'\n"
        "problem = { kind = 'python', factory = 'factory.py:make', agents = 2 }\n"
        f"compare = {{ tolerance = 1e-3, formats = [] }}\n[sweep]\n{sweep}\n"
    )
    return folder / "sweep.toml"


def test_a_changed_file_makes_its_runs_stale(tmp_path, runs_made):
    path, out = project(tmp_path, "seed = [0, 1]"), tmp_path / "out"
    assert runs_made(path, out=out) == 2
    for pattern in ("links.csv", "center.txt", "factory.py", "helper_*.py"):
        (file,) = tmp_path.glob(pattern)
        file.touch()
        assert runs_made(path, out=out) == 0
        file.write_text(file.read_text() + "\n")
        assert runs_made(path, out=out) == 2, pattern
    moved = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-moved"))
    assert runs_made(moved / path.name, out=moved / "out") == 0
    (moved / "center.txt").write_text("2.0\n")
    assert runs_made(moved / path.name, out=moved / "out") == 2


def test_a_file_that_changes_under_way_stops_the_comparison(tmp_path, caplog):
    def edit(record):
        if record.getMessage().startswith("[1/"):
            (tmp_path / "center.txt").write_text("20.0")
        return True

    with caplog.at_level(logging.INFO, "flockopt"):
        caplog.handler.addFilter(edit)
        comparison = flockopt.compare(project(tmp_path, "seed = [0, 1]"), jobs=1)
        caplog.handler.removeFilter(edit)
    assert comparison.status == "failed" and "center.txt changed" in comparison.message
    assert column(comparison.runs, "outcome") == ["reached", "unfinished"]


@pytest.mark.parametrize("ending", ["ctrl-c", "kill", "worker killed"])
def test_the_command_resumes_and_leaves_no_process(tmp_path, runs_made, ending):
    path, out = project(tmp_path, "problem.options.held = [false, true]"), tmp_path / "runs" / "sweep"
    command = [sys.executable, "-m", "flockopt", "compare", path.name, "--jobs", "2", "--json"]
    environment = os.environ | {"TESTER": str(os.getpid())}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, start_new_session=True
    ) as parent:
        try:
            until(
                lambda: any(out.glob("cases/*.json")) and any(tmp_path.glob("holding-*")),
                "a finished and a held run",
            )
            family = psutil.Process(parent.pid).children(recursive=True)
            if ending == "ctrl-c":
                os.killpg(parent.pid, signal.SIGINT)
            elif ending == "kill":
                parent.kill()
            else:
                os.kill(int(next(tmp_path.glob("holding-*")).name.partition("-")[2]), signal.SIGKILL)
            printed = parent.communicate(timeout=60)[0]
            until(lambda: not any(map(alive, family)), "its processes to end")
        finally:
            parent.kill()
    saved = json.loads((out / "comparison.json").read_text())
    assert saved["status"] == ("failed" if ending == "worker killed" else "interrupted")
    if ending != "kill":
        assert parent.returncode == (130 if ending == "ctrl-c" else 1)
        assert json.loads(printed) == saved
        assert column(saved["runs"], "outcome") == ["reached", "unfinished"]
    assert runs_made(path, out=out) == 1
    assert column(flockopt.compare(path, out=out).runs, "rounds_needed") == [rounds_needed(0.5)] * 2
