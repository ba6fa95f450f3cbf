"""The broker's and the nodes' memory while the operator is frozen for a minute, and `attach` after it."""

import contextlib
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from harness import mosquitto, started

import flockopt

EXPERIMENT = """rounds = 1000000000
sample_every = 1
reference = false
algorithm = { name = "gradient-tracking" }
problem = { kind = "random-quadratic", agents = 3, variables = 5000, diagonal = true }
"""
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def megabytes(processes):
    return max(process.memory_info().rss for process in processes) / 1e6


with tempfile.TemporaryDirectory() as folder, mosquitto() as url, contextlib.ExitStack() as stack:
    broker = [child for child in psutil.Process().children(recursive=True) if child.name() == "mosquitto"]
    path, out = Path(folder, "experiment.toml"), Path(folder, "out")
    path.write_text(EXPERIMENT)
    nodes = [stack.enter_context(started("node", "--id", id, "--broker", url, **QUIET)) for id in "012"]
    nodes = [psutil.Process(node.pid) for node in nodes]
    operator = stack.enter_context(started("run", path, "--fleet", "--broker", url, "--out", out, **QUIET))
    stack.callback(operator.kill)
    while not (out / "progress.json").exists() or flockopt.load(out).rounds < 500:
        time.sleep(0.2)
    operator.send_signal(signal.SIGSTOP)
    print(f"before: broker {megabytes(broker):.1f} MB, largest node {megabytes(nodes):.1f} MB", flush=True)
    peaks = np.max([(time.sleep(1) or megabytes(broker), megabytes(nodes)) for _ in range(60)], axis=0)
    print(f"frozen for 60 s: broker {peaks[0]:.1f} MB, largest node {peaks[1]:.1f} MB", flush=True)
    frozen_at = flockopt.load(out).rounds
    with started("attach", out, **QUIET) as attach:
        time.sleep(15)
        attach.send_signal(signal.SIGINT)
        attach.wait()
    result = flockopt.load(out)
    print(f"15 s of attach: broker {megabytes(broker):.1f} MB; from round {frozen_at:,} to {result.rounds:,}")
    print(f"disagreement {result.consensus_error:.1g}")
