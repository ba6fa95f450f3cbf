"""Distributed gradient descent, after Nedić and Ozdaglar (paper 5, equation 3).

x⁺ = Wx − αg(x)
"""

from flockopt.algorithms.base import Round, Update
from flockopt.algorithms.methods.memoryless import Memoryless, State
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import mix
from flockopt.algorithms.steps import StepContext, fading_step
from flockopt.problems.problem import Problem


class Dgd(Memoryless):
    name = "dgd"
    constraints = "none"

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z = yield mix(x=state.x)
        return State(z - now.step * problem.gradient(state.x))

    def safe_step(self, context: StepContext) -> Rate:
        # Stable while αL < 1 + λ_min.
        return fading_step(context, 0.8 * context.damping)
