"""The rounds that untuned `admm` needs to come within 1e-6 of the optimum on real tables."""

import logging
import statistics
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import flockopt

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.real_tables import MORE, NAMES, real_problem, rounds_to

logging.disable(logging.WARNING)
warnings.simplefilter("ignore")
print("| problem | as written | random links, 30% loss | `converged` at 1e-7 in round | its error |")
print("|---|---|---|---|---|")
main = []
with tempfile.TemporaryDirectory() as folder:
    for name in sys.argv[1:] or [*NAMES, *MORE]:
        plain, optimum = real_problem(name, Path(folder))
        lossy, _ = real_problem(name, Path(folder), lossy=True)
        runs = (plain.replace(tolerance=1e-7), lossy.replace(tolerance=1e-8))
        results = [flockopt.simulate(each.replace(sample_every=1)) for each in runs]
        rounds = [rounds_to(result, optimum, 1e-6) for result in results]
        error = np.abs(results[0].x - optimum).max() / np.abs(optimum).max()
        stopped = results[0].rounds if results[0].status == "converged" else results[0].status
        print(f"| {name} | {rounds[0]} | {rounds[1]} | {stopped} | {error:.0e} |", flush=True)
        main += [rounds[0]] * (name in NAMES)
if not sys.argv[1:]:
    cooling = flockopt.Experiment.from_file(Path(__file__).parents[1] / "examples/district_cooling.toml")
    chain = flockopt.Experiment(
        name="chain-max", problem="chain-max", rounds=2000, reference=False, tolerance=1e-6
    )
    for experiment, optimum, within in ((cooling, 7.195868, 1e-5 * 7.195868), (chain, 0.0, 1e-4)):
        result = flockopt.simulate(experiment.replace(algorithm="admm"))
        off = np.abs(result.metrics["objective"] - optimum) > within
        reached = "never" if off[-1] else int(result.metrics["round"][np.flatnonzero(off)[-1] + 1])
        print(
            f"\n{result.name}: its cost is within {within:.0e} from round {reached}. "
            f"After {result.rounds} rounds ({result.status}), x agrees to {result.consensus_error:.0e}."
        )
if len(main) == len(NAMES):
    print(f"\nThe median of the first {len(main)}, as written, is {statistics.median(main)}.")
