"""A fleet's whole life through real sshd. It is one test, since setting up the hosts is the slow part.

Host a is the broker and a node, reached by key with passwordless sudo. Host b is reached as root.
Host c asks for a password, for SSH and for sudo. Host d has no sshd.
"""

import json
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import tomli_w

from flockopt_deploy import layout, netns
from flockopt_deploy.layout import BROKER_SERVICE, NODE_FOLDER, NODE_SERVICE
from support import deploy_hosts
from support.deploy_hosts import PASSWORD, Device, Laptop
from support.processes import until

pytestmark = [pytest.mark.system, pytest.mark.timeout(400)]

# A name that would run a command if it were not kept as text.
AWKWARD = "notes/it's $(touch hacked) `x` {0} %h;é.txt"
EXPERIMENT = {
    "rounds": 400,
    "algorithm": {"name": "gradient-tracking", "step": 0.01},
    "network": {"graph": "ring"},
    "problem": {"kind": "least-squares", "label": "y"},
    "agents": [{"id": name, "data": f"data/{name}.csv"} for name in "abc"],
}
ROWS = dict(zip("abc", np.random.default_rng(0).normal(size=(3, 12, 3)), strict=True))


@dataclass
class Fleet:
    laptop: Laptop
    devices: dict[str, Device]
    inventory: dict[str, Any]

    def deploy(self, *options: str, status: int = 0) -> subprocess.CompletedProcess[str]:
        (self.laptop.home / "fleet.toml").write_text(tomli_w.dumps(self.inventory))
        done = self.laptop.flockopt("deploy", "fleet.toml", *options, stdin=f"{PASSWORD}\n")
        assert done.returncode == status, done.stdout + done.stderr
        assert not any(secret in done.stdout + done.stderr for secret in self.secrets())
        return done

    def secrets(self) -> list[str]:
        store = self.laptop.home / "fleet.credentials/fleet.json"
        if not store.exists():
            return [PASSWORD]
        stored = json.loads(store.read_text())
        keys = [stored[owner]["key"].splitlines()[2] for owner in ("authority", "broker")]
        return [PASSWORD, *keys, *stored["passwords"].values()]

    def written(self) -> list[set[str]]:
        return [device.written() for device in self.devices.values()]

    def node_pids(self) -> list[str | None]:
        return [device.pid(NODE_SERVICE) for device in self.devices.values()]


@pytest.fixture
def fleet(tmp_path: Path) -> Iterator[Fleet]:
    if reason := deploy_hosts.unavailable():
        pytest.skip(reason)
    for folder in ("scratch", "home/data", "home/notes"):
        (tmp_path / folder).mkdir(parents=True)
    with netns.lan() as lan:
        laptop = Laptop(lan, tmp_path / "home")
        keys = {"a": laptop.public_key, "b": laptop.public_key, "c": None}
        devices = {name: Device(lan, tmp_path / "scratch", key) for name, key in keys.items()}
        for name, rows in ROWS.items():
            np.savetxt(laptop.home / f"data/{name}.csv", rows, delimiter=",", header="u,v,y", comments="")
        (laptop.home / AWKWARD).write_text("for every node")
        # This table exists on its device alone.
        devices["c"].path(f"{NODE_FOLDER}/data").mkdir(parents=True)
        devices["c"].write(f"{NODE_FOLDER}/data/c.csv", (laptop.home / "data/c.csv").read_text())
        (laptop.home / "data/c.csv").unlink()
        inventory = {
            "files": [AWKWARD],
            "python": str(deploy_hosts.PYTHON),
            "disable_wifi_power_saving": True,
            "ssh": {"user": "pi", "key": "key"},
            "broker": {"host": devices["a"].address},
            "nodes": [
                {"id": "a", "host": devices["a"].address, "files": ["data/a.csv"]},
                {"id": "b", "host": devices["b"].address, "files": ["data/b.csv"], "ssh": {"user": "root"}},
                {"id": "c", "host": devices["c"].address},
                {"id": "d", "host": lan.add_host().address},
            ],
        }
        yield Fleet(laptop, devices, inventory)
        for name, device in devices.items():
            print(name, device.shell("tail /run/units/*.log || true"))


def test_a_fleet_from_fresh_hosts_to_a_result_and_back(fleet: Fleet) -> None:
    a_dry_run_changes_nothing(fleet)
    an_unreachable_host_does_not_stop_the_rest(fleet)
    systemd_accepts_the_units(fleet)
    secrets_stay_private(fleet)
    an_experiment_reaches_the_optimum(fleet)
    new_problem_code_restarts_its_node(fleet)
    a_second_deploy_changes_nothing(fleet)
    new_code_under_the_same_version_is_installed(fleet)
    a_device_that_the_node_could_not_open_is_named(fleet)
    a_confined_mosquitto_serves_a_prefix(fleet)
    a_revoked_device_is_cut_off(fleet)
    an_uninstall_leaves_only_a_devices_own_data(fleet)


