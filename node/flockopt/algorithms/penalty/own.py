"""What an agent's own cost contributes to the metric."""

import contextlib

import numpy as np

from flockopt.algorithms.penalty.metric import diagonal
from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.problems.curvature import curvature, pattern
from flockopt.problems.losses import Hinge
from flockopt.problems.problem import Problem
from flockopt.problems.sets import Affine, Halfspace, Polyhedron
from flockopt.problems.vectors import times, transposed_times


def own_hessian(problem: Problem, x: Array, exchanges: Array, whole: bool) -> Array:
    """Of the smooth costs; for a hinge, the rows near the kink stand in.

    "Near" narrows with the `exchanges` made, until only the rows that the optimum rests on are left.
    """
    blur = np.maximum(0.5 / (1 + (exchanges / 30) ** 2), 1e-3)
    hessian = curvature(problem, x, _lengths(x), whole)
    hessian[~np.isfinite(hessian)] = 0.0
    if whole and hessian.ndim == 2:
        hessian = hessian[:, :, None] * np.eye(problem.width)
    for group in problem._costs:
        if type(hinge := group.term) is Hinge:
            rows, own = group.rows, slice(group.size)
            margins, width = hinge.b * times(hinge.A, x[rows, own]) - 1, blur[rows, None]
            peak = (2 * width) ** -_linearity(diagonal(hessian)[rows, own], hinge)
            weights = peak * hinge.weight / (1 + np.abs(margins) / width) ** 2
            if whole:
                hessian[rows, own, own] += (hinge.A.mT * weights[:, None]) @ hinge.A
            else:
                hessian[rows, own] += transposed_times(hinge.A**2, weights)
    for row in {group.rows for group in problem._costs if isinstance(group.rows, int)}:
        hessian[row] = _definite(hessian[row]) if whole else np.abs(hessian[row])
    return hessian


def _linearity(bend: Array, hinges: Hinge) -> Array:
    """From 0, where the smooth costs count, to 1 for nearly a linear programme, whose kinks must stiffen."""
    kinks = hinges.weight * (hinges.A**2).sum(axis=1)
    both = (bend > 0) & (kinks > 0)
    count = both.sum(axis=1, keepdims=True)
    decades = np.log10(np.divide(kinks, bend, out=np.ones_like(bend), where=both)).sum(axis=1, keepdims=True)
    return np.where(count > 0, np.clip((decades / np.maximum(count, 1) - 3) / 2, 0, 1), 1.0)


def shared_part(hessian: Array, shared: int, damping: Array) -> Array:
    """The curvature in the shared variables, when the private ones follow them."""
    if hessian.ndim == 2:
        return hessian[:, :shared]
    part = hessian[:, :shared, :shared]
    if not (count := damping.shape[1]):
        return part
    private, cross = hessian[:, shared:, shared:], hessian[:, shared:, :shared]
    private = private * (1 + 1e-9 * np.eye(count)) + damping[:, :, None] * np.eye(count)
    return np.array([_definite(matrix) for matrix in part - cross.mT @ np.linalg.solve(private, cross)])


def first_guess(problem: Problem, hessian: Array) -> Array:
    """The stand-in's diagonal. Nothing tells the distance to the optimum yet, so tuning must correct it."""
    x, lengths = problem.start, _lengths(problem.start)
    slope = np.zeros_like(x)
    with contextlib.suppress(FlockoptError):  # CVXPY has no gradient of some costs.
        nearby = [problem.project(x + side * 1e-6 * lengths * pattern(x, 0)) for side in (1, -1)]
        slope = np.nan_to_num(np.abs([problem.gradient(point) for point in nearby]).max(axis=0), posinf=0.0)
    bend = diagonal(hessian)
    energy = np.maximum(slope * lengths, bend * lengths**2).max(axis=1, keepdims=True)
    unfelt = np.where(energy > 0, energy, 1.0) / lengths**2 * _weight_in_sets(problem, lengths)
    return np.where(bend > 0, 0.01 * bend, np.where(slope > 0, slope / lengths, unfelt))


def _weight_in_sets(problem: Problem, lengths: Array) -> Array:
    """How much each variable counts in an agent's linear constraints, which shows its unit; else 1."""
    weights = np.zeros_like(lengths)
    for row, agent in enumerate(problem.agents):
        for member in agent.sets:
            if isinstance(member, Halfspace | Affine | Polyhedron):
                rows = np.atleast_2d(member.a if isinstance(member, Halfspace) else member.A)
                squares = (rows * lengths[row, : member.size]) ** 2
                shares = squares / np.maximum(squares.max(axis=1, keepdims=True), 1e-300)
                weights[row, : member.size] = np.maximum(weights[row, : member.size], shares.max(axis=0))
    return np.where(weights > 0, weights, 1.0)


def _lengths(x: Array) -> Array:
    return np.where(np.abs(x) > 1e-9 * np.abs(x).max(axis=1, keepdims=True), np.abs(x), 1.0)


def _definite(matrix: Array) -> Array:
    """Differences and subtractions leave small negative eigenvalues."""
    roots = np.sqrt(np.abs(matrix.diagonal()))
    scales = np.outer(*[np.where(roots > 0, roots, np.inf)] * 2)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / (2 * scales))
    return np.asarray((vectors * np.abs(values)) @ vectors.T * np.outer(roots, roots))
