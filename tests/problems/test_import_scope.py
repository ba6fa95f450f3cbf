"""Each run gets the helper modules that are in the folder now."""

import importlib
import os
import py_compile
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import flockopt as fo
from support.cases import error

AGENT = """
def gradient(x):
    {lazily}
    return x - {target}

def make(agent):
    {in_factory}
    return flockopt.Agent(flockopt.Function(lambda x: 0.0, gradient, smoothness=1.0), start=[0.0])
"""
OWN_PATH = "sys.path.append(HERE + '/lib')"
# How the problem file gets at the target, and the helper file that holds it.
WAYS = {
    "at the top": ("import model", "", "", "model.target()", "model.py"),
    "by name": ("from model import target", "", "", "target()", "model.py"),
    "lazily": ("", "", "import model", "model.target()", "model.py"),
    "by importlib": ("import importlib", "", "", "importlib.import_module('model').target()", "model.py"),
    "through another": ("import outer", "", "", "outer.model.target()", "model.py"),
    "a package": ("from lab import inner", "", "", "inner.target()", "lab/model.py"),
    "a namespace": ("import space.model", "", "", "space.model.target()", "space/model.py"),
    "its own path": (f"{OWN_PATH}; import model", "", "", "model.target()", "lib/model.py"),
    "a late path": ("", f"global model; {OWN_PATH}; import model", "", "model.target()", "lib/model.py"),
}


def write(path, text):
    """An edit that the size and the time stamp do not show, beside a .pyc of the old text."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists():
        py_compile.compile(path, doraise=True)
    path.write_text(text)
    os.utime(path, (1e9, 1e9))


def project(folder, way, target):
    top, in_factory, lazily, expression, helper = WAYS[way]
    head = f"import os, sys, flockopt\nHERE = os.path.dirname(__file__)\n{top}\n"
    write(folder / "problem.py", head + AGENT.format(lazily=lazily, in_factory=in_factory, target=expression))
    write(folder / "outer.py", "import model")
    write(folder / "lab/__init__.py", "")
    write(folder / "lab/inner.py", "from .model import target")
    write(folder / helper, f"def target():\n    return {target}.0\n")
    problem = {"kind": "python", "factory": "problem.py:make", "agents": 2}
    algorithm = {"name": "gradient-tracking", "step": 0.3}
    return fo.Experiment(problem=problem, algorithm=algorithm, rounds=100, reference=False, folder=folder)


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_and_another_folder_take_effect(tmp_path, way):
    for folder, target in (("one", 1), ("two", 7), ("one", 5), ("one", 3)):
        assert error(fo.simulate(project(tmp_path / folder, way, target)), target) < 1e-9
    assert str(tmp_path / "two") not in sys.path


def test_a_helper_that_was_deleted_is_missed(tmp_path):
    experiment = project(tmp_path, "at the top", 1)
    fo.simulate(experiment)
    (tmp_path / "model.py").unlink()
    with pytest.raises(fo.InputError, match="No module named 'model'"):
        fo.simulate(experiment)


def test_runs_side_by_side_keep_their_own_helpers(tmp_path):
    experiments = [project(tmp_path / str(target), "lazily", target) for target in (1, 7)]
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(fo.simulate, [each.replace(rounds=1000) for each in experiments])
    assert error(first, 1) < 1e-9 and error(second, 7) < 1e-9


def test_the_callers_own_import_does_not_stand_in(tmp_path, monkeypatch):
    write(tmp_path / "script/outer.py", "")
    experiment = project(tmp_path / "one", "through another", 1)
    fo.simulate(project(tmp_path / "before", "a package", 1))
    monkeypatch.syspath_prepend(tmp_path / "script")
    theirs = importlib.import_module("outer")
    try:
        assert error(fo.simulate(experiment), 1) < 1e-9
        fo.simulate(project(tmp_path / "after", "a package", 1))
        assert sys.modules["outer"] is theirs
    finally:
        del sys.modules["outer"]


SCRIPT = """import flockopt, model, pathlib
problem = {"kind": "python", "factory": "problem.py:make", "agents": 2}
experiment = flockopt.Experiment(problem=problem, algorithm={"name": "extra", "step": 0.3}, rounds=100)
model.target = lambda: 2.0
print(flockopt.simulate(experiment).x.round(6))
pathlib.Path("model.py").write_text("def target():\\n    return 3.0\\n")
print(flockopt.simulate(experiment).x.round(6))
"""


def test_a_helper_is_shared_with_the_calling_program_until_it_is_edited(lab):
    project(lab.folder, "at the top", 1)
    (lab.folder / "script.py").write_text(SCRIPT)
    assert lab.start(sys.executable, "script.py").ends().output.split() == ["[2.]", "[3.]"]


METHOD = """import model
from flockopt.algorithms.methods.gradient_tracking import GradientTracking

class Method(GradientTracking):
    def update(self, *arguments):
        import model as again
        assert model.target() == again.target() == 1
        return (yield from super().update(*arguments))
"""


@pytest.mark.parametrize("way", ["lazily", "by name"])
def test_an_agents_process_tells_the_problems_helper_from_the_methods(tmp_path, way):
    for folder, target in (("one", 1), ("two", 9), ("two", 7)):
        experiment = project(tmp_path / folder, way, target)
    (tmp_path / "one/method.py").write_text(METHOD)
    result = fo.run(experiment.replace({"algorithm.name": "../one/method.py:Method"}), processes=1)
    assert error(result, 7) < 1e-9


def test_a_comparisons_workers_get_each_folders_helpers(tmp_path):
    for target in (1, 7):
        experiment = project(tmp_path / str(target), "lazily", target)
        with (tmp_path / f"{target}/problem.py").open("a") as file:
            file.write(f"import model\nassert model.target() == {target}\n")
    sweep = {"problem.factory": [f"../{target}/problem.py:make" for target in (1, 7)], "seed": [0, 1, 2]}
    keys = {
        "folder": str(experiment.folder),
        "sweep": sweep,
        "compare": {"metric": "residual", "formats": []},
    }
    comparison = fo.compare(experiment.keys | keys, jobs=2)
    assert [row["outcome"] for row in comparison.runs] == ["reached"] * 6
