"""A live run and `join` under a deployed broker's rules, with the command lines that deploy prints."""

import asyncio
import json
import shutil
import subprocess

import pytest
import tomli_w
from typer.testing import CliRunner

import flockopt as fo
from flockopt.cli import app
from flockopt_broker import mosquitto
from flockopt_deploy import fleet as deploying
from flockopt_deploy.inventory import load
from support import live
from support.deploy_broker import broker_table, serving
from support.processes import until

pytestmark = pytest.mark.skipif(
    not (mosquitto.find() and shutil.which("mosquitto_pub")), reason="Mosquitto or its clients are missing"
)


@pytest.fixture
def deploy(tmp_path, monkeypatch):
    """The command, with no host contacted. It gives what was printed for each id."""
    monkeypatch.setattr(deploying, "_run_worker", lambda job, on_change: [])
    tables = {
        "broker": broker_table("lab/one"),
        "nodes": [{"id": id, "host": f"127.0.0.{number}"} for number, id in enumerate("01", 1)],
        "sensors": [{"id": "meter", "agent": "1"}],
        "actuators": [{"id": "valve", "agent": "0"}],
    }
    (tmp_path / "my fleet.toml").write_text(tomli_w.dumps(tables))

    def command(*options):
        done = CliRunner().invoke(app, ["deploy", str(tmp_path / "my fleet.toml"), *options])
        assert done.exit_code == 0, done.output
        return dict(line.replace("connect with: ", "").split(": ", 1) for line in done.stdout.splitlines())

    return command


def broker(tmp_path):
    return serving(tmp_path / "my fleet.credentials", load(tmp_path / "my fleet.toml"))


def publish(command, value):
    filled = command.replace("NAME", "level").replace("VALUE", str(value))
    return subprocess.run(["sh", "-c", filled], capture_output=True, text=True, timeout=60)


def test_a_sensor_steers_a_fleet_an_actuator_hears_it_and_peers_join_beside_the_nodes(deploy, lab, tmp_path):
    printed, folder = deploy(), tmp_path / "my fleet.credentials"
    passwords = json.loads((folder / "fleet.json").read_text())["passwords"].values()
    assert not any(password in str(printed) for password in passwords)
    path = lab.experiment(**live.keys_for(lab.folder, "mean", 2, live={"period_s": 0.25}))

    def decides(x):
        seen = valve.output.count("\n")
        decisions = lambda: map(json.loads, valve.output.split("\n")[seen:-1])  # noqa: E731
        until(lambda: any(d["converged"] and abs(d["x"][0] - x) < 1e-4 for d in decisions()), f"x = {x}")

    async def solve(id, level):
        async with fo.join(path_of_peers, id=id, credentials=folder / f"{id}.toml") as peer:
            return await peer.solve(fo.Agent(fo.Quadratic([[1.0]], [-level])), deadline_s=60)

    async def both():
        return await asyncio.gather(solve("0", 1.0), solve("1", 4.0))

    with broker(tmp_path):
        valve = lab.start("sh", "-c", f"exec env {printed['valve']}")
        nodes = [lab.flockopt("node", "--id", id, "--credentials", folder / f"{id}.toml") for id in "01"]
        lab.flockopt("run", path, "--fleet", "--credentials", folder / "operator.toml", "--out", "out")
        assert publish(printed["meter"], 9).returncode == 0
        decides(2 * 9 / 3)

        path_of_peers = lab.experiment("peers.toml", agents=[{"id": "0"}, {"id": "1"}], algorithm="admm")
        for found in asyncio.run(both()):
            assert found.converged and found.x == pytest.approx([2.5], abs=1e-5)

        publish(printed["meter"].replace("/input/1/", "/input/0/"), 300)
        publish(printed["meter"], 3)
        decides(2 * 3 / 3)
        assert all(node.poll() is None for node in nodes)
    assert {json.loads(line)["agent"] for line in valve.output.split("\n")[:-1]} == {"0"}


def test_a_revoked_sensor_is_refused_and_so_is_its_old_password_after_a_renewal(deploy, tmp_path):
    command, own = deploy()["meter"], tmp_path / "my fleet.credentials/clients/meter"
    old = command.replace(str(own), str(shutil.copytree(own, tmp_path / "on the sensor")))
    with broker(tmp_path):
        assert publish(old, 1).returncode == 0
    assert deploy("--revoke", "meter")["meter"].startswith("revoked")
    with broker(tmp_path):
        assert "not authorised" in publish(old, 1).stderr
    assert deploy("--renew", "meter")["meter"] == command
    with broker(tmp_path):
        assert "not authorised" in publish(old, 1).stderr and publish(command, 1).returncode == 0


async def test_a_peer_with_another_devices_credentials_is_told_so(deploy, lab, tmp_path, monkeypatch):
    monkeypatch.setattr("flockopt.runtime.peer.service._BROKER_S", 2.0)
    deploy()
    path = lab.experiment(agents=[{"id": "0"}, {"id": "1"}], algorithm="admm")
    with broker(tmp_path), pytest.raises(fo.FlockoptError, match="the credentials are those of '1'"):
        async with fo.join(path, id="0", credentials=tmp_path / "my fleet.credentials/1.toml"):
            pass
