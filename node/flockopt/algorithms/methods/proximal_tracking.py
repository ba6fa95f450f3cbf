"""Proximal tracking (paper 1, section III-C): exact with a constant step, whatever the costs and sets.

    c = Wx − α(Ws − v)        x⁺ = prox at c        v⁺ = (c − x⁺) / α        s⁺ = Ws + v⁺ − v

v is a subgradient of the cost plus the set's indicator at x, and s tracks its mean. Both start at 0.
"""

from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import mix
from flockopt.algorithms.steps import StepContext, rounded
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array
    s: Array
    v: Array


class ProximalTracking(Algorithm[State]):
    name = "proximal-tracking"
    needs = "prox"
    constraints = "any"
    conserved = ("s",)
    non_smooth = True

    def init(self, problem: Problem) -> State:
        return State(problem.start, np.zeros_like(problem.start), np.zeros_like(problem.start))

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z, s_mixed = yield mix(x=state.x, s=state.s)
        center = z - now.step * (s_mixed - state.v)
        x = problem.prox(center, now.step)
        v = (center - x) / now.step
        return State(x, s_mixed + v - state.v, v)

    def safe_step(self, context: StepContext) -> Rate:
        # Any step converges on a fixed graph. Too short a one descends slowly, and too long a one rings:
        # the powers are a fit to the fastest steps on some forty problems.
        smoothness, convexity = context.constants.mean_smoothness, context.constants.convexity
        condition = min(smoothness / convexity, 300) if convexity else 30
        step = 0.3 * condition ** (2 / 3) / smoothness if smoothness else 0.2 * context.scale_step
        return Rate(rounded(step * (1 - context.mixing_rate) ** 0.75 / context.unsteadiness**0.5))
