"""The costs that flockopt and every baseline are given. The peers' environments import this too."""

import numpy as np

VARIABLES = 21
STEP = 0.005


def quadratics(agents):
    random = np.random.RandomState(0)
    roots = random.standard_normal((agents, VARIABLES, VARIABLES))
    Q = np.eye(VARIABLES) + roots @ roots.transpose(0, 2, 1) / VARIABLES
    return Q, random.standard_normal((agents, VARIABLES))


def logistic_rows(agents):
    random = np.random.RandomState(0)
    return random.standard_normal((agents, 20, VARIABLES)), random.choice([-1.0, 1.0], (agents, 20))


def ring_neighbours(agent, agents):
    return sorted({(agent - 1) % agents, (agent + 1) % agents})


def degree_four(agents):
    return [[i, (i + hop) % agents] for i in range(agents) for hop in (1, 2)]


def random_degree_four(agents):
    """Two rings, one in random order. Methods converge on it in rounds that hardly grow with the agents."""
    random = np.random.RandomState(0)
    while True:
        rings = (np.arange(agents), random.permutation(agents))
        edges = {tuple(sorted(pair)) for ring in rings for pair in np.c_[ring, np.roll(ring, 1)].tolist()}
        if len(edges) == 2 * agents:
            return sorted(map(list, edges))
