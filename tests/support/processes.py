"""Real brokers, nodes and commands for tests."""

import contextlib
import itertools
import json
import os
import socket
import subprocess
import sys
import time

import psutil
import pytest
import tomli_w

from flockopt_broker import mosquitto
from flockopt_broker.local import free_port
from support.relay import Relay

FLOCKOPT = [sys.executable, "-m", "flockopt"]


def until(condition, what, timeout=90):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command(subprocess.Popen):
    """A process whose output goes to files, so that it can be read while it runs."""

    def __init__(self, arguments, stem, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            super().__init__([str(word) for word in arguments], stdout=out, stderr=err, **options)

    @property
    def output(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text()

    def says(self, text):
        until(lambda: text in self.log or self.poll() is not None, repr(text))
        assert text in self.log, self.log

    def ends(self, status=0):
        until(lambda: self.poll() is not None, "the command to end", 150)
        assert self.returncode == status, self.log
        assert "Traceback" not in self.log
        return self

    def result(self, status=0):
        return json.loads(self.ends(status).output)

    def descendants(self):
        return psutil.Process(self.pid).children(recursive=True)


class Lab(contextlib.AbstractContextManager):
    def __init__(self, folder):
        self.folder, self.port = folder, None
        self._started, self._numbers = [], itertools.count()
        self._relays = contextlib.ExitStack()

    def __exit__(self, *_):
        for process in reversed(self._started):
            if "COVERAGE_PROCESS_CONFIG" in os.environ:
                process.terminate()  # It saves what it has measured.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(3)
            process.kill()
            process.wait()
        self._relays.close()

    @property
    def url(self):
        return f"mqtt://127.0.0.1:{self.port}"

    def start(self, *arguments, environment=None):
        stem = self.folder / f"process-{next(self._numbers)}"
        self._started.append(Command(arguments, stem, cwd=self.folder, env=os.environ | (environment or {})))
        return self._started[-1]

    def flockopt(self, *arguments, **options):
        return self.start(*FLOCKOPT, *arguments, **options)

    def mosquitto(self, *settings, tuned=True):
        """Started again, it listens on the same port and remembers nothing."""
        if not mosquitto.find():
            pytest.skip("Mosquitto is not installed")
        self.port = self.port or free_port()
        lines = mosquitto.open_config("127.0.0.1", self.port).splitlines()
        own = {setting.split()[0] for setting in settings} | (set() if tuned else {"set_tcp_nodelay"})
        # As root, Mosquitto would change to a user who cannot read the test's files.
        lines = [line for line in lines if line.split()[0] not in own] + [*settings, "user root"]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        broker = self.start(mosquitto.find(), "-c", "mosquitto.conf")
        until(lambda: listening(self.port), "Mosquitto")
        return broker

    def relay(self, kbit=None):
        return self._relays.enter_context(Relay(self.port, kbit))

    def node(self, id, *arguments, via=None):
        return self.flockopt("node", "--id", id, "--broker", (via or self).url, *arguments)

    def experiment(self, name="experiment.toml", **keys):
        (self.folder / name).write_text(tomli_w.dumps(keys))
        return self.folder / name

    def progress(self, out="out"):
        """The state of a run that is under way; empty before it begins."""
        with contextlib.suppress(FileNotFoundError):
            return json.loads((self.folder / out / "progress.json").read_text())
        return {}

    def reach_round(self, k, out="out"):
        return until(lambda: (now := self.progress(out)).get("rounds", -1) >= k and now, f"round {k}")
