"""What the peers' ADMM scripts share: the task that answer.py wrote, and a timed trial of each penalty."""

import pickle
import sys
import time
from pathlib import Path

import numpy as np

TASK = pickle.loads(Path(sys.argv[1]).read_bytes())
OPTIMUM = np.array(TASK["optimum"])
SIZE = len(OPTIMUM)


def terms(agent, key):
    """Each cost's or set's kind, and its arrays."""
    return [
        (term["kind"], {name: np.array(value) for name, value in term.items() if name != "kind"})
        for term in TASK["agents"][agent][key]
    ]


def check_cost(agent, cost):
    """So that a peer which does not arrive was not given another problem."""
    found, expected = np.asarray(cost(np.c_[TASK["probe"]])).item(), TASK["agents"][agent]["value"]
    assert abs(found - expected) <= 1e-8 * abs(expected), f"agent {agent}'s cost is {found}, not {expected}"


class Trial:
    def __init__(self, penalty, cap_s):
        self.result = {"penalty": penalty, "rounds": 0}
        self._cap_s, self._began = cap_s, time.perf_counter()

    def is_over(self, x, largest=lambda figures: figures):
        """Called after each round with the agents' rows. It is enough for a peer to arrive once."""
        error = np.nan_to_num(np.abs(x - OPTIMUM).max() / np.abs(OPTIMUM).max(), nan=np.inf)
        error, seconds = largest(np.array([error, time.perf_counter() - self._began]))
        self.result.update(rounds=self.result["rounds"] + 1, error=error, seconds=seconds)
        return error <= TASK["within"] or seconds >= self._cap_s


def each_penalty(run):
    """`run` takes a penalty and a cap, and gives its trial. No trial goes on beyond the best time so far."""
    results, cap_s = [], TASK["cap_s"]
    for penalty in TASK["penalties"]:
        results.append(run(float(penalty), cap_s).result)
        cap_s = min(cap_s, results[-1]["seconds"])
    return results
