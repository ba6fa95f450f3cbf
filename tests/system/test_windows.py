"""What Windows does differently, imitated. Nothing here has run on Windows itself."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import flockopt as fo
from flockopt_broker.children import spared_from_ctrl_c
from support.cases import ROOT, quadratic_agents
from support.processes import FLOCKOPT

BASIC = ROOT / "node/flockopt/experiment/templates/basic.toml"
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


@pytest.mark.parametrize("command", [["check", BASIC], ["reproduce", "--list"]], ids=["check", "list"])
def test_redirected_output_takes_any_character(command):
    def output(environment):
        return subprocess.run([*FLOCKOPT, *command], env=environment, capture_output=True, check=True).stdout

    text = output(ASCII_LOCALE).decode("utf-8")
    assert (
        output({"PYTHONIOENCODING": "cp1252"}) == text.encode("cp1252", "backslashreplace") != text.encode()
    )


def test_a_file_that_a_reader_holds_is_replaced_and_removed_later(tmp_path, monkeypatch):
    refusals = []

    def refusing(change):
        def every_other_time(path, *arguments, **options):
            refusals.append(path)
            if len(refusals) % 2:
                raise PermissionError(13, "Access is denied")
            return change(path, *arguments, **options)

        return every_other_time

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))
    result = fo.simulate(fo.Experiment(agents=quadratic_agents(2), rounds=5), out=tmp_path)
    assert refusals and fo.load(tmp_path).rounds == result.rounds == 5
    assert set(fo.load(tmp_path).trajectory) == set(result.trajectory)


def test_children_get_a_process_group_of_their_own(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert spared_from_ctrl_c() == {"creationflags": 0x00000200}  # CREATE_NEW_PROCESS_GROUP


def test_no_thread_of_an_agent_process_is_blocked_on_standard_input():
    def gradient(x):
        assert not stat.S_ISFIFO(os.fstat(0).st_mode) or os.getpid() == operator
        return 2 * x

    operator = os.getpid()
    agents = [fo.Agent(cost=fo.Function(lambda x: x @ x, gradient), start=[1.0]) for _ in range(2)]
    assert fo.run(fo.Experiment(agents=agents, rounds=3), processes=1).status == "completed"
