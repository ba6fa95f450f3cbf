"""The distributed projected subgradient method, which papers 1 and 3 compare with.

z = Wx        x⁺ = P[z − αg(z)]
"""

from flockopt.algorithms.base import Round, Update
from flockopt.algorithms.methods.memoryless import Memoryless, State
from flockopt.algorithms.requests import mix
from flockopt.problems.problem import Problem


class ProjectedSubgradient(Memoryless):
    name = "projected-subgradient"

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z = yield mix(x=state.x)
        return State(problem.project(z - now.step * problem.gradient(z)))
