"""The rounds that `push-pull` needs with its chosen step on one-way links, in the simulator and over MQTT."""

import logging
import sys
from pathlib import Path

import flockopt

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.cases import error, quadratic_optimum
from support.one_way import experiment, lossy

CASES = [
    ("ring", 5, "simulate"),
    ("ring", 8, "simulate"),
    ("ring", 8, "run"),
    ("ring", 16, "simulate"),
    ("erdos-renyi", 100, "simulate"),
]

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| graph | agents | engine | step | no loss | 30% | 50% |\n|---|---|---|---|---|---|---|")
    for graph, count, engine in CASES:
        cells, network = [], {"graph": graph, "directed": True}
        for loss in (0.0, 0.3, 0.5):
            case = experiment(count, network=network, links=lossy(loss), rounds=50_000, tolerance=1e-8)
            result = flockopt.run(case, processes=2) if engine == "run" else flockopt.simulate(case)
            rounds = f"{result.rounds:,}" if result.status == "converged" else result.status
            cells.append(f"{rounds}, {error(result, quadratic_optimum(count)):.0e}")
        print(
            f"| {graph} | {count} | `{engine}` | {result.algorithm['step']} | {' | '.join(cells)} |",
            flush=True,
        )
