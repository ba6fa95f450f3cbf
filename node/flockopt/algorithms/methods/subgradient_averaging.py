"""Subgradient averaging (paper 2, algorithm 1). It takes two exchanges a round, on the same links.

z = Wx        x⁺ = P[z − α·W g(z)]
"""

from flockopt.algorithms.base import Round, Update
from flockopt.algorithms.methods.memoryless import Memoryless, State
from flockopt.algorithms.requests import mix
from flockopt.problems.problem import Problem


class SubgradientAveraging(Memoryless):
    name = "subgradient-averaging"

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z = yield mix(x=state.x)
        g = yield mix(g=problem.gradient(z))
        return State(problem.project(z - now.step * g))