def a_dry_run_changes_nothing(fleet: Fleet) -> None:
    before = fleet.written()
    done = fleet.deploy("--dry-run", status=1)
    assert f"b ({fleet.devices['b'].address}): would start flockopt-node.service" in done.stderr
    assert "--ask-password" in next(line for line in done.stdout.splitlines() if line.startswith("c "))
    assert fleet.written() == before
    assert not (fleet.laptop.home / "fleet.credentials").exists()


def an_unreachable_host_does_not_stop_the_rest(fleet: Fleet) -> None:
    done = fleet.deploy("--ask-password", status=1)
    absent = fleet.inventory["nodes"].pop()["host"]
    failures = [line for line in done.stdout.splitlines() if "FAILED" in line]
    assert len(failures) == 1 and failures[0].startswith(f"d ({absent}): FAILED, unreachable"), done.stdout
    assert all(fleet.node_pids())
    for name, device in fleet.devices.items():
        assert [path.name for path in device.path(f"{NODE_FOLDER}/data").iterdir()] == [f"{name}.csv"]
        assert device.path(f"{NODE_FOLDER}/{AWKWARD}").read_text() == "for every node"
        assert not any("/hacked " in entry for entry in device.written())
        assert "wifi.powersave=2" in device.path(layout.WIFI_SETTING).read_text()
        assert device.path("/run/units/NetworkManager.service.reloaded").exists()
        assert device.path("/run/iw").read_text() == "dev wlan0 set power_save off\n"
        assert device.shell(f"systemctl is-enabled {NODE_SERVICE.unit}") == "enabled\n"
        imported = device.shell(f"{layout.VENV}/bin/python -B -c 'import flockopt_broker as b; print(b)'")
        assert layout.VENV in imported


def systemd_accepts_the_units(fleet: Fleet) -> None:
    # A misspelt setting is only a warning, so the output counts too.
    units = f"{NODE_SERVICE.unit_path} {BROKER_SERVICE.unit_path}"
    assert "flockopt" not in fleet.devices["a"].shell(f"systemd-analyze verify {units} 2>&1")


def secrets_stay_private(fleet: Fleet) -> None:
    holders = "grep -rlF -D skip -f - /changes /run | xargs stat -c '%a %U %n' | sort"
    node = "600 flockopt /changes/etc/flockopt/node/credentials.toml"
    broker = "600 flockopt-broker /changes/etc/flockopt/broker/key.pem"
    # /run holds every command that sshd was given, where quoting would break up the whole password.
    secrets = "\n".join([*fleet.secrets(), PASSWORD.split()[-1]])
    for name, device in fleet.devices.items():
        assert "credentials.toml" in device.path("/run/commands").read_text()
        assert device.shell(holders, secrets).splitlines() == ([node, broker] if name == "a" else [node])


def an_experiment_reaches_the_optimum(fleet: Fleet) -> None:
    (fleet.laptop.home / "experiment.toml").write_text(tomli_w.dumps(EXPERIMENT))
    login = ("--credentials", "fleet.credentials/operator.toml")
    done = fleet.laptop.flockopt("run", "experiment.toml", "--fleet", "--json", "--out", "run", *login)
    assert done.returncode == 0, done.stderr
    rows = np.vstack(list(ROWS.values()))
    optimum = np.linalg.lstsq(np.column_stack([rows[:, :2], np.ones(len(rows))]), rows[:, 2])[0]
    agents = json.loads(done.stdout)["agents"]
    np.testing.assert_allclose([agents[name]["x"] for name in "abc"], [optimum] * 3, atol=1e-8)
    kept = b"".join(path.read_bytes() for path in (fleet.laptop.home / "run").iterdir())
    assert not any(secret.encode() in kept for secret in fleet.secrets())


def new_problem_code_restarts_its_node(fleet: Fleet) -> None:
    a = fleet.devices["a"]
    before = a.pid(NODE_SERVICE)
    (fleet.laptop.home / "problem.py").write_text("# code")
    fleet.inventory["nodes"][0]["files"].append("problem.py")
    fleet.deploy("--only", "a")
    assert a.path(f"{NODE_FOLDER}/problem.py").read_text() == "# code"
    assert a.pid(NODE_SERVICE) not in (before, None)
    # Meanwhile d has left the inventory.
    assert "\nd:" not in a.path(f"{BROKER_SERVICE.settings}/passwords").read_text()


