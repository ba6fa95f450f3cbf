"""Mai and Abed's projected subgradient method for fixed directed graphs.

    z = Wx        x⁺ = P[z − αg(z) / e_ii]        e⁺ = We        e(0) = I

e_ii learns the agent's entry of W's left Perron vector, and dividing by it undoes the graph's imbalance.
Each agent sends a row of e, so memory and traffic grow with the number of agents.
"""

from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import mix
from flockopt.algorithms.steps import StepContext, fading_step, rounded
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array
    e: Array


class RowStochasticSubgradient(Algorithm[State]):
    name = "row-stochastic-subgradient"
    constraints = "any"
    weights = "row-stochastic"
    private_variables = False
    conserved = ("e",)
    non_smooth = True

    def init(self, problem: Problem) -> State:
        return State(problem.start, (problem.index[:, None] == np.arange(problem.count)).astype(float))

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z, e = yield mix(x=state.x, e=state.e)
        own = state.e[np.arange(len(z)), problem.index, None]
        # A flow that the ledger takes back can leave e_ii at or below zero for a moment.
        own = np.where(own > 0, own, 1.0)
        return State(problem.project(z - now.step * problem.gradient(z) / own), e)

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        return True

    def safe_step(self, context: StepContext) -> Rate:
        rate = fading_step(context, 1.6)
        return rate._replace(scale=rounded(rate.scale / context.count))
