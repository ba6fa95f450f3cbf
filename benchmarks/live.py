"""What a step of a live run costs: [rounds] [overhead] [memory]. All three by default."""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
from harness import mosquitto, started

import flockopt

HERE = Path(__file__).parent
CASES = [("quadratic", "admm"), ("quadratic", "heavy-ball"), ("logistic", "admm"), ("placement", "dagt")]
CASES += [("dispatch", "admm"), ("lasso", "admm")]


def experiment(factory, method, agents, steps, drift):
    problem = {"kind": "python", "factory": f"live_problems.py:{factory}", "agents": agents}
    return flockopt.Experiment(
        folder=HERE, problem=problem | {"options": {"drift": drift}}, algorithm=method, tolerance=1e-4,
        resources={"power": {"equal": 60}} if factory == "dispatch" else None, live={"steps": steps},
    )  # fmt: skip


def rounds():
    print("| six agents on a ring | cold start | a step, at a drift of 0.001 | of 0.01 |\n|---|---|---|---|")
    for factory, method in CASES:
        runs = [flockopt.simulate(experiment(factory, method, 6, 41, drift)).steps for drift in (0.001, 0.01)]
        assert all(steps.converged.all() for steps in runs)
        warm = " | ".join(f"{steps.rounds[1:, 0].mean():.1f}" for steps in runs)
        print(f"| {factory}, `{method}` | {runs[0].rounds[0, 0]:.0f} | {warm} |", flush=True)


def overhead():
    """The problem stands still, so a step is all overhead: the factory, two rounds and the checks."""
    print("| three processes | ms a step |\n|---|---|")
    for factory, method in CASES:
        result = flockopt.run(experiment(factory, method, 3, 500, 0.0))
        assert result.steps.converged.all() and np.median(result.steps.rounds) == 2
        seconds = max(agent.device["compute_s"] + agent.device["wait_s"] for agent in result.agents.values())
        print(f"| {factory}, `{method}` | {1000 * seconds / 500:.1f} |", flush=True)


def memory(steps=20_000):
    with mosquitto() as url, tempfile.TemporaryDirectory() as out, contextlib.ExitStack() as stack:
        nodes = [
            stack.enter_context(
                started("node", "--id", id, "--broker", url, "--folder", HERE, stderr=subprocess.DEVNULL)
            )
            for id in "012"
        ]
        marks = [steps // 20, steps // 4, steps // 2, steps - 200]

        def watch(progress):
            if marks and progress.round >= marks[0]:
                largest = max(psutil.Process(node.pid).memory_info().rss for node in nodes)
                print(f"step {marks.pop(0):,}: {largest / 1e6:.1f} MB", flush=True)

        drifting = experiment("quadratic", "admm", 3, steps, 1e-4)
        result = flockopt.run(drifting, fleet=True, broker=url, out=out, on_progress=watch)
        print(f"{result.steps.converged.all(axis=1).sum():,} steps converged in {result.seconds:.0f} s")


for part in (rounds, overhead, memory):
    if part.__name__ in (sys.argv[1:] or [part.__name__]):
        part()