def a_second_deploy_changes_nothing(fleet: Fleet) -> None:
    before = fleet.written(), fleet.node_pids(), fleet.devices["a"].pid(BROKER_SERVICE)
    assert fleet.deploy("--ask-password").stdout.count("no changes") == 3
    assert (fleet.written(), fleet.node_pids(), fleet.devices["a"].pid(BROKER_SERVICE)) == before


def new_code_under_the_same_version_is_installed(fleet: Fleet) -> None:
    b = fleet.devices["b"]
    before = fleet.node_pids()
    (fleet.laptop.packages / "flockopt_broker/added.py").write_text("print('new code')")
    fleet.inventory["files"] = []
    fleet.deploy("--only", "b")
    assert b.shell(f"{layout.VENV}/bin/python -m flockopt_broker.added") == "new code\n"
    assert [path.name for path in b.path(NODE_FOLDER).iterdir()] == ["data"]
    assert [old == new for old, new in zip(before, fleet.node_pids(), strict=True)] == [True, False, True]


def a_device_that_the_node_could_not_open_is_named(fleet: Fleet) -> None:
    fleet.inventory["nodes"][1]["devices"] = ["/dev/i2c-1"]
    assert "has no device /dev/i2c-1" in fleet.deploy("--only", "b", "--dry-run", status=1).stdout
    del fleet.inventory["nodes"][1]["devices"]


def a_confined_mosquitto_serves_a_prefix(fleet: Fleet) -> None:
    a = fleet.devices["a"]
    # The kernel may have no AppArmor, so a wrapper hides what Ubuntu's profile would deny.
    a.shell(f"mkdir -p /etc/apparmor.d && touch /etc/apparmor.d/mosquitto && mv {layout.MOSQUITTO} /opt/real")
    confinement = f'! grep -q {layout.SETTINGS} "$2" && [ -z "${{2##/etc/mosquitto/conf.d/*}}" ]'
    a.write(layout.MOSQUITTO, f'#!/bin/sh\n{confinement} && exec /opt/real "$@"', 0o755)
    fleet.inventory["broker"]["prefix"] = "example.org/lab"
    fleet.deploy("--ask-password")
    assert not a.shell(
        f"find {BROKER_SERVICE.settings} -name '*.pem'; find /etc/mosquitto -name 'flockopt*.conf'"
    )

    def doctor():
        done = fleet.laptop.flockopt("doctor", "--json", "--credentials", "fleet.credentials/operator.toml")
        found = json.loads(done.stdout)
        return [name for name, node in found["nodes"].items() if node["round_trip_ms"]] == [*"abc"] and found

    assert until(doctor, "the nodes to answer")["broker"] == f"mqtts://{a.address}:8883/example.org/lab"


def a_revoked_device_is_cut_off(fleet: Fleet) -> None:
    a, c = fleet.devices["a"], fleet.devices["c"]

    def connections() -> set[str]:
        return {line.split()[2] for line in c.shell("ss -Htn state established dport 8883").splitlines()}

    until(connections, "c to connect", 60)
    live = connections()
    # A deploy that breaks off before the restart must not make the next one think that all is done.
    a.write("/usr/local/bin/systemctl", '#!/bin/sh\n[ $1 != restart ] && exec /usr/bin/systemctl "$@"', 0o755)
    broken = fleet.deploy("--revoke", "c", "--only", "broker", status=1)
    assert "Old passwords may work" in " ".join(broken.stderr.split())
    a.path("/usr/local/bin/systemctl").unlink()
    assert "c: revoked" in fleet.deploy("--only", "c").stdout
    until(lambda: not live & connections(), "c's connections to close", 60)
    stolen = fleet.laptop.home / "stolen.toml"
    stolen.touch(0o600)
    stolen.write_text(c.path(layout.NODE_CREDENTIALS).read_text())
    done = fleet.laptop.flockopt("doctor", "--credentials", stolen)
    assert done.returncode != 0 and "not authorized" in (done.stdout + done.stderr).lower()


def an_uninstall_leaves_only_a_devices_own_data(fleet: Fleet) -> None:
    fleet.deploy("--uninstall", "--ask-password")
    assert not any([*fleet.node_pids(), fleet.devices["a"].pid(BROKER_SERVICE)])
    own = [f"{NODE_FOLDER}{part}" for part in ("", "/data", "/data/c.csv")]
    for name, device in fleet.devices.items():
        left = device.shell("cd /changes; find etc opt var -path '*flockopt*' -printf '/%p\\n'")
        assert left.split() == (own if name == "c" else [])
        assert "flockopt" not in device.shell("cat /etc/passwd /etc/group")
