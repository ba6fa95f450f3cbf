"""Choosing the method's step size at each step, from sums over the agents, as the costs may have changed."""

import dataclasses
import math
from typing import Any

import numpy as np

from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.steps import StepContext
from flockopt.live.sums import Check, Finding, Sums
from flockopt.problems.constants import constants_of
from flockopt.problems.problem import Problem
from flockopt.problems.traits import traits_of

_MEANS = ("convexity", "mean_smoothness")


def choose_rate(problem: Problem, algorithm: Algorithm[Any], context: StepContext) -> Check:
    """The network's figures are those of `context`, and the costs' are measured."""
    traits, constants, rows = traits_of(problem), constants_of(problem), len(problem.agents)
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
