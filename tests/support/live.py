"""Problems that change from step to step, and their optima from outside our own code."""

import numpy as np

import flockopt as fo

FACTORIES = """
import numpy as np
import flockopt as fo

def mean(agent):
    "The weighted mean of the readings, with weights 1, 2, 3, ..."
    weight, level = agent.index + 1.0, np.atleast_1d(agent.inputs["level"])
    return fo.Agent(fo.Quadratic(weight * np.eye(len(level)), -weight * level))

def placement(agent):
    anchor = agent.inputs["level"]
    cost = fo.Aggregative(
        lambda x, u: 2 * (x[0] - anchor) ** 2 + (x[0] - u[0]) ** 2,
        lambda x, u: 4 * (x - anchor) + 2 * (x - u), lambda x, u: 2 * (u - x),
    )
    return fo.Agent(cost, start=[0.0])

def dispatch(agent):
    "Each generator has a load of its own beside the common one."
    uses = {"power": {"A": [[1.0]], "b": -agent.inputs["level"]}}
    return fo.Agent(fo.Quadratic([[agent.index + 1.0]], [0.0]), fo.Box(0.0, 1e9), uses=uses)

def stiff(agent):
    return fo.Agent(fo.SquaredL2(agent.inputs["level"], center=[agent.index * agent.step]))

def median(agent):
    return fo.Agent(fo.L2(center=[agent.inputs["level"]]))

def counter(agent):
    before = 0.0 if agent.last is None else agent.last[0]
    return fo.Agent(fo.Quadratic([[1.0]], [-(before + agent.step)]))

def root(agent):
    import math
    return fo.Agent(fo.Quadratic([[1.0]], [-math.sqrt(agent.inputs["level"])]))

def slow(agent):
    import time
    time.sleep(0.7 * (agent.step == 3 and agent.index == 1))
    return mean(agent)
"""
DEMAND = 10.0
KINDS = {
    "mean": {"algorithm": {"name": "admm"}},
    "placement": {"algorithm": {"name": "dagt"}},
    "dispatch": {"resources": {"power": {"equal": DEMAND}}},
}


def optimum(kind, levels):
    """Each agent's x, from the level of each agent that is present, by its number."""
    weights, given = np.array([index + 1.0 for index in levels]), np.array([*levels.values()], float)
    if kind == "placement":
        x = (2 * given + given.mean()) / 3
    elif kind == "dispatch":
        x = (DEMAND + given.sum()) / weights / (1 / weights).sum()
    else:
        x = [weights @ given / weights.sum()] * len(given)
    return dict(zip(levels, x, strict=True))


def keys_for(folder, kind, count=3, levels=None, live=None, **keys):
    """`levels` has a row for each step and a column for each agent."""
    (folder / "factories.py").write_text(FACTORIES)
    live = {"inputs": {"level": 0.0}} | (live or {})
    if levels is not None:
        header = ",".join(f"{index}.level" for index in range(count))
        np.savetxt(folder / "levels.csv", levels, "%.17g", ",", header=header, comments="")
        live["table"] = "levels.csv"
    problem = {"kind": "python", "factory": f"factories.py:{kind}", "agents": count}
    return {"folder": str(folder), "problem": problem, "live": live} | KINDS.get(kind, {}) | keys


def experiment(*arguments, **keys):
    return fo.Experiment(**keys_for(*arguments, **keys))


def drifting(steps, count, speed=0.01):
    return 2 + np.arange(count) + np.sin(speed * np.arange(steps)[:, None] + np.arange(count))


def errors(kind, steps):
    """Of each converged decision, from the optimum of the agents that it names."""
    found = []
    for row, column in np.argwhere(steps.converged):
        id = steps.agents[column]
        present = [other for other in steps.agents if other not in steps.missing[id][row]]
        levels = {int(other): steps.inputs[other]["level"][row] for other in present}
        if np.isfinite([*levels.values()]).all():
            found.append(abs(steps.x[id][row, 0] - optimum(kind, levels)[int(id)]))
    return np.array(found)
