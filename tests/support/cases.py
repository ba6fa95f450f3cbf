"""Problems with optima that are computed here, apart from the package."""

import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
ANSWERS = ROOT / "tests/answers"
EXPECTED = json.loads((ANSWERS / "expected.json").read_text())


def quadratics(count, size=3, seed=0):
    random = np.random.RandomState(seed)
    roots = random.standard_normal((count, size, size))
    return np.eye(size) + roots @ roots.transpose(0, 2, 1) / size, 2 * random.standard_normal((count, size))


def quadratic_agents(count, size=3):
    return [
        {"cost": [{"kind": "quadratic", "Q": Q.tolist(), "c": c.tolist()}]}
        for Q, c in zip(*quadratics(count, size), strict=True)
    ]


def quadratic_optimum(count, size=3, among=slice(None)):
    Q, c = quadratics(count, size)
    return np.linalg.solve(Q[among].sum(axis=0), -c[among].sum(axis=0))


def anchors(count):
    return np.random.RandomState(1).uniform(0, 10, (count, 2))


def placement(count):
    return {"kind": "placement", "anchors": anchors(count).tolist(), "weight": 2.0}


def placement_optimum(count, among=slice(None)):
    kept = anchors(count)[among]
    return (2.0 * kept + kept.mean(axis=0)) / 3.0


def smooth_case(algorithm, count, among=slice(None)):
    """An experiment's keys for this algorithm, and the optimum of the agents `among` all."""
    momentum = 0.2 if algorithm in ("heavy-ball", "ugnh", "dagt-hb", "dagt-nes") else 0.0
    keys = {"algorithm": {"name": algorithm, "momentum": momentum}}
    if algorithm.startswith("dagt"):
        return keys | {"problem": placement(count)}, placement_optimum(count, among)
    return keys | {"agents": quadratic_agents(count)}, quadratic_optimum(count, among=among)


def points(result):
    """The finished agents' x, from a Result or from its JSON."""
    agents = result["agents"].values() if isinstance(result, dict) else map(vars, result.agents.values())
    return np.array([agent["x"] for agent in agents if agent["status"] == "finished"])


def error(result, optimum):
    return np.abs(points(result) - optimum).max()
