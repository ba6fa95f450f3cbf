"""Runs the scripts in peers/, each peer in an environment of its own. They print their result last."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
ENVIRONMENTS = HERE.parent / ".bench"


def disropt(agents, script, *arguments):
    if not shutil.which("mpirun"):
        sys.exit("DISROPT needs Open MPI: apt install openmpi-bin")
    mpirun = ["mpirun", "--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0), "-n", agents]
    local = ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
    # Under `-m mpi4py`, an error in one process ends them all, and does not leave the rest waiting.
    python = [_python("disropt", "disropt==0.1.9", "mpi4py"), "-m", "mpi4py"]
    return _last_line([*mpirun, *local, *python], script, arguments)


def tvopt(script, *arguments):
    return _last_line([_python("tvopt", "tvopt==0.2.7", "cvxpy")], script, arguments)


def _python(name, *packages):
    python, ready = ENVIRONMENTS / name / "bin/python", ENVIRONMENTS / name / "ready"
    if not ready.exists() or ready.read_text().split() != list(packages):
        print(f"Installing {name} in {ENVIRONMENTS / name}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENTS / name], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True, stdout=sys.stderr)
        ready.write_text(" ".join(packages))
    return python


def _last_line(python, script, arguments):
    command = list(map(str, [*python, "-m", f"peers.{script}", *arguments]))
    ran = subprocess.run(command, cwd=HERE, check=True, stdout=subprocess.PIPE, text=True)
    return ran.stdout.splitlines()[-1]
