"""The softmax cost, against SciPy, differences and the logistic loss."""

import numpy as np
import pytest
from scipy.special import log_softmax

import flockopt as fo
from flockopt.problems.differences import jacobian

RANDOM = np.random.default_rng(0)
ROWS, LABELS, POINTS = (
    RANDOM.normal(size=(2, 9, 4)),
    RANDOM.integers(3, size=(2, 9)),
    RANDOM.normal(size=(2, 12)),
)
COSTS = [fo.Softmax(A, b, 3, weight) for A, b, weight in zip(ROWS, LABELS, (1.0, 2.5), strict=True)]


def test_value_gradient_and_hessian():
    cost, x = COSTS[1], POINTS[1]
    chances = log_softmax(ROWS[1] @ x.reshape(3, 4).T, axis=1)
    assert cost.value(x) == pytest.approx(-2.5 * chances[np.arange(9), LABELS[1]].sum())
    assert cost.gradient(x) == pytest.approx(jacobian(cost.value, x).ravel(), abs=1e-6)
    assert cost.hessian(x) == pytest.approx(jacobian(cost.gradient, x), abs=1e-6)
    assert cost._hessian_diagonal(x) == pytest.approx(cost.hessian(x).diagonal())
    assert np.linalg.eigvalsh(cost.hessian(x))[-1] <= cost.curvature()[1]


def test_a_stack_gives_each_agents_own():
    stacked = fo.Softmax.stack(COSTS)
    for method in ("value", "gradient", "hessian", "_hessian_diagonal", "_gross_gradient"):
        each = [getattr(cost, method)(x) for cost, x in zip(COSTS, POINTS, strict=True)]
        assert getattr(stacked, method)(POINTS) == pytest.approx(np.array(each))
    assert stacked.curvature()[1] == pytest.approx([float(cost.curvature()[1]) for cost in COSTS])


@pytest.mark.filterwarnings("error")
def test_two_classes_are_the_logistic_loss_however_large_the_fit():
    labels, w = LABELS[0] % 2, 1e4 * POINTS[0, :4]
    assert fo.Softmax(ROWS[0], labels, 2).value(np.r_[-w, w] / 2) == pytest.approx(
        fo.Logistic(ROWS[0], 2 * labels - 1).value(w)
    )
    assert np.isfinite(fo.Softmax(ROWS[0], labels, 2).hessian(np.r_[-w, w])).all()


def test_beside_a_cost_in_cvxpy():
    cp = pytest.importorskip("cvxpy")
    x, rounds = cp.Variable(12), {"rounds": 1, "reference": True}
    written = fo.simulate(
        fo.Experiment(agents=[fo.Agent(COSTS[0]), fo.cvxpy_agent(x, cp.sum_squares(x) / 2)], **rounds)
    )
    built_in = fo.simulate(fo.Experiment(agents=[fo.Agent(COSTS[0]), fo.Agent(fo.SquaredL2())], **rounds))
    assert written.optimum == pytest.approx(built_in.optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("labels", "classes", "message"), [([0, 3], 3, "from 0 to 2"), ([0, 0], 1.5, "classes: must")]
)
def test_bad_arguments(labels, classes, message):
    with pytest.raises(fo.InputError, match=message):
        fo.Softmax(np.eye(2), labels, classes)
