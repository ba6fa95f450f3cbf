"""Convex costs of one agent's variables."""

import abc
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems import differences
from flockopt.problems.solvers import pieces
from flockopt.problems.terms import Builtin
from flockopt.problems.user_code import returned_numbers
from flockopt.problems.vectors import common_size, dot, non_negative, numbers, times

Curvature = tuple[Array | float, Array | float]
Estimate = Callable[[Array, "np.random.Generator"], ArrayLike]


class Cost(abc.ABC):
    """A convex function of a vector. Subclass it, or use `Function`."""

    size: int | None = None
    """The number of variables, if the cost fixes it."""
    smooth: bool = True
    _quadratic = False
    """Whether the Hessian is the same everywhere."""
    _separable = False
    """Whether it is also diagonal."""
    _in_cvxpy = False

    @abc.abstractmethod
    def value(self, x: Array) -> Array | float: ...

    def gradient(self, x: Array) -> Array:
        """A subgradient; by default, finite differences of `value`."""
        return differences.jacobian(self.value, x).reshape(x.shape)

    def stochastic_gradient(self, x: Array, rng: "np.random.Generator") -> Array:
        """Override it to make the cost stochastic: an unbiased estimate of the gradient, drawn with `rng`.

        The rounds then call it in place of `gradient`, with a generator fixed by the seed, agent and round.
        """
        return self.gradient(x)

    def hessian(self, x: Array) -> Array:
        """A matrix, or its diagonal; by default, finite differences of `gradient`."""
        return self._measured_hessian(self.gradient, x, None)

    def curvature(self) -> Curvature | None:
        """Lower and upper bounds on the smooth part's curvature, or None if they are unknown."""
        return None if self.smooth else (0.0, 0.0)

    def _piece(self) -> pieces.Piece:
        """A non-smooth built-in cost in the solver's form."""
        raise NotImplementedError

    def _has_gradient(self) -> bool:
        return type(self).gradient is not Cost.gradient

    def _is_stochastic(self) -> bool:
        return type(self).stochastic_gradient is not Cost.stochastic_gradient

    def _gross_gradient(self, x: Array) -> Array:
        """The size of the terms that add up to the gradient, which sets its rounding."""
        return np.abs(self.gradient(x))

    def _hessian_diagonal(self, x: Array) -> Array:
        hessian = self.hessian(x)
        return hessian if hessian.ndim == x.ndim else np.einsum("...ii->...i", hessian)

    def _measured_hessian(
        self, gradient: Callable[[Array], Array], x: Array, project: differences.Projector | None
    ) -> Array:
        return differences.hessian(gradient, x, project) if self.smooth else np.zeros(len(x))


class Function(Cost):
    """A cost from Python functions. Without `gradient`, finite differences stand in for it.

    `smoothness` is the gradient's Lipschitz constant; without it an automatic step rests on an estimate.
    With `stochastic_gradient(x, rng)` the rounds take that estimate, and `gradient` serves only to check.
    """

    _estimate: Estimate | None = None

    def __init__(
        self,
        value: Callable[[Array], Array | float],
        gradient: Callable[[Array], ArrayLike] | None = None,
        *,
        smooth: bool = True,
        smoothness: float | None = None,
        stochastic_gradient: Estimate | None = None,
    ) -> None:
        if not (stochastic_gradient is None or callable(stochastic_gradient)):
            raise InputError(
                f"stochastic_gradient: must be a function of x and rng, not {stochastic_gradient!r:.40}"
            )
        self._value, self._gradient, self._smoothness = value, gradient, smoothness
        self.smooth, self._estimate = smooth, stochastic_gradient

    def value(self, x: Array) -> Array | float:
        return self._value(x)

    def gradient(self, x: Array) -> Array:
        return (
            super().gradient(x) if self._gradient is None else returned_numbers(self._gradient(x), "gradient")
        )

    def stochastic_gradient(self, x: Array, rng: "np.random.Generator") -> Array:
        if self._estimate is None:
            return self.gradient(x)
        return returned_numbers(self._estimate(x, rng), "stochastic_gradient")

    def curvature(self) -> Curvature | None:
        return super().curvature() if self._smoothness is None else (0.0, self._smoothness)

    def _has_gradient(self) -> bool:
        return self._gradient is not None or type(self).gradient is not Function.gradient

    def _is_stochastic(self) -> bool:
        return (
            self._estimate is not None or type(self).stochastic_gradient is not Function.stochastic_gradient
        )


