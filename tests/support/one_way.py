"""Experiments on one-way links."""

import flockopt as fo
from support.cases import quadratic_agents

RING = {"graph": "ring", "directed": True}
# It stays strongly connected without agent 4, and not without agent 0.
CHORDS = {"graph": [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0], [3, 0], [2, 1]], "directed": True}


def lossy(loss, **keys):
    return {"delivery": "best-effort", "loss": loss, "deadline_ms": 2000} | keys


def event(k, action, agent):
    return {"round": k, "action": action, "agent": agent}


def experiment(count=5, **keys):
    usual = {"agents": quadratic_agents(count), "algorithm": "push-pull", "network": RING, "rounds": 4000}
    return fo.Experiment(**usual | {"tolerance": 1e-10, "reference": False} | keys)
