"""What the benchmarks share: a broker, the workload as an experiment, and a table's rows."""

import contextlib
import logging
import subprocess
import sys

import numpy as np
import workload

import flockopt

FLOCKOPT = [sys.executable, "-m", "flockopt"]
logging.disable(logging.WARNING)


@contextlib.contextmanager
def started(*arguments, **options):
    process = subprocess.Popen([*FLOCKOPT, *arguments], **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextlib.contextmanager
def mosquitto():
    """Yields the URL of a tuned Mosquitto."""
    with started("broker", "--kind", "mosquitto", "--port", "0", stderr=subprocess.PIPE, text=True) as broker:
        line = broker.stderr.readline()
        if "listening" not in line:
            sys.exit(line)
        yield line.split()[-1]


def tracking(agents, rounds, cost="quadratic", **keys):
    make, data = (
        (flockopt.Quadratic, workload.quadratics)
        if cost == "quadratic"
        else (flockopt.Logistic, workload.logistic_rows)
    )
    return flockopt.Experiment(
        agents=[flockopt.Agent(make(*own)) for own in zip(*data(agents), strict=True)],
        algorithm={"name": "gradient-tracking", "step": workload.STEP},
        rounds=rounds,
        **keys,
    )


def medians(*measures, repeats=5):
    """The measures take turns, so that a change in the machine's load touches all alike."""
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [np.median(column, axis=0) for column in zip(*rounds, strict=True)]


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def show(work, ours, baseline, theirs, at_least=None, at_most=None):
    ratio = ours / theirs
    met = ratio >= at_least if at_least else ratio <= at_most if at_most else None
    target = (
        ""
        if met is None
        else f"{'≥' if at_least else '≤'} {at_least or at_most} {'met' if met else 'MISSED'}"
    )
    figures = [figure(value) for value in (ours, theirs, ratio)]
    print(f"| {work} | {figures[0]} | {baseline} | {figures[1]} | {figures[2]} | {target} |", flush=True)
