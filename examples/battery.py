"""One home's part in battery.toml. Only the home reads its file of demand."""

import cvxpy as cp
import numpy as np

import flockopt

WEAR = 0.2


def home(agent: flockopt.AgentInfo) -> flockopt.Agent:
    demand = np.loadtxt(agent.data)
    taken = cp.Variable(len(demand))
    # Squares make peaks dear, whether the home draws from the grid or feeds it.
    cost = cp.sum_squares(demand - taken) + WEAR * cp.sum_squares(taken)
    so_far = np.tri(len(demand))
    return flockopt.cvxpy_agent(taken, cost, smooth=True, uses={"charge": so_far, "space": -so_far})
