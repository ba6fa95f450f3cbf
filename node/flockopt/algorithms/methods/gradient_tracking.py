"""Gradient tracking, also called DIGing and HSADO: heavy-ball with β = 0 and a constant step.

x⁺ = P[Wx − αs]        s⁺ = Ws + g(x⁺) − g(x)        s(0) = g(x(0))
"""

from dataclasses import dataclass

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.requests import mix
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array
    s: Array
    g: Array


class GradientTracking(Algorithm[State]):
    name = "gradient-tracking"
    constraints = "common"
    weights = "doubly-stochastic"
    conserved = ("s",)
    changing_graph = True

    def init(self, problem: Problem) -> State:
        g = problem.gradient(problem.start)
        return State(problem.start, s=g, g=g)

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z, s_mixed = yield mix(x=state.x, s=state.s)
        x = problem.project(z - now.step * state.s)
        g = problem.gradient(x)
        return State(x, s_mixed + g - state.g, g)

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        return sets_differ or not smooth
