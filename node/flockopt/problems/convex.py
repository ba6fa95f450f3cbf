"""Agents whose cost and constraints are written in CVXPY."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import FlockoptError, InputError, require_extra
from flockopt.problems import differences
from flockopt.problems.agent import Agent
from flockopt.problems.costs import Cost
from flockopt.problems.sets import Set
from flockopt.problems.solvers.projection import solved_projector


def cvxpy_agent(
    variable: Any,
    cost: Any,
    constraints: Sequence[Any] = (),
    start: ArrayLike | None = None,
    *,
    id: str | None = None,
    private: int = 0,
    smooth: bool = False,
    uses: Mapping[str, Any] | None = None,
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
    return Agent(_Expression(variable, cost, smooth), sets, start, id=id, private=private, uses=uses)


def _cvxpy() -> Any:
    require_extra("cvxpy", "lab")
    import cvxpy

    return cvxpy


class _Expression(Cost):
    _in_cvxpy = True

    def __init__(self, variable: Any, expression: Any, smooth: bool) -> None:
        self.variable, self.expression, self.smooth = variable, expression, smooth
        self.size = variable.size
        self._hessian: Array | None = None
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

    def _measured_hessian(
        self, gradient: Callable[[Array], Array], x: Array, project: differences.Projector | None
    ) -> Array:
        if self.expression.is_pwl():
            return np.zeros(len(x))
        if self._hessian is not None:
            return self._hessian

        def where_known(point: Array) -> Array:
            try:
                return gradient(point)
            except FlockoptError:
                return np.full(len(x), np.nan)

        # CVXPY answers outside an expression's domain too, so its slow projection is not needed.
        hessian = differences.hessian(where_known, x)
        if self.expression.is_quadratic() and _cvxpy().huber not in self.expression.atoms():
            self._hessian = hessian
        return hessian


class _Constraints(Set):
    _in_cvxpy = True

    def __init__(self, variable: Any, constraints: Sequence[Any]) -> None:
        self.variable, self.constraints = variable, constraints
        self.size = variable.size
        self._nearest: differences.Projector | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_nearest": None}

    def project(self, x: Array) -> Array:
        self.variable.value = x
        if all(c.variables() == [self.variable] and np.max(c.violation()) <= 0 for c in self.constraints):
            return x
        self._nearest = self._nearest or solved_projector([self], len(x))
        return self._nearest(x)
