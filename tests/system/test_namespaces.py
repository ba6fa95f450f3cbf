"""Agents in network namespaces, where nftables really drops their packets."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from flockopt_deploy import netns
from support.processes import alive, until

pytestmark = pytest.mark.system

DEPLOY = Path(__file__).parents[2] / "deploy"
OPTIMUM = [1, -2]


@pytest.fixture(autouse=True)
def needs_namespaces() -> None:
    if reason := netns.unavailable() or (None if shutil.which("nft") else "nftables is not installed"):
        pytest.skip(reason)


def test_a_run_reaches_the_optimum_through_packet_loss_and_a_partition() -> None:
    command = [sys.executable, DEPLOY / "namespaces.py", DEPLOY / "experiment.toml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    outcome = json.loads(done.stdout)
    assert outcome["status"] == "completed"
    assert outcome["packets_lost"] > 100 and outcome["packets_cut"] > 0
    np.testing.assert_allclose([outcome["x"][name] for name in "abcd"], [OPTIMUM] * 4, atol=1e-8, rtol=0)


def test_killing_the_owner_of_a_lan_leaves_no_process() -> None:
    script = (
        "from flockopt_deploy import netns\n"
        "with netns.lan() as lan:\n"
        "    lan.add_host().start('sh', '-c', 'echo started; sleep 100').wait()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as owner:
        assert owner.stdout.readline() == b"started\n"
        family = psutil.Process(owner.pid).children(recursive=True)
        owner.kill()
    assert len(family) >= 6
    until(lambda: not any(map(alive, family)), "every process to end", 20)
