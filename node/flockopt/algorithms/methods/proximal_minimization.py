"""Proximal minimisation (paper 3, algorithm 1).

x⁺ = argmin over the agent's set of f(x) + ‖x − Wx‖² / 2α
"""

import math

from flockopt.algorithms.base import Round, Update
from flockopt.algorithms.methods.memoryless import Memoryless, State
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import mix
from flockopt.algorithms.steps import StepContext, fading_step
from flockopt.problems.problem import Problem


class ProximalMinimization(Memoryless):
    name = "proximal-minimization"
    needs = "prox"

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z = yield mix(x=state.x)
        return State(problem.prox(z, now.step))

    def safe_step(self, context: StepContext) -> Rate:
        return fading_step(context, math.inf)
