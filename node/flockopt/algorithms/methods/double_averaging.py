"""The subgradient method with double averaging, after Liu, Li and Shi.

    x̂ = P[−α Σ_{t≤k} s(t)]        x⁺ = ((k + 1)·x + x̂) / (k + 2)        s⁺ = Ws + g(x⁺) − g(x)

The agents share one set, and only the tracker s travels.
"""

from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import mix
from flockopt.algorithms.steps import StepContext, averaging_step
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array
    s: Array
    g: Array
    total: Array


class DoubleAveraging(Algorithm[State]):
    name = "double-averaging"
    constraints = "common"
    weights = "doubly-stochastic"
    private_variables = False
    conserved = ("s",)
    non_smooth = True

    def init(self, problem: Problem) -> State:
        g = problem.gradient(problem.start)
        return State(problem.start, s=g, g=g, total=np.zeros_like(g))

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        s_mixed = yield mix(s=state.s)
        total = state.total + state.s
        x = ((now.k + 1) * state.x + problem.project(-now.step * total)) / (now.k + 2)
        g = problem.gradient(x)
        return State(x, s_mixed + g - state.g, g, total)

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        return True

    def safe_step(self, context: StepContext) -> Rate:
        return averaging_step(context)
