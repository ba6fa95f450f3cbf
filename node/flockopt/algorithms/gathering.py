"""Gathering an agent's `Evidence`, from its problem and its `History`."""

from functools import partial

import numpy as np

from flockopt.algorithms.history import History
from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.problems.curvature import MOST_DIFFERENCED, curvature, is_affordable, pattern, probe
from flockopt.problems.evidence import AggregateEvidence, Evidence
from flockopt.problems.noise import hinge_curvature, unrepeatable, without_noise
from flockopt.problems.problem import Problem
from flockopt.problems.stochastic import is_smooth_and_stochastic, is_stochastic, with_costs
from flockopt.problems.vectors import times

_MOST_VARIABLES = 500
"""Whose Hessian is 2 MB."""


def gather(
    problem: Problem, history: History, x: Array, agreed: Array, step: Array | float, rounds: int = 0
) -> Evidence:
    """Stochastic costs give theirs from all their data, or else from about as many draws as `rounds`."""
    if unrepeatable(without_noise(problem, 1), x, share=1e-5):
        raise FlockoptError("noise would pass for curvature")
    if stochastic := any(map(is_stochastic, problem._costs)):
        draws = int(np.clip(rounds, 64, 1024)) if problem.width <= MOST_DIFFERENCED else 64
        problem = without_noise(problem, draws)
    lengths = np.maximum(np.maximum(np.abs(x - problem.start), history.excursion), 1e-4 * np.abs(x))
    lengths = np.where(lengths > 0, lengths, 1e-100)
    shares_x, seen = problem.coupling.shares_x, history.observed
    gradient = problem.gradient if shares_x else partial(problem.gradient_x, u=agreed)
    solves = seen is not None and seen.solves
    slope = seen.slope if seen is not None and solves else gradient(x)
    versions = [[x, slope, *_normal(problem, x, 0.0 if seen is None else seen.push, step)]] * 2
    if seen is not None:
        point, mean, push, known = history.means()
        # A smooth cost's gradient at x is exact, and so better than any mean.
        averaged = known & [[solves or not all(cost.smooth for cost in a.costs)] for a in problem.agents]
        if stochastic:
            mean = mean + with_costs(problem, filter(is_smooth_and_stochastic, problem._costs)).gradient(
                np.where(averaged, point, x)
            )
        if not shares_x:
            mean = mean + slope - problem.gradient(x)
        normal = _normal(problem, x, 3 * step * push, 3 * step)
        versions[1] = [np.where(averaged, point, x), np.where(averaged, mean, slope), *normal]
    bend = smooth_bend = curvature(problem, x, lengths, is_affordable(problem, _MOST_VARIABLES))
    bend = bend + hinge_curvature(problem, x, whole=bend.ndim == 3) if stochastic else bend
    aggregate = None
    if not shares_x:
        own, aggregate = _aggregate(problem, x, agreed, lengths, whole=bend.ndim == 3)
        bend = bend + own
    try:
        nearby = [problem.project(x + side * 1e-6 * lengths * pattern(x, 0)) for side in (1, -1)]
        gradients = [gradient(point) for point in (x, *nearby)]
    except FlockoptError:
        if not solves:
            raise
        gradients = [slope, 0 * slope]  # CVXPY has no gradient of some costs.
    steepness = np.abs(gradients).max(axis=0)
    if stochastic:
        # Their excess cost counts the play. After a long way, curvature alone would pass for a kink.
        bent = partial(times if smooth_bend.ndim == 3 else np.multiply, smooth_bend)
        gradients = [each - bent(point - x) for each, point in zip(gradients, (x, *nearby), strict=True)]
    play = np.ptp([*gradients, *(v[1] for v in versions)], axis=0)
    shortfall = seen.shortfall() if seen is not None and solves else np.zeros(len(x))
    point, slope, normal_, slack = (np.stack(pair, axis=1) for pair in zip(*versions, strict=True))
    return Evidence(
        point,
        slope,
        normal_,
        slack,
        bend,
        steepness,
        play,
        problem.start,
        history.excursion,
        shortfall,
        aggregate,
    )


def _normal(problem: Problem, x: Array, push: Array | float, step: Array | float) -> list[Array]:
    """What the set takes away from this push at x now, for each unit of step, and how far from x."""
    if not np.any(push):
        return [np.zeros_like(x), np.zeros_like(x)]
    landed = problem.project(x + push)
    taken = x + push - landed
    return [taken / step, np.abs(landed - x) * taken.any(axis=1, keepdims=True)]


def _aggregate(
    problem: Problem, x: Array, u: Array, lengths: Array, whole: bool
) -> tuple[Array, AggregateEvidence]:
    """The curvature of the aggregative cost in x, and the rest of its derivatives."""

    def coupled(near: Array) -> Array:
        return problem.gradient_x(near, u) - problem.gradient(near)

    steps = 1e-4 * lengths * (np.eye(x.shape[1])[:, None] if whole else pattern(x, 0)[None, None])
    probes = [probe(problem, coupled, x, step) for step in steps]
    if whole:
        own = np.stack([_ratio(rise, run[:, [j]]) for j, (rise, run) in enumerate(probes)], axis=2)
    else:
        own = np.abs(_ratio(*probes[0]))
    units = np.eye(u.shape[1])[:, None] * np.ones_like(u)
    jacobian = np.stack([problem.pull_back(x, unit) for unit in units], axis=1)
    widths = 1e-4 * np.maximum((np.abs(jacobian) * lengths[:, None]).sum(axis=2), 1e-4 * np.abs(u))
    cross, bend = (
        np.stack(
            [_ratio(of(x, u + widths * unit) - of(x, u - widths * unit), 2 * widths[:, [j]])
             for j, unit in enumerate(units)], axis=2,
        )
        for of in (problem.gradient_x, problem.gradient_u)
    )  # fmt: skip
    return own, AggregateEvidence(problem.phi(x), jacobian, problem.gradient_u(x, u), cross, bend)


def _ratio(rise: Array, run: Array) -> Array:
    return rise / np.where(run == 0, np.inf, run)
