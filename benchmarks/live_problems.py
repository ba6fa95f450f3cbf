"""Factories for benchmarks/live.py. Each agent's data turn by `drift` radians a step."""

import numpy as np

import flockopt


def _wave(agent, drift, size):
    return np.sin(drift * agent.step + agent.index + np.arange(size))


def quadratic(agent, drift):
    root = np.random.default_rng(agent.index).normal(size=(20, 10))
    return flockopt.Agent(flockopt.Quadratic(root.T @ root / 20, _wave(agent, drift, 10)))


def logistic(agent, drift):
    draw = np.random.default_rng(agent.index)
    rows = draw.normal(size=(40, 5)) + _wave(agent, drift, 5)
    return flockopt.Agent(flockopt.Logistic(rows, np.sign(draw.normal(size=40))))


def placement(agent, drift):
    anchor = 5 * _wave(agent, drift, 2)
    cost = flockopt.Aggregative(
        lambda x, u: (x - anchor) @ (x - anchor) + (x - u) @ (x - u),
        lambda x, u: 2 * (x - anchor) + 2 * (x - u),
        lambda x, u: 2 * (u - x),
    )
    return flockopt.Agent(cost, start=[0, 0])


def dispatch(agent, drift):
    cost = flockopt.Quadratic([[0.1 * (agent.index + 1)]], [2.0])
    uses = {"power": {"A": [[1.0]], "b": -5 * _wave(agent, drift, 1)}}
    return flockopt.Agent(cost, flockopt.Box(0.0, 30.0), uses=uses)


def lasso(agent, drift):
    rows = np.random.default_rng(agent.index).normal(size=(4, 6))
    return flockopt.Agent([flockopt.LeastSquares(rows, 3 * _wave(agent, drift, 4)), flockopt.L1(0.5)])
