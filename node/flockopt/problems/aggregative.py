"""Costs f(x, u) of an agent's own variables x and the aggregate u, the mean of all agents' φ(x)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.problems import differences
from flockopt.problems.terms import Builtin
from flockopt.problems.vectors import dot, non_negative, numbers

OfBoth = Callable[[Array, Array], ArrayLike]
OfOwn = Callable[[Array], ArrayLike]


class Aggregative:
    """An aggregative cost from Python functions. Agents' x may differ in size; their φ(x) may not.

    `phi` is the identity by default, and `jacobian(x)` has a row for each entry of φ(x).
    Finite differences stand in for any derivative that is left out.
    """

    size: int | None = None
    _project: differences.Projector | None = None
    """On the agent's set, which finite differences in x must not leave."""
    _widths: dict[str, dict[int, float]] | None = None

    def __init__(
        self,
        value: OfBoth,
        gradient_x: OfBoth | None = None,
        gradient_u: OfBoth | None = None,
        phi: OfOwn | None = None,
        jacobian: OfOwn | None = None,
    ) -> None:
        self._value, self._gradient_x, self._gradient_u = value, gradient_x, gradient_u
        self._phi, self._jacobian = phi, jacobian

    def _jacobian_of(self, name: str, function: OfOwn, at: Array) -> Array:
        widths = None if self._widths is None else self._widths.setdefault(name, {})
        return differences.jacobian(
            function, at, project=None if name == "u" else self._project, widths=widths
        )

    def _uses_differences(self) -> bool:
        given = [getattr(self, name, None) for name in ("_gradient_x", "_gradient_u", "_jacobian")]
        return None in given[: 3 if getattr(self, "_phi", None) else 2]

    def value(self, x: Array, u: Array) -> Array:
        return np.asarray(self._value(x, u), float)

    def gradient_x(self, x: Array, u: Array) -> Array:
        if self._gradient_x is None:
            return self._jacobian_of("x", lambda near: self._value(near, u), x).reshape(x.shape)
        return np.array(self._gradient_x(x, u), float, ndmin=1)

    def gradient_u(self, x: Array, u: Array) -> Array:
        if self._gradient_u is None:
            return self._jacobian_of("u", lambda near: self._value(x, near), u).reshape(u.shape)
        return np.array(self._gradient_u(x, u), float, ndmin=1)

    def phi(self, x: Array) -> Array:
        return x if self._phi is None else np.array(self._phi(x), float, ndmin=1)

    def pull_back(self, x: Array, s: Array) -> Array:
        """∇φ(x)ᵀ s."""
        if self._phi is None:
            return s
        matrix = self._jacobian_of("phi", self.phi, x) if self._jacobian is None else self._jacobian(x)
        pulled: Array = s @ np.array(matrix, float, ndmin=2)
        return pulled


class QuadraticAggregative(Aggregative, Builtin):
    """own·‖x‖² + linear·x + constant + cross·x·u + shared·‖u‖², with φ(x) = scale·x."""

    kind = "quadratic-aggregative"

    def __init__(
        self,
        own: ArrayLike,
        linear: ArrayLike,
        constant: ArrayLike = 0.0,
        cross: ArrayLike = 0.0,
        shared: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
    ) -> None:
        self.own, self.shared = non_negative("own", own, 0), non_negative("shared", shared, 0)
        self.linear, self.constant = numbers("linear", linear, 1), numbers("constant", constant, 0)
        self.cross, self.scale = numbers("cross", cross, 0), numbers("scale", scale, 0)
        self.size = len(self.linear)

    def value(self, x: Array, u: Array) -> Array:
        total = dot(self.own * x + self.linear + self.cross * u, x) + self.shared * dot(u, u) + self.constant
        return total[..., 0]

    def gradient_x(self, x: Array, u: Array) -> Array:
        return 2.0 * self.own * x + self.linear + self.cross * u

    def gradient_u(self, x: Array, u: Array) -> Array:
        return self.cross * x + 2.0 * self.shared * u

    def phi(self, x: Array) -> Array:
        return self.scale * x

    def pull_back(self, x: Array, s: Array) -> Array:
        return self.scale * s
