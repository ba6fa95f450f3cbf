import numpy as np

import flockopt

HOURS, MOST_KW = 8, 7.4


def charger(agent):
    """x is the power in each coming hour, and then the energy that the car lacks after the first."""
    hours, car = agent.step + np.arange(HOURS), agent.inputs
    is_new = agent.step == car["arrives"] or agent.last is None
    lacks = car["energy"] if is_new else agent.last[-1]
    price = 0.2 + 0.1 * np.cos(hours / 2)
    first, every = np.eye(HOURS + 1)[0], np.r_[np.ones(HOURS), 0]
    costs = [
        flockopt.Linear(np.r_[price, 0]),
        flockopt.SquaredL2(np.r_[np.full(HOURS, 0.01), 0]),
        flockopt.LeastSquares([10 * every], [10 * lacks]),  # Leaving short costs far more than any price.
    ]
    sets = [
        flockopt.Box(np.r_[np.zeros(HOURS), -np.inf], np.r_[MOST_KW * (hours < car["leaves"]), np.inf]),
        flockopt.Affine([first + np.eye(HOURS + 1)[-1]], [lacks]),
    ]
    return flockopt.Agent(costs, sets, uses={"feeder": np.eye(HOURS, HOURS + 1)})
