"""EXTRA in primal-dual form, equal to the two-step form in paper 5's equations 4 and 5.

x⁺ = Wx − αg(x) + z        z⁺ = z + (Wx − x) / 2        z(0) = 0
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
    z: Array


class Extra(Algorithm[State]):
    name = "extra"
    # z adds up the flows of x, and must sum to zero over the agents.
    conserved = ("x",)

    def init(self, problem: Problem) -> State:
        return State(problem.start, np.zeros_like(problem.start))

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        mixed = yield mix(x=state.x)
        x = mixed - now.step * problem.gradient(state.x) + state.z
        # Where links stay down for long, z overshoots whatever the step. So halvings slow z too.
        gain = np.maximum(0.25**now.halvings, 1 / 32) / 2
        return State(x, state.z + gain * (mixed - state.x))

    def safe_step(self, context: StepContext) -> Rate:
        # Stable while αL < (5 + 3λ_min) / 4. Lost links call for no smaller step: the step is what damps z.
        if not context.constants.smoothness:
            return super().safe_step(context)
        return Rate(
            rounded(0.5 * (5 + 3 * min(context.lowest_eigenvalue, 0.0)) / 4 / context.constants.smoothness)
        )
