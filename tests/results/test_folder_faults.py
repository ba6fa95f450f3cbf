"""Run folders on disks that fill, and folders that another process takes over."""

import errno
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import flockopt as fo
from flockopt.results import folder as files
from support.cases import error, quadratic_agents, quadratic_optimum

# A limit on files' sizes fails writes as a full disk does, half way through a row too, and needs no root.
FULL_FOR_A_WHILE = """import resource, threading, time, flockopt
limits, seen = resource.getrlimit(resource.RLIMIT_FSIZE), []

def watch(progress):
    seen.append(progress.round)
    if len(seen) == 2:
        resource.setrlimit(resource.RLIMIT_FSIZE, (700, limits[1]))
        threading.Timer({seconds}, resource.setrlimit, (resource.RLIMIT_FSIZE, limits)).start()

def gradient(x):
    time.sleep(0.01)
    return x - 3

agent = flockopt.Agent(flockopt.Function(sum, gradient, smoothness=1.0), start=[0.0])
keys = dict(rounds=150, sample_every=1, reference=False, algorithm=dict(step=0.5))
experiment = flockopt.Experiment(agents=[agent], **keys)
flockopt.simulate(experiment, out="out", on_progress=watch)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs setrlimit")
@pytest.mark.parametrize("seconds", [0.6, 3], ids=["in mid-run", "at the end"])
def test_a_disk_that_is_full_for_a_while_costs_no_row(lab, seconds):
    command = lab.start(sys.executable, "-c", FULL_FOR_A_WHILE.format(seconds=seconds)).ends()
    result = fo.load(lab.folder / "out")
    assert "Cannot write to out" in command.log and error(result, 3.0) < 1e-9
    assert result.metrics["round"].tolist() == list(range(151))
    assert not list((lab.folder / "out").glob(".*"))


def test_a_disk_that_stays_full_does_not_cost_the_answer(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files, "_FULL_PATIENCE_S", 0.2)
    experiment = fo.Experiment(agents=quadratic_agents(2), rounds=500)
    result = fo.simulate(
        experiment, out=tmp_path, on_progress=lambda _: monkeypatch.setattr(Path, "replace", full)
    )
    assert result.folder is None and "could not be saved" in result.warnings[-1]
    assert error(result, quadratic_optimum(2)) < 1e-6


def test_a_folder_that_is_deleted_in_mid_run_gets_the_result(tmp_path):
    experiment = fo.Experiment(agents=quadratic_agents(2), rounds=50)
    out = tmp_path / "out"
    result = fo.simulate(experiment, out=out, on_progress=lambda _: shutil.rmtree(out, ignore_errors=True))
    assert np.array_equal(fo.load(out).x, result.x)


def test_a_run_that_was_overwritten_while_it_slept_writes_no_more(tmp_path):
    experiment, later = fo.Experiment(agents=quadratic_agents(2), rounds=50), {}

    def overwrite(_):
        if not later:
            fo.simulate(experiment.replace(rounds=7), out=tmp_path, overwrite=True)
            later.update({file: file.read_bytes() for file in tmp_path.iterdir()})

    assert fo.simulate(experiment, out=tmp_path, on_progress=overwrite).rounds == 50
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == later
