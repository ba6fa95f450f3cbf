import numpy as np

import flockopt

PLACES = {"sw": (0, 0), "se": (80, 5), "ne": (90, 60), "nw": (-5, 70)}


def microphone(agent):
    """The squared distance of the source from the line that this microphone hears it on."""
    angle = np.radians(agent.inputs["bearing"])
    across = np.array([np.cos(angle), -np.sin(angle)])
    return flockopt.Agent(flockopt.LeastSquares([across], [across @ PLACES[agent.id]]))
