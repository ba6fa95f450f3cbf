"""Seconds until every agent is within 1e-6 of the optimum on real tables: untuned `admm`, and tuned peers.

DISROPT has a process for each agent, so it meets flockopt over MQTT. tvopt has one, and meets the simulator.
"""

import json
import os
import pickle
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import figure, medians
from peer_environments import disropt, tvopt

import flockopt
from flockopt.experiment.resolve import ResolvedExperiment

sys.path.append(str(Path(__file__).parents[1] / "tests"))

HEADER = (
    "| seconds to 1e-6 | engine | rounds | flockopt | with start-up | peer | its seconds | ratio | target |"
)
WITHIN, TARGET = 1e-6, 10
CAP_IN_OURS, LEAST_CAP_S = 10.5, 1.5
"""For each penalty. BENCH_CAP_S sets the seconds instead."""
# The best scalar penalties, to half a decade, after 1,000 rounds of `admm` with a fixed `penalty`.
PENALTIES = {
    "tumours-raw": 1, "tumours-sorted": 1, "tumours-svm": 3, "salaries-lasso": 1000, "defaults-raw": 100,
    "concrete-raw": 1000, "wisconsin": 10,
}  # fmt: skip
FACTORS = (1, 0.3, 3, 0.1, 10)
# The peers' methods need a fixed graph, so Wisconsin's alternating links are all up for everyone.
RING = {"network.phases": None, "network.schedule": "static", "network.graph": "ring"}


def answer(url):
    """BENCH_PROBLEMS may name some of the problems."""
    from support.real_tables import real_problem, rounds_to

    with tempfile.TemporaryDirectory() as folder:
        for name in os.environ.get("BENCH_PROBLEMS", "").split() or PENALTIES:
            with warnings.catch_warnings(action="ignore"):
                experiment, optimum = real_problem(name, Path(folder))
            experiment = experiment.replace(RING)
            rounds = rounds_to(flockopt.simulate(experiment.replace(sample_every=1)), optimum, WITHIN)
            experiment = experiment.replace(rounds=rounds)
            task = task_of(experiment, optimum, [PENALTIES[name] * factor for factor in FACTORS])
            for engine, run, repeats, peer, run_peer in (
                ("simulator", flockopt.simulate, 5, "tvopt", partial(tvopt, "tvopt_admm")),
                ("MQTT", partial(flockopt.run, broker=url), 1, "DISROPT",
                 partial(disropt, len(task["agents"]), "disropt_admm")),
            ):  # fmt: skip
                ours, whole = medians(partial(seconds, run, experiment, optimum), repeats=repeats)[0]
                cap_s = float(os.environ.get("BENCH_CAP_S", max(CAP_IN_OURS * ours, LEAST_CAP_S)))
                Path(folder, "task").write_bytes(pickle.dumps(task | {"cap_s": cap_s}))
                theirs = judged(json.loads(run_peer(Path(folder, "task"))), ours, cap_s)
                cells = (name, engine, rounds, figure(ours), figure(whole), peer, theirs)
                print("|", " | ".join(map(str, cells)), "|", flush=True)


def seconds(run, experiment, optimum):
    """In the rounds, as for the peers; and in the whole call, with the table, processes and verdict."""
    began = time.perf_counter()
    result = run(experiment)
    whole = time.perf_counter() - began
    error = np.abs([agent.x - optimum for agent in result.agents.values()]).max() / np.abs(optimum).max()
    assert error <= WITHIN, f"{result.name} is {error:.1e} off: {result.message}"
    return result.seconds, whole


def task_of(experiment, optimum, penalties):
    """The agents as plain lists, with their costs at one point, by which a peer checks its set-up."""
    resolved = ResolvedExperiment(experiment)
    probe = optimum * np.random.RandomState(0).uniform(0.9, 1.1, len(optimum))

    def plain(terms):
        return [{key: np.asarray(v).tolist() for key, v in term.to_plain().items()} for term in terms]

    values = resolved.problem.value(np.tile(probe, (len(resolved.agents), 1))).tolist()
    return {
        "agents": [
            {"costs": plain(agent.costs), "sets": plain(agent.sets), "value": value}
            for agent, value in zip(resolved.agents, values, strict=True)
        ],
        "edges": resolved.network.edges.tolist(),
        "optimum": optimum.tolist(),
        "probe": probe.tolist(),
        "within": WITHIN,
        "penalties": penalties,
    }


def judged(trials, ours, cap_s):
    """The cells for the peer's best trial: the quickest that arrived, or else the one that came nearest."""
    best = min(trials, key=lambda t: (False, t["seconds"]) if t["error"] <= WITHIN else (True, t["error"]))
    how = f"{best['rounds']:,} rounds, ρ = {best['penalty']:g}"
    if best["error"] <= WITHIN:
        ratio = best["seconds"] / ours
        verdict = "met" if ratio >= TARGET else "MISSED"
        return f"{figure(best['seconds'])} ({how}) | {figure(ratio)} | ≥ {TARGET} {verdict}"
    verdict = "met" if cap_s / ours >= TARGET else "undecided"
    return (
        f"> {figure(cap_s)} ({best['error']:.0e} off after {how}) | > {figure(cap_s / ours)} "
        f"| ≥ {TARGET} {verdict}"
    )
