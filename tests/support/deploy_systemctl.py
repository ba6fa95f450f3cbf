"""Stands in for systemctl on a test host, where systemd is not process 1.

It starts a unit's own ExecStart as the unit's own user on a read-only root, and like systemd it sees
a unit only after a daemon-reload. Enabling is left to the real program. It applies no other
hardening, and restarts nothing by itself.
"""

import configparser
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

STATE = Path("/run/units")
SANDBOX = 'mount -o remount,bind,ro / && exec "$@"'


def running(unit: str) -> int | None:
    path = STATE / f"{unit}.pid"
    return int(path.read_text()) if path.exists() and Path("/proc", path.read_text()).exists() else None


def stop(unit: str) -> None:
    if pid := running(unit):
        os.kill(pid, signal.SIGTERM)
        while running(unit):
            time.sleep(0.01)


def start(unit: str) -> int:
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    parser.read_string((STATE / unit).read_text())
    service = parser["Service"]
    environment = dict(pair.split("=", 1) for pair in shlex.split(service.get("Environment", "")))
    user = ["setpriv", "--reuid", service["User"], "--regid", service["Group"], "--init-groups", "--nnp"]
    command = ["unshare", "--mount", "sh", "-c", SANDBOX, "sh", *user, *shlex.split(service["ExecStart"])]
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices,
        (STATE / f"{unit}.log").open("a") as log,
    ):
        notices.bind(f"\0{unit}")
        notices.settimeout(0.05)
        environment |= {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "NOTIFY_SOCKET": f"@{unit}"}
        process = subprocess.Popen(
            command,
            cwd=service.get("WorkingDirectory"),
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        (STATE / f"{unit}.pid").write_text(str(process.pid))
        while service["Type"] == "notify" and process.poll() is None:
            try:
                if b"READY=1" in notices.recv(1024):
                    break
            except TimeoutError:
                continue
    return process.poll() or 0


def main(verb: str, *arguments: str) -> int:
    unit = arguments[-1] if arguments else ""
    match verb:
        case "daemon-reload":
            for path in Path("/etc/systemd/system").glob("flockopt-*.service"):
                shutil.copy(path, STATE)
        case "is-active":
            return 0 if running(unit) else 3
        case "restart":
            stop(unit)
            return start(unit)
        case "reload":
            (STATE / f"{unit}.reloaded").touch()
        case "enable" | "disable" | "is-enabled":
            if verb == "disable" and "--now" in arguments:
                stop(unit)
            return subprocess.call(["systemctl.real", "--root=/", verb, unit])
        case _:
            sys.exit(f"the stand-in does not know {verb}")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
