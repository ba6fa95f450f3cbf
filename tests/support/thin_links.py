"""Problems of many variables for compressed links, with optima in closed form."""

import numpy as np

import flockopt as fo

FOUR_BITS = {"kind": "quantize", "bits": 4}
CENTERS = np.outer([0, 0.1, 9, 10], [1, 0.5])
LOSSY = {"delivery": "best-effort", "loss": 0.2, "deadline_ms": 20_000}


def separable(count, size, units=1.0, offsets=0.0, cost=1.0, **keys):
    """An experiment and its optimum. The agents start at the `offsets`, about one of the `units` from it."""
    draw = np.random.RandomState(0)
    weights, centers = cost * draw.uniform(1, 5, (count, size)), units * draw.randn(count, size)
    start = offsets + np.zeros(size)
    agents = [
        fo.Agent(fo.SquaredL2(w, start + c), start=start) for w, c in zip(weights, centers, strict=True)
    ]
    usual = {"agents": agents, "rounds": 1500, "tolerance": 1e-9, "reference": False}
    return fo.Experiment(**usual | keys), start + np.average(centers, 0, weights)


def quartics():
    """They start where they are flat, so that a chosen step proves too bold."""
    return [
        fo.Agent(
            fo.Function(lambda x, c=c: ((x - c) ** 4).sum(), lambda x, c=c: 4 * (x - c) ** 3), start=c + 0.3
        )
        for c in CENTERS
    ]
