"""tvopt's relaxed ADMM: `python -m peers.tvopt_admm TASK`.

Least squares is its own `LinearRegression`. Its logistic cost loops over the rows and penalises the
intercept, so a vectorised one goes to its Newton solver instead, kept warm. It has no prox of a sum with
kinks or sets, so CVXPY supplies that, compiled once.
"""

import contextlib
import json
import warnings

import numpy as np
from peers.trials import SIZE, TASK, Trial, check_cost, each_penalty, terms
from scipy.special import expit
from tvopt import costs, distributed_solvers, networks, sets

RELAXATION = 0.9
"""As in flockopt's `admm` with a fixed penalty, by which the penalties were found."""


class Logistic(costs.Cost):
    def __init__(self, logistic, ridge=None):
        super().__init__(sets.R(SIZE, 1))
        self.smooth, self._last = 2, 0.0
        self._rows = -np.c_[logistic["b"]] * logistic["A"]
        self._ridge = np.c_[ridge["weight"] if ridge else np.zeros(SIZE)]

    def function(self, x):
        return np.logaddexp(0, self._rows @ x).sum() + (self._ridge * x * x).sum() / 2

    def gradient(self, x):
        return self._rows.T @ expit(self._rows @ x) + self._ridge * x

    def hessian(self, x):
        chances = expit(self._rows @ x)
        return self._rows.T @ (chances * (1 - chances) * self._rows) + np.diag(self._ridge[:, 0])

    def proximal(self, x, penalty=1):
        # Newton's method squares the error, so after a step this short the answer is good to about 1e-8.
        tolerance = 1e-4 * max(np.linalg.norm(self._last), 1e-3)
        self._last = super().proximal(x, penalty=penalty, x_0=self._last, tol=tolerance, c=1e-4, r=0.5)
        return self._last


class Compiled(costs.Cost):
    def __init__(self, agent):
        import cvxpy as cp

        super().__init__(sets.R(SIZE, 1))
        x = self._x = cp.Variable(SIZE)
        self._pull, self._stiffness = cp.Parameter(SIZE), cp.Parameter(nonneg=True)
        forms = {
            "logistic": lambda A, b, weight: cp.sum(cp.logistic(-(np.c_[b] * A) @ x)),
            "hinge": lambda A, b, weight: cp.sum(cp.pos(1 - (np.c_[b] * A) @ x)),
            "least-squares": lambda A, b, weight: cp.quad_form(x, A.T @ A / 2, True) - b @ A @ x + b @ b / 2,
            "squared-l2": lambda weight, center: weight @ cp.square(x) / 2,
            "l1": lambda weight: weight @ cp.abs(x),
            "ball": lambda radius, center: [cp.norm(x) <= radius],
            "box": lambda lower, upper: [x >= lower, x <= upper],
            "halfspace": lambda a, b: [a @ x <= b],
        }
        self._cost = sum(forms[kind](**own) for kind, own in terms(agent, "costs"))
        limits = [limit for kind, own in terms(agent, "sets") for limit in forms[kind](**own)]
        total = self._cost + self._stiffness / 2 * cp.sum_squares(x) - self._pull @ x
        self._problem = cp.Problem(cp.Minimize(total), limits)
        self.proximal(np.zeros((SIZE, 1)))

    def function(self, x):
        self._x.value = x[:, 0]
        return self._cost.value

    def proximal(self, x, penalty=1):
        self._pull.value, self._stiffness.value = x[:, 0] / penalty, 1 / penalty
        # At its default of 1e-8, the solver's own error would keep the agents from 1e-6.
        self._problem.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        return np.c_[self._x.value]


def cost_of(agent):
    kinds, arrays = zip(*terms(agent, "costs"), strict=True)
    if terms(agent, "sets") or kinds not in (("least-squares",), ("logistic",), ("logistic", "squared-l2")):
        return Compiled(agent)
    if kinds == ("least-squares",):
        return costs.LinearRegression(arrays[0]["A"], np.c_[arrays[0]["b"]])
    return Logistic(*arrays)


class Watched(costs.SeparableCost):
    """tvopt's loop has no callback and cannot be resumed, so the last agent's prox ends a trial."""

    def proximal(self, x, penalty, i):
        x = super().proximal(x, penalty=penalty, i=i)
        self.rows[i] = x[:, 0]
        if i == self.N - 1 and self.trial.is_over(self.rows):
            raise StopIteration
        return x


def run(penalty, cap_s):
    cost.rows, cost.trial = np.zeros((agents, SIZE)), Trial(penalty, cap_s)
    with contextlib.suppress(StopIteration):
        problem = {"f": cost, "network": networks.Network(adjacency)}
        distributed_solvers.admm(problem, penalty, RELAXATION, num_iter=1e9)
    return cost.trial


warnings.filterwarnings("ignore", "Solution may be inaccurate")
agents = len(TASK["agents"])
adjacency = np.zeros((agents, agents))
for i, j in TASK["edges"]:
    adjacency[i, j] = adjacency[j, i] = 1
cost = Watched([cost_of(agent) for agent in range(agents)])
for agent, own in enumerate(cost.costs):
    check_cost(agent, own.function)
print(json.dumps(each_penalty(run)))
