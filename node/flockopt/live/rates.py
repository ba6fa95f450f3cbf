"""Choosing the method's step size at each step, from sums over the agents, as the costs may have changed."""

import dataclasses
import math
from typing import Any

import numpy as np

from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.steps import StepContext
from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.live.sums import Check, Finding, Sums
from flockopt.problems.constants import Constants, constants_of
from flockopt.problems.curvature import pattern, probe
from flockopt.problems.problem import Problem
from flockopt.problems.traits import traits_of

_MEANS = ("convexity", "mean_smoothness")


class RateChooser:
    def __init__(self, algorithm: Algorithm[Any], context: StepContext) -> None:
        """The network's figures are those of `context`, and the costs' are measured."""
        self._algorithm, self._context = algorithm, context
        self._constants: Constants | None = None
        self._stiffness = np.zeros(0)

    def choose(self, problem: Problem, before: Rate | None) -> Check:
        """Probing the costs takes long, and a constant step size depends on their curvature alone."""
        stiffness, constants = _stiffness(problem), self._constants
        alike = stiffness.shape == self._stiffness.shape and np.allclose(stiffness, self._stiffness, 1e-6, 0)
        if not (alike and constants and constants.smoothness and before and not before.power):
            self._constants, self._stiffness = constants_of(problem), stiffness
        assert self._constants is not None
        return _choose(problem, self._constants, self._algorithm, self._context)


def _stiffness(problem: Problem) -> Array:
    """How the gradients change along one direction at the start. Any move of the start counts as a change."""
    x = problem.start
    step = 1e-2 * np.maximum(np.abs(x), 1.0) * pattern(x, 0)

    def slopes(near: Array) -> Array:
        if not problem.is_aggregative:
            return problem.gradient(near)
        u = problem.phi(near)
        return np.hstack((problem.gradient_x(near, u), problem.gradient_u(near, u), u))

    try:
        return np.hstack((*probe(problem, slopes, x, step), x))
    except FlockoptError:
        return np.full(1, np.nan)


def _choose(problem: Problem, constants: Constants, algorithm: Algorithm[Any], context: StepContext) -> Check:
    traits, rows = traits_of(problem), len(problem.agents)
    own = {name: value for name, value in vars(constants).items() if isinstance(value, float)}
    fingerprint = int((traits.common_set or "0")[:12], 16)
    flags = [constants.kinked or not traits.smooth, traits.sets_differ, fingerprint, -fingerprint]
    totals = yield Sums(
        [rows * np.array([1.0, *(own[name] for name in _MEANS)])],
        [np.array([*own.values()]), np.array([*flags, -constants.convexity], float)],
    )

    count, *sums = totals.added[0].tolist()
    merged: dict[str, Any] = dict(zip(own, totals.largest[0].tolist(), strict=True))
    kinked, unlike, highest, lowest, flattest = totals.largest[1].tolist()
    if problem.coupling.shares_x:
        merged |= {name: total / count for name, total in zip(_MEANS, sums, strict=True)}
    else:
        slope = merged["phi_slope"]
        feedback = max(merged["feedback"], slope * (2 * merged["cross"] + merged["shared"] * slope))
        merged |= {"convexity": -flattest, "feedback": feedback}
    if not all(map(math.isfinite, merged.values())):
        return Finding()
    common = None if unlike or highest != -lowest else traits.common_set
    traits = dataclasses.replace(traits, smooth=not kinked, common_set=common)
    context = dataclasses.replace(context, traits=traits, constants=dataclasses.replace(constants, **merged))
    return Finding(rate=algorithm.safe_step(context))