class Quadratic(Cost, Builtin):
    """½ xᵀQx + cᵀx."""

    kind = "quadratic"
    _quadratic = True

    def __init__(self, Q: ArrayLike, c: ArrayLike = 0.0) -> None:
        matrix, self.c = numbers("Q", Q, 2), numbers("c", c, 0, 1)
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"Q: must be square, and is {matrix.shape[0]} by {matrix.shape[1]}")
        self.size = common_size(Q=matrix, c=self.c)
        self.Q = (matrix + matrix.T) / 2  # The cost depends on the symmetric part alone.
        self._spectrum = np.linalg.eigvalsh(self.Q)[[0, -1]].astype(np.float64)
        if self._spectrum[0] < -1e-10 * abs(self._spectrum[1]):
            raise InputError(f"Q: has the eigenvalue {self._spectrum[0]:.4g}, so the cost is not convex")
        # A variable in small units can hide its eigenvalue behind the others' rounding.
        if self._spectrum[0] < 1e-12 * self._spectrum[1] and (used := self.Q.diagonal() > 0).any():
            scales = self.Q.diagonal()[used] ** -0.5
            if np.linalg.eigvalsh(self.Q[np.ix_(used, used)] * np.outer(scales, scales))[0] < -1e-6:
                raise InputError("Q: has a negative eigenvalue, so the cost is not convex")

    def value(self, x: Array) -> Array:
        return dot(0.5 * times(self.Q, x) + self.c, x)[..., 0]

    def gradient(self, x: Array) -> Array:
        return times(self.Q, x) + self.c

    def hessian(self, x: Array) -> Array:
        return self.Q

    def _gross_gradient(self, x: Array) -> Array:
        return times(np.abs(self.Q), np.abs(x)) + np.abs(self.c)

    def curvature(self) -> Curvature:
        return np.maximum(self._spectrum[..., 0], 0.0), self._spectrum[..., 1]


class Linear(Cost, Builtin):
    """cᵀx."""

    kind = "linear"
    _quadratic = _separable = True

    def __init__(self, c: ArrayLike) -> None:
        self.c = numbers("c", c, 1)
        self.size = len(self.c)

    def value(self, x: Array) -> Array:
        return dot(self.c, x)[..., 0]

    def gradient(self, x: Array) -> Array:
        return self.c.copy()

    def hessian(self, x: Array) -> Array:
        return np.zeros_like(x)

    def curvature(self) -> Curvature:
        return 0.0, 0.0


class Constant(Cost, Builtin):
    """An amount that no decision changes, such as a generator's cost at no load."""

    kind = "constant"
    _quadratic = _separable = True

    def __init__(self, amount: ArrayLike) -> None:
        self.amount = numbers("amount", amount, 0)

    def value(self, x: Array) -> Array:
        return (self.amount + np.zeros_like(x[..., :1]))[..., 0]

    def gradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def hessian(self, x: Array) -> Array:
        return np.zeros_like(x)

    def curvature(self) -> Curvature:
        return 0.0, 0.0


class L1(Cost, Builtin):
    """Σ weight·|x|."""

    kind = "l1"
    smooth = False

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = non_negative("weight", weight, 0, 1)
        self.size = common_size(weight=self.weight)

    def value(self, x: Array) -> Array:
        return np.asarray((self.weight * np.abs(x)).sum(axis=-1))

    def gradient(self, x: Array) -> Array:
        return self.weight * np.sign(x)

    def _gross_gradient(self, x: Array) -> Array:
        return np.broadcast_to(self.weight, x.shape)

    def _piece(self) -> pieces.Piece:
        return pieces.Rows(None, 0.0, 0.0, self.weight)


class SquaredL2(Cost, Builtin):
    """½ Σ weight·(x − center)²."""

    kind = "squared-l2"
    _quadratic = _separable = True

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self.weight, self.center = non_negative("weight", weight, 0, 1), numbers("center", center, 0, 1)
        self.size = common_size(weight=self.weight, center=self.center)

    def value(self, x: Array) -> Array:
        return 0.5 * dot(self.gradient(x), x - self.center)[..., 0]

    def gradient(self, x: Array) -> Array:
        return self.weight * (x - self.center)

    def hessian(self, x: Array) -> Array:
        return np.broadcast_to(self.weight, x.shape)

    def curvature(self) -> Curvature:
        weight = np.atleast_1d(self.weight)
        return weight.min(axis=-1), weight.max(axis=-1)


class L2(Cost, Builtin):
    """weight·‖x − center‖."""

    kind = "l2"
    smooth = False

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self.weight, self.center = non_negative("weight", weight, 0), numbers("center", center, 0, 1)
        self.size = common_size(center=self.center)

    def value(self, x: Array) -> Array:
        offset = x - self.center
        return (self.weight * np.sqrt(dot(offset, offset)))[..., 0]

    def gradient(self, x: Array) -> Array:
        offset = x - self.center
        length = np.sqrt(dot(offset, offset))
        return offset * (self.weight / np.where(length > 0, length, 1.0))

    def _gross_gradient(self, x: Array) -> Array:
        return np.broadcast_to(self.weight, x.shape)

    def _piece(self) -> pieces.Piece:
        return pieces.Distance(self.center, float(self.weight))
