"""The smooth part of many agents' local problems, with its factorised Hessian."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.agent import Agent
from flockopt.problems.costs import Cost
from flockopt.problems.losses import Classifier, Huber, LeastSquares, Logistic, RowLoss
from flockopt.problems.solvers.linear import EPS, require_dense, root, triangular_inverse
from flockopt.problems.vectors import times

if TYPE_CHECKING:
    from flockopt.problems.problem import Problem


class SmoothPart:
    """For each row, Σ smooth(x) + slope·x + ½ (x − center)ᵀ penalty (x − center), of built-in costs."""

    def __init__(self, kind: "type[Problem]", agents: Sequence[Agent]) -> None:
        self._problem = problem = kind(_smooth_and_alike(agents))
        require_dense(problem.width)
        zeros = np.zeros_like(problem.start)
        self.is_quadratic = all(group.term._quadratic for group in problem._costs)
        self.half = np.zeros((*zeros.shape, problem.width))
        """H, with H Hᵀ the inverse of the Hessian as it was last factorised."""
        self.diagonal = zeros.copy()
        """Of that Hessian."""
        self._penalty = np.empty(0)
        self._constant_hessian = problem.hessian(zeros) if self.is_quadratic else None
        labelled = [group for group in problem._costs if isinstance(group.term, Classifier)]
        self._constant_gross = problem._summed(labelled, "_gross_gradient", zeros)
        self._unlabelled = [group for group in problem._costs if not isinstance(group.term, Classifier)]

    def pose(self, center: Array, slope: Array, penalty: Array) -> bool:
        """Whether the penalty is new, so that the Hessian must be factorised again."""
        self._center, self._slope = center, slope
        if is_new := penalty is not self._penalty:
            self._penalty, self._gross_penalty = penalty, np.abs(penalty)
        return is_new

    def gradient(self, x: Array) -> Array:
        return self._problem.gradient(x) + self._slope + _applied(self._penalty, x - self._center)

    def gross_gradient(self, x: Array) -> Array:
        """The size of the terms that add up to the gradient."""
        gross = self._constant_gross + self._problem._summed(self._unlabelled, "_gross_gradient", x)
        return gross + np.abs(self._slope) + _applied(self._gross_penalty, np.abs(x - self._center))

    def factorise(self, x: Array, rows: Mask, lift: Array | None = None) -> None:
        """`lift` is added to each row's diagonal."""
        at = slice(None) if rows.all() else rows
        hessian = self._problem.hessian(x) if self._constant_hessian is None else self._constant_hessian
        penalty = self._penalty[at]
        matrix = hessian[at] + (penalty if penalty.ndim == 3 else 0.0)
        diagonal = np.einsum("rii->ri", matrix)
        if penalty.ndim == 2:
            diagonal += penalty
        if lift is not None:
            diagonal += lift[at, None]
        self.half[at], self.diagonal[at] = triangular_inverse(root(matrix)), diagonal

    def rounding(self, x: Array, start: Array, gross: Array, compliance: Array) -> Array:
        """The squared Newton decrement below which one more step leaves only rounding.

        `compliance` is how far each variable yields to a unit force. An answer of zero has no size of its
        own, so the start lends it a little.
        """
        size = np.abs(x) + 1e-6 * np.abs(start)
        floor: Array = np.vecdot(self.diagonal, size**2) + np.vecdot(compliance, gross**2)
        return (32 * EPS) ** 2 * floor


def _applied(penalty: Array, x: Array) -> Array:
    return penalty * x if penalty.ndim == 2 else times(penalty, x)


def _smooth_and_alike(agents: Sequence[Agent]) -> list[Agent]:
    """Only their smooth costs. Tables of nearly one length get rows of zeros, so that they stack."""
    lengths = {len(cost.A) for agent in agents for cost in agent.costs if isinstance(cost, RowLoss)}
    padded, longest = {}, 0
    for length in sorted(lengths, reverse=True):
        padded[length] = longest = longest if length < longest <= 1.25 * length else length
    smooth = [copy.copy(agent) for agent in agents]
    for agent in smooth:
        agent.costs, agent.sets = [_padded(cost, padded) for cost in agent.costs if cost.smooth], []
    return smooth


def _padded(cost: Cost, lengths: dict[int, int]) -> Cost:
    """Such rows change the value, but neither the gradient nor the Hessian."""
    if not isinstance(cost, LeastSquares | Huber | Logistic) or not (
        more := lengths[len(cost.A)] - len(cost.A)
    ):
        return cost
    cost = copy.copy(cost)
    cost.A = np.concatenate((cost.A, np.zeros((more, cost.A.shape[1]))))
    cost.b = np.concatenate((cost.b, np.ones(more)))
    return cost
