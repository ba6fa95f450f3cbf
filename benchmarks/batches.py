"""Mini-batches on real tables against the optimum, and what they save on a large table."""

import logging
import sys
import time
from pathlib import Path

import numpy as np

import flockopt as fo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.batch_tables import TABLES, fitted


def speed(count=400_000, features=30):
    random = np.random.default_rng(0)
    rows = random.normal(size=(count, features))
    labels = np.sign(rows @ random.normal(size=features) / 4 + random.logistic(size=count))
    for name, batch, keys in (
        ("all rows", None, {}),
        ("batch 32", 32, {}),
        ("batch 32, sample_every 1000", 32, {"sample_every": 1000}),
    ):
        agents = [fo.Agent(fo.Logistic(rows[i::4], labels[i::4], batch=batch)) for i in range(4)]
        marks = []
        experiment = fo.Experiment(agents=agents, **keys)
        result = fo.simulate(experiment, on_progress=lambda _, marks=marks: marks.append(time.process_time()))
        each = (time.process_time() - marks[0]) / result.rounds
        print(f"{name}: {1000 * each:.2f} ms of processor time a round, and a cost of {result.objective:.6g}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| table | columns | cost above the optimum | score | the optimum's | warns |")
    print("|---" * 6 + "|")
    for name in sys.argv[1:] or TABLES:
        for standardize in (True, False):
            result, cost, least, score, best_score = fitted(name, standardize)
            warns = any("far from" in warning for warning in result.warnings)
            print(
                f"| {name} | {'standardised' if standardize else 'raw'} | {cost / least - 1:.3%} "
                f"| {score:.3f} | {best_score:.3f} | {'yes' if warns else 'no'} |"
            )
    speed()
