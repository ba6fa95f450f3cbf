"""A user's cost together with its agent's set, which finite differences must not leave."""

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.problems import differences
from flockopt.problems.costs import Cost, Curvature
from flockopt.problems.user_code import returned_numbers


class Confined(Cost):
    def __init__(self, cost: Cost, project: differences.Projector | None) -> None:
        self.cost, self._project = cost, project
        self._widths: dict[int, float] = {}
        self.size, self.smooth, self.has_gradient = cost.size, cost.smooth, cost._has_gradient()
        self.is_rough = not self.has_gradient
        """Whether its gradient has more error than rounding."""

    def value(self, x: Array) -> Array:
        return _shaped(returned_numbers(self.cost.value(x.copy()), "value"), "value", ())

    def gradient(self, x: Array) -> Array:
        if not self.has_gradient:
            return differences.jacobian(self.value, x, project=self._project, widths=self._widths)
        return _shaped(returned_numbers(self.cost.gradient(x.copy()), "gradient"), "gradient", x.shape)

    def stochastic_gradient(self, x: Array, rng: "np.random.Generator") -> Array:
        name = "stochastic_gradient"
        return _shaped(returned_numbers(self.cost.stochastic_gradient(x.copy(), rng), name), name, x.shape)

    def hessian(self, x: Array) -> Array:
        if type(self.cost).hessian is not Cost.hessian and not self.cost._in_cvxpy:
            return returned_numbers(self.cost.hessian(x.copy()), "hessian")
        return self.cost._measured_hessian(self.gradient, x, self._project)

    def curvature(self) -> Curvature | None:
        return self.cost.curvature()

    def _is_stochastic(self) -> bool:
        return self.cost._is_stochastic()


def _shaped(result: Array, method: str, shape: tuple[int, ...]) -> Array:
    if result.size != (shape[0] if shape else 1):
        raise FlockoptError(f"its {method} has shape {result.shape}, not {shape}")
    return np.asarray(result.reshape(shape))
