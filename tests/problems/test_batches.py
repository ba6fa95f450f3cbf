"""Which rows a round takes, and what it makes of them."""

import numpy as np
import pytest

import flockopt as fo
from flockopt.problems.batches import Shuffle
from flockopt.problems.stochastic import Draws

RANDOM = np.random.default_rng(0)
ROWS, SIGNS = RANDOM.normal(size=(30, 3)), RANDOM.choice([-1.0, 1.0], 30)
COSTS = {
    "least-squares": lambda **batch: fo.LeastSquares(ROWS, ROWS[:, 0] ** 2, 3.0, **batch),
    "huber": lambda **batch: fo.Huber(ROWS, ROWS[:, 0] ** 2, **batch),
    "logistic": lambda **batch: fo.Logistic(ROWS, SIGNS, **batch),
    "hinge": lambda **batch: fo.Hinge(ROWS, SIGNS, **batch),
    "softmax": lambda **batch: fo.Softmax(ROWS, np.arange(30) % 3, 3, **batch),
}


@pytest.mark.parametrize("kind", COSTS)
def test_the_batches_of_whole_passes_average_to_the_gradient(kind):
    cost = COSTS[kind](batch=7)
    x = np.cos(np.arange(cost.size))
    draws = Draws(fo.Problem([fo.Agent([cost, fo.SquaredL2()])] * 2), seed=3)
    estimates = []
    for number in range(30):
        draws.number = number
        estimates.append(draws.problem.gradient(np.array([x, x])))
    whole = COSTS[kind]().gradient(x) + x
    assert np.mean(estimates, axis=0) == pytest.approx(np.array([whole, whole]))
    assert not np.allclose(estimates[0][0], whole) and not np.allclose(*estimates[0])
    assert draws.problem.value(x[None].repeat(2, 0)) == pytest.approx(COSTS[kind]().value(x) + x @ x / 2)
    own = [cost.stochastic_gradient(x, np.random.default_rng(seed)) + x for seed in range(400)]
    assert (np.abs(np.mean(own, axis=0) - whole) < 4 * np.std(own, axis=0) / 20).all()


def test_each_row_is_equally_likely_in_a_batch_that_spans_two_passes():
    agents = np.c_[np.arange(20_000), np.zeros(20_000, int)]
    counts = np.bincount(Shuffle(0, agents, count=10, batch=4).rows(2).ravel())
    assert counts == pytest.approx(np.full(10, 8000), rel=0.04)


def test_a_batch_depends_on_the_seed_the_agent_and_the_round_alone():
    everyone = Shuffle(5, np.array([[0, 0], [1, 0], [2, 0]]), 50, 8)
    in_turn = [everyone.rows(number)[2].tolist() for number in range(20)]
    alone = Shuffle(5, np.array([[2, 0]]), 50, 8)
    assert [alone.rows(number)[0].tolist() for number in (19, 6, 0)] == [in_turn[19], in_turn[6], in_turn[0]]
    assert Shuffle(6, np.array([[2, 0]]), 50, 8).rows(0)[0].tolist() != in_turn[0]


def test_a_cost_travels_with_its_batch_only_if_it_has_one():
    assert "batch" not in COSTS["logistic"]().to_plain() | COSTS["logistic"](batch=30).to_plain()
    assert fo.Agent(COSTS["softmax"](batch=4).to_plain()).costs[0].batch == 4


@pytest.mark.parametrize("batch", [0, -1, 0.5, "32", True])
def test_a_batch_is_a_whole_number(batch):
    with pytest.raises(fo.InputError, match=r"cost\[0\]: batch: must be a whole number"):
        fo.Agent({"kind": "logistic", "A": ROWS, "b": SIGNS, "batch": batch})
    problem = {"kind": "svm", "data": (ROWS, SIGNS), "agents": 2, "batch": batch}
    with pytest.raises(fo.InputError, match=r"problem\.batch: must be"):
        fo.check(fo.Experiment(problem=problem))
