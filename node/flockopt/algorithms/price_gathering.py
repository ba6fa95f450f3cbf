"""Gathering the `PriceEvidence` of agents that share resources."""

import contextlib

import numpy as np

from flockopt.algorithms.price_problem import PriceProblem
from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.problems.curvature import curvature, pattern, probe
from flockopt.problems.evidence import PriceEvidence
from flockopt.problems.problem import Problem
from flockopt.problems.vectors import times, transposed_times


def gather_priced(
    dual: PriceProblem, x: Array, prices: Array, drag: Array, excursion: Array
) -> PriceEvidence:
    problem, total = dual.primal, dual.totals.total
    matrices = np.abs(problem.uses[0])
    travel = np.abs(x - problem.start)
    # A start that is far off must not make a large error look small.
    travel = np.minimum(travel, np.maximum(np.abs(x), 0.01 * travel))
    # For a variable that ends where it began. The first prices may be far off, and so may its first moves.
    shares = (matrices / np.where(total == 0, np.inf, np.abs(total))[:, None]).max(axis=1) * problem.count
    most = 1e-3 * excursion / np.maximum(1.0, excursion * shares)
    least = np.minimum(1e-6 * excursion, most)
    lengths = np.maximum(np.maximum(travel, least), 1e-4 * np.abs(x))
    slope, bend = np.zeros_like(x), np.zeros_like(x)
    with contextlib.suppress(FlockoptError):  # CVXPY has no gradient of some costs.
        bend = np.nan_to_num(curvature(problem, x, np.where(lengths > 0, lengths, 1e-100), False), posinf=0.0)
        nearby = [x]
        if not all(cost.smooth for agent in problem.agents for cost in agent.costs):
            nearby = [problem.project(x + side * 1e-6 * lengths * pattern(x, 0)) for side in (1, -1)]
        slope = np.nan_to_num(np.abs([problem.gradient(point) for point in nearby]).max(axis=0), posinf=0.0)
    least = np.clip(1e-6 * slope / np.where(bend > 0, bend, np.inf), least, most)
    pull = transposed_times(matrices, np.abs(prices))
    gross = np.maximum(slope, pull)
    # The force that would move a variable by its length; with no curvature or move, that which acts on it.
    force = np.where(
        bend * travel > 0,
        np.maximum(np.clip(pull, 1e-4 * bend * lengths, bend * lengths), 1e-6 * gross),
        gross * (slope > 0),
    )
    # A variable that no cost feels may be tied by the set to others that one does.
    energy = (force * lengths).max(axis=1, keepdims=True)
    force = np.where(force > 0, force, energy / np.where(lengths > 0, lengths, np.inf))
    # Fixed amounts that cancel leave their rounding in the prices, where nothing else gives a size.
    fixed = np.abs(problem.uses[1]) + np.abs(total) / problem.count
    spans = np.divide(fixed[:, :, None], matrices, out=np.full_like(matrices, np.inf), where=matrices > 0)
    force = np.maximum(force, 1e-8 * bend * np.nan_to_num(spans.min(axis=1), posinf=0.0))
    softness = 1 / np.where(force > 0, force, np.inf)
    return PriceEvidence(
        times(matrices, _at_stake(problem, x, np.maximum(np.abs(x), least), pull, bend)),
        (matrices * softness[:, None, :]).max(axis=2),
        np.where(np.isfinite(drag), drag * softness, 1.0).max(axis=1),
        dual.room(x, prices),
        dual.shortfall(),
        lengths,
    )


def _at_stake(problem: Problem, x: Array, sizes: Array, pull: Array, bend: Array) -> Array:
    """How much of each variable its prices decide: not what its set fixes, nor what its cost alone picks."""
    spans = [np.abs(probe(problem, np.asarray, x, sizes * signs)[1]) for signs in (1.0, pattern(x, 0))]
    shift = np.divide(pull, bend, out=np.full_like(x, np.inf), where=bend > 0)
    return np.asarray(np.clip(np.minimum(np.max(spans, axis=0), shift), 1e-7 * sizes, sizes))
