"""`make systemd`: a deploy to Debian with systemd as process 1, in a container on this machine's network.

It needs root, and apt and pip in reach. The bare system is kept in .debian, and each test gets a copy.
"""

import contextlib
import json
import os
import shutil
import signal
import ssl
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import tomli_w

from flockopt_broker.local import free_port
from flockopt_deploy import layout
from flockopt_deploy.layout import BROKER_SERVICE, NODE_SERVICE
from support.cases import ROOT
from support.processes import FLOCKOPT, listening, until

pytestmark = pytest.mark.timeout(1800)

SUITE = os.environ.get("SUITE") or "trixie"
PACKAGES = "systemd-sysv,dbus,openssh-server,python3,python3-smbus2,ca-certificates"
PROBLEM = """
import os
from pathlib import Path

import cvxpy as cp
import numpy as np

import flockopt


def make(info):
    if "INVOCATION_ID" in os.environ:  # Under systemd.
        import smbus2

        assert smbus2.__file__.startswith("/usr/lib/")
        assert Path("/dev/i2c-1").open("r+b", buffering=0).read(1) == b"\\0"
        Path(os.environ["LG_WD"], "pipe").touch()
        assert not os.access(".", os.W_OK) and not os.access("/etc/flockopt/broker/key.pem", os.R_OK)
    x, target = cp.Variable(2), np.loadtxt(f"{info.id}.txt")
    return flockopt.cvxpy_agent(x, cp.sum_squares(x - target), [cp.sum(x) <= 1])
"""


