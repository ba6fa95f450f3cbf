"""The subgradient method with double averaging, after Liu, Li and Shi.

    x̂ = P[c⁺ − α Σ_{t≤k} s(t)]        x⁺ = ((k + 1)·x + x̂) / (k + 2)        s⁺ = Ws + g(x⁺) − g(x)

The agents share one set. The centre c starts at x(0), and c⁺ = Wc makes starts that differ agree on one.
Where no agent has a start, c is 0 and stays at home.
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
    c: Array


class DoubleAveraging(Algorithm[State]):
    name = "double-averaging"
    constraints = "common"
    weights = "doubly-stochastic"
    private_variables = False
    conserved = ("s",)
    non_smooth = True

    def init(self, problem: Problem) -> State:
        g = problem.gradient(problem.start)
        return State(problem.start, s=g, g=g, total=np.zeros_like(g), c=problem.start * problem._has_start)

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        if problem._has_start:
            s_mixed, c = yield mix(s=state.s, c=state.c)
        else:
            s_mixed, c = (yield mix(s=state.s)), state.c
        total = state.total + state.s
        x = ((now.k + 1) * state.x + problem.project(c - now.step * total)) / (now.k + 2)
        g = problem.gradient(x)
        return State(x, s_mixed + g - state.g, g, total, c)

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        return True

    def safe_step(self, context: StepContext) -> Rate:
        # x moves by only 1/k of the way to x̂, so it bears a longer step than a tracker otherwise does.
        return averaging_step(context, 4.0)
