"""Distributed heavy-ball with subgradient tracking (paper 1, algorithm 1).

    x⁺ = P[Wx − αs + β(x − x⁻)]        s⁺ = Ws + g(x⁺) − g(x)        s(0) = g(x(0))

P projects on the agent's own set, g is its own subgradient, and s tracks the mean subgradient.
"""

from dataclasses import dataclass

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.requests import mix
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array
    x_prev: Array
    s: Array
    g: Array


class HeavyBall(Algorithm[State]):
    name = "heavy-ball"
    constraints = "any"
    weights = "doubly-stochastic"
    has_momentum = True
    conserved = ("s",)
    changing_graph = True
    non_smooth = True

    def init(self, problem: Problem) -> State:
        g = problem.gradient(problem.start)
        return State(problem.start, problem.previous, s=g, g=g)

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        z, s_mixed = yield mix(x=state.x, s=state.s)
        x = problem.project(z - now.step * state.s + now.momentum * (state.x - state.x_prev))
        g = problem.gradient(x)
        return State(x, state.x, s_mixed + g - state.g, g)

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        return sets_differ or not smooth
