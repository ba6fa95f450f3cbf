"""Distributed dual averaging, after Duchi, Agarwal and Wainwright, with the proximal function ½‖x − c‖².

    z⁺ = Wz + g(x)        x⁺ = P[c⁺ − αz⁺]        c⁺ = Wc        z(0) = 0, c(0) = x(0)

The agents share one set. The source has one centre c for all; mixing it makes starts that differ agree.
Where no agent has a start, c is 0 and stays at home. The rate is proved for the running average of x.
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
    z: Array
    c: Array


class DualAveraging(Algorithm[State]):
    name = "dual-averaging"
    constraints = "common"
    weights = "doubly-stochastic"
    private_variables = False
    changing_graph = True
    non_smooth = True

    def init(self, problem: Problem) -> State:
        return State(problem.start, np.zeros_like(problem.start), problem.start * problem._has_start)

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        if problem._has_start:
            z_mixed, c = yield mix(z=state.z, c=state.c)
        else:
            z_mixed, c = (yield mix(z=state.z)), state.c
        z = z_mixed + problem.gradient(state.x)
        return State(problem.project(c - now.step * z), z, c)

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        return True

    def safe_step(self, context: StepContext) -> Rate:
        # It moves as dgd does.
        return averaging_step(context, 0.8 * context.damping)
