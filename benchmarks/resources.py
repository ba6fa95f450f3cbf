"""Shared resources: the time of a round for many cars, and the rounds for the PGLib cases in a folder."""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from harness import medians

import flockopt

CASES = (
    ("24_ieee_rts", False, 600, 1e-5),
    ("73_ieee_rts", False, 600, 1e-5),
    ("30_ieee", True, 1500, 1e-5),
    ("118_ieee", False, 2000, 1e-4),
    ("118_ieee", True, 2000, 1e-4),
)


def experiment(problem, **keys):
    links = {"loss": 0.3, "delivery": "best-effort"}
    return flockopt.Experiment(
        problem=problem, network={"graph": "regular", "degree": 4}, links=links, **keys
    )


def round_ms(cars):
    """Processor time, as the difference between a long run and a short one."""
    seconds = []
    for rounds in (1, 201):
        began = time.process_time()
        flockopt.simulate(experiment({"kind": "charging", "agents": cars}, rounds=rounds, sample_every=1000))
        seconds.append(time.process_time() - began)
    return 1000 * (seconds[1] - seconds[0]) / 200


def dispatched(path, lines, rounds, within, seed):
    """The sampled round from which cost and violation stay within the target, and the last error."""
    problem = {"kind": "dispatch", "data": path, "line_limits": lines}
    result = flockopt.simulate(experiment(problem, rounds=rounds, seed=seed))
    metrics = result.metrics
    missed = [
        metrics[f"violation.{name}"] / np.abs(each.total).min() for name, each in result.resources.items()
    ]
    errors = np.max([np.abs(metrics["gap"] / result.optimum), *missed], axis=0)
    return np.append(metrics["round"], np.inf)[np.flatnonzero(errors > within)[-1] + 1], errors[-1]


if __name__ == "__main__":
    few, many = medians(partial(round_ms, 100), partial(round_ms, 1000), repeats=3)
    print(f"A round takes {few:.1f} ms for 100 cars and {many:.1f} ms for 1,000: {many / few:.1f} times.")
    print(f"For 10,000 it takes {round_ms(10_000):.0f} ms.", flush=True)
    for folder in sys.argv[1:]:
        print("| case | line limits | within | from round | worst error | after |\n" + "|---" * 6 + "|")
        for name, lines, rounds, within in CASES:
            path = Path(folder, f"pglib_opf_case{name}.m")
            reached, errors = zip(
                *(dispatched(path, lines, rounds, within, seed) for seed in range(3)), strict=True
            )
            figures = (
                name,
                lines,
                within,
                ", ".join(f"{k:.0f}" for k in reached),
                f"{max(errors):.0e}",
                rounds,
            )
            print("| " + " | ".join(map(str, figures)) + " |", flush=True)
