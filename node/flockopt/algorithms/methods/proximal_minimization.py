"""Proximal minimisation (paper 3, algorithm 1).

x⁺ = argmin over the agent's set of f(x) + ‖x − Wx‖² / 2α
"""

from flockopt.algorithms.base import Round, Update
from flockopt.algorithms.methods.memoryless import Memoryless, State
from flockopt.algorithms.requests import mix
from flockopt.problems.problem import Problem


class ProximalMinimization(Memoryless):
    name = "proximal-minimization"
    needs = "prox"

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z = yield mix(x=state.x)
        return State(problem.prox(z, now.step))
