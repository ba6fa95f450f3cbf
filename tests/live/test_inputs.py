"""Which readings an agent's problem is built from."""

import numpy as np
import pytest

import flockopt as fo
from flockopt.live.inputs import Inputs, Sources


def band(step, inputs, last):
    if inputs["level"] < 0:
        raise fo.InputError("negative")
    return fo.Agent(fo.SquaredL2(center=[inputs["level"]]), fo.Box(inputs["low"], inputs["high"]))


@pytest.fixture
def after():
    """Gives the next step's inputs, after these messages."""
    first = {"level": np.array(20.0), "low": np.array(18.0), "high": np.array(22.0)}
    inputs, steps = Inputs("a", Sources(first), 1.0, band, band(0, first, None)), iter(range(99))

    def step(*messages):
        for name, payload in messages:
            inputs.receive(name, str(payload).encode(), 0.0)
        agent = inputs.take(next(steps), 0.0, lambda built: fo.Problem([built])).agents[0]
        box = agent.sets[0]
        return agent.costs[0].center[0], float(box.lower), float(box.upper), inputs.ignored

    return step


def test_a_reading_that_fits_only_with_a_later_one_is_taken_with_it(after):
    assert after(("low", 24)) == after() == (20, 18, 22, 1)
    assert after(("high", 26)) == (20, 24, 26, 1)


def test_a_bad_reading_takes_no_good_one_with_it(after):
    assert after(("level", -1), ("high", 21)) == (20, 18, 21, 1)
    assert after(("low", 30), ("high", 31)) == (20, 30, 31, 1)
    assert after(("level", 100), ("level", -1)) == (100, 30, 31, 2)


def test_a_number_too_large_to_compute_with_is_ignored(after):
    assert after(("level", 1e160), ("high", 1e308)) == (20, 18, 22, 2)