def output(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def bare_debian():
    root = ROOT / ".debian" / SUITE
    if not root.exists():
        source = output("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()[0]
        shutil.rmtree(draft := root.with_suffix(".part"), ignore_errors=True)
        draft.mkdir(parents=True)
        # With mounts of its own, an interrupted debootstrap leaves none behind.
        options = ("--variant=minbase", f"--include={PACKAGES}")
        output("unshare", "--mount", "debootstrap", *options, SUITE, draft, source)
        draft.rename(root)
    return root


class Container:
    def __init__(self, lab):
        self.lab, self.root, self.ssh_port = lab, lab.folder / "root", free_port()
        output("cp", "-a", bare_debian(), self.root)
        output("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", lab.folder / "key")
        index = subprocess.run(
            [sys.executable, "-m", "pip", "config", "get", "global.index-url"], capture_output=True, text=True
        )
        files = {
            "etc/ssh/sshd_config.d/test.conf": f"ListenAddress 127.0.0.1:{self.ssh_port}\n",
            "root/.ssh/authorized_keys": (lab.folder / "key.pub").read_text(),
            # pip finds its packages as it does on this machine.
            "etc/hosts": Path("/etc/hosts").read_text(),
            "etc/pip-ca.pem": Path(ssl.get_default_verify_paths().cafile).read_text(),
            "etc/pip.conf": "[global]\ncert = /etc/pip-ca.pem\n"
            + (index.stdout and f"index-url = {index.stdout}"),
            # The package's own broker, which deploy disables, stays off this machine's port 1883.
            "etc/mosquitto/conf.d/test.conf": f"listener {free_port()} 127.0.0.1\n",
        }
        for name, text in files.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_text(text)

    @contextlib.contextmanager
    def booted(self):
        options = ("--boot", "--register=no", "--keep-unit", "--console=read-only", "--resolv-conf=copy-host")
        nspawn = self.lab.start(
            "systemd-nspawn", *options, "--machine", f"pi{self.ssh_port}", "-D", self.root
        )
        try:
            until(lambda: listening(self.ssh_port) or nspawn.poll() is not None, "sshd")
            assert nspawn.poll() is None, nspawn.output + nspawn.log
            (self._init,) = psutil.Process(nspawn.pid).children()
            yield
        finally:
            if nspawn.poll() is None:
                nspawn.send_signal(signal.SIGTERM)
                nspawn.wait(120)

    def shell(self, script):
        return output("nsenter", "--target", self._init.pid, "--all", "sh", "-ec", script)

    def pid(self, service):
        return int(self.shell(f"systemctl show --value -p MainPID {service.unit}"))


def test_a_deployed_node_solves_a_cvxpy_problem_and_outlives_a_crash_and_a_reboot(lab, monkeypatch):
    pi = Container(lab)
    monkeypatch.setenv("HOME", str(lab.folder))
    monkeypatch.setenv("FLOCKOPT_CREDENTIALS", str(lab.folder / "fleet.credentials/operator.toml"))
    for name, text in {"problem.py": PROBLEM, "pi.1.txt": "3 1", "laptop.txt": "1 1"}.items():
        (lab.folder / name).write_text(text)
    inventory = {
        "packages": ["cvxpy"],
        "system_site_packages": True,
        "groups": ["i2c"],
        "devices": ["/dev/i2c-1"],
        "ssh": {"user": "root", "port": pi.ssh_port, "key": "key"},
        "broker": {"host": "127.0.0.1", "listen": "127.0.0.1", "port": free_port(), "prefix": "lab/one"},
        "nodes": [{"id": "pi.1", "host": "127.0.0.1", "files": ["problem.py", "pi.1.txt"]}],
    }
    (lab.folder / "fleet.toml").write_text(tomli_w.dumps(inventory))
    experiment = lab.experiment(
        rounds=60,
        algorithm={"name": "proximal-tracking", "step": 0.5},
        network={"graph": "line"},
        problem={"kind": "python", "factory": "problem.py:make"},
        agents=[{"id": "pi.1"}, {"id": "laptop"}],
    )

    def flockopt(*arguments):
        return output(*FLOCKOPT, *arguments, cwd=lab.folder)

    def nodes():
        return json.loads(subprocess.run([*FLOCKOPT, "doctor", "--json"], capture_output=True).stdout)[
            "nodes"
        ]

    with pi.booted():
        assert pi.shell("cat /proc/1/comm") == "systemd"
        # A copy of /dev/zero stands in for a sensor.
        pi.shell("groupadd -f i2c; mknod -m 660 /dev/i2c-1 c 1 5; chgrp i2c /dev/i2c-1")
        flockopt("deploy", "fleet.toml")
        print(pi.shell(f"systemctl --version | head -n 1; {layout.MOSQUITTO} -h | head -n 1; python3 -V"))
        assert "no changes" in flockopt("deploy", "fleet.toml")

        lab.flockopt("node", "--id", "laptop")
        result = json.loads(flockopt("run", experiment, "--fleet", "--json", "--wait", "120"))
        # The mean target, (2, 1), projected on x + y <= 1.
        np.testing.assert_allclose(
            [agent["x"] for agent in result["agents"].values()], [[1, 0]] * 2, atol=1e-5
        )
        assert pi.shell("ls /run/flockopt") == "pipe"

        for service in (NODE_SERVICE, BROKER_SERVICE):
            pi.shell(f"kill -9 {(killed := pi.pid(service))}")
            until(lambda: pi.pid(service) not in (0, killed), "systemd to restart it")  # noqa: B023
        until(lambda: "pi.1" in nodes(), "the node to return")

    with pi.booted():
        until(lambda: "pi.1" in nodes(), "the node to start at boot")
        a_broker_that_limits_the_keepalive_is_usable(pi, monkeypatch)
        flockopt("deploy", "fleet.toml", "--uninstall")
        assert not pi.shell("find /etc /opt /var/lib -path '*flockopt*'") and not pi.pid(NODE_SERVICE)


def a_broker_that_limits_the_keepalive_is_usable(pi, monkeypatch):
    """Mosquitto before 2.0.12, as Debian 12 has it, does not enforce the limit."""
    port = free_port()
    (pi.root / "etc/strict.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_keepalive 20\nset_tcp_nodelay true\n"
    )
    pi.shell(f"systemd-run {layout.MOSQUITTO} -c /etc/strict.conf")
    until(lambda: listening(port), "Mosquitto")
    monkeypatch.delenv("FLOCKOPT_CREDENTIALS")
    assert "No problem found" in output(*FLOCKOPT, "doctor", "--broker", f"mqtt://127.0.0.1:{port}")
