"""Distributed gradient descent, after Nedić and Ozdaglar (paper 5, equation 3).

x⁺ = Wx − αg(x)
"""

from flockopt.algorithms.base import Round, Update
from flockopt.algorithms.methods.memoryless import Memoryless, State
from flockopt.algorithms.requests import mix
from flockopt.problems.problem import Problem


class Dgd(Memoryless):
    name = "dgd"
    constraints = "none"

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z = yield mix(x=state.x)
        return State(z - now.step * problem.gradient(state.x))
