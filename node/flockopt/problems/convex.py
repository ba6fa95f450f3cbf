"""Agents whose cost and constraints are written in CVXPY."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import FlockoptError, InputError, require_extra
from flockopt.problems.agent import Agent
from flockopt.problems.costs import Cost
from flockopt.problems.problem import Problem, Prox
from flockopt.problems.sets import Set
from flockopt.problems.solvers.polytope import EmptySetError

_ACCURACY = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def cvxpy_agent(
    variable: Any,
    cost: Any,
    constraints: Sequence[Any] = (),
    start: ArrayLike | None = None,
    *,
    id: str | None = None,
    private: int = 0,
    smooth: bool = False,
) -> Agent:
    """An agent from a CVXPY vector variable, a convex scalar expression of it, and constraints.

    Say `smooth=True` for a differentiable cost, so that an automatic step can be a constant one.
    """
    cp = _cvxpy()
    if not isinstance(variable, cp.Variable) or variable.ndim != 1:
        raise InputError("cvxpy_agent: the variable must be a vector, such as cvxpy.Variable(3)")
    if not isinstance(cost, cp.Expression) or not cost.is_scalar() or not cost.is_convex():
        raise InputError("cvxpy_agent: the cost must be a scalar expression that CVXPY finds convex")
    if any(other is not variable for other in cost.variables()) or any(variable.attributes.values()):
        raise InputError("cvxpy_agent: use one variable, and write attributes such as nonneg as constraints")
    if not all(constraint.is_dcp() for constraint in constraints):
        raise InputError("cvxpy_agent: a constraint is not convex by CVXPY's rules")
    sets = [_Constraints(variable, constraints)] if constraints else []
    agent = Agent(_Expression(variable, cost, smooth), sets, start, id=id, private=private)
    agent._solver = partial(_prox, variable, cost, constraints)
    return agent


def _cvxpy() -> Any:
    require_extra("cvxpy", "lab")
    import cvxpy

    return cvxpy


class _Expression(Cost):
    def __init__(self, variable: Any, expression: Any, smooth: bool) -> None:
        self.variable, self.expression, self.smooth = variable, expression, smooth
        self.size = variable.size
        self._last_id = _cvxpy().lin_ops.lin_utils.get_id()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """CVXPY tells its objects apart by a counter, which starts again in each process."""
        vars(self).update(state)
        counter = _cvxpy().lin_ops.lin_utils.ID_COUNTER
        counter.count = max(counter.count, self._last_id + 1)

    def value(self, x: Array) -> float:
        self.variable.value = x
        return float(np.sum(self.expression.value))

    def gradient(self, x: Array) -> Array:
        self.variable.value = x
        try:
            gradient = self.expression.grad.get(self.variable, np.zeros(len(x)))
        except NotImplementedError:
            gradient = None
        if gradient is None:
            raise FlockoptError("CVXPY has no gradient of this cost here: use a proximal method")
        return np.asarray(gradient.todense() if hasattr(gradient, "todense") else gradient, float).ravel()


class _Constraints(Set):
    def __init__(self, variable: Any, constraints: Sequence[Any]) -> None:
        self.variable, self.constraints = variable, constraints
        self.size = variable.size
        self._nearest: Prox | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_nearest": None}

    def project(self, x: Array) -> Array:
        self.variable.value = x
        if all(c.variables() == [self.variable] and np.max(c.violation()) <= 1e-10 for c in self.constraints):
            return x
        self._nearest = self._nearest or _prox(self.variable, 0.0, self.constraints)
        return self._nearest(x, 1.0)


def _prox(variable: Any, cost: Any, constraints: Sequence[Any]) -> Prox:
    """Parameters let CVXPY compile the problem once."""
    cp = _cvxpy()
    center, step = cp.Parameter(variable.size), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(step * cost + cp.sum_squares(variable - center) / 2), list(constraints))

    def solve(at: Array, length: float) -> Array:
        center.value, step.value = at, float(length)
        _solve(problem)
        return np.array(variable.value)

    return solve


def _solve(problem: Any) -> None:
    with warnings.catch_warnings():
        # Asking for more than Clarabel can give makes it call a good answer inaccurate.
        warnings.simplefilter("ignore")
        problem.solve(solver="CLARABEL", **_ACCURACY)
    if "infeasible" in problem.status:
        raise EmptySetError
    if "optimal" not in problem.status:
        raise FlockoptError(f"CVXPY finds the problem {problem.status}")


def joint_optimum(problem: Problem) -> Array:
    """The central optimum when every agent is written in CVXPY."""
    cp = _cvxpy()
    costs = [agent.costs[0] for agent in problem.agents if agent._solver]
    if len(costs) < len(problem.agents):
        raise FlockoptError("it needs all agents in CVXPY, or none")
    parts = [cost for cost in costs if isinstance(cost, _Expression)]
    sets = [member for agent in problem.agents for member in agent.sets if isinstance(member, _Constraints)]
    constraints = [constraint for member in sets for constraint in member.constraints]
    constraints += [part.variable[: problem.shared] == parts[0].variable[: problem.shared] for part in parts]
    _solve(cp.Problem(cp.Minimize(sum(part.expression for part in parts)), constraints))
    x = np.zeros_like(problem.start)
    for row, part in enumerate(parts):
        x[row, : part.size] = part.variable.value
    return x
