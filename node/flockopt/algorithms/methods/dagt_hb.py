"""DAGT with heavy-ball momentum (paper 4, algorithm 1). The trackers are DAGT's.

x⁺ = x − αd + β(x − x⁻)        y = x
"""

from flockopt.algorithms.base import Round
from flockopt.algorithms.methods.dagt import Dagt, State
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


class DagtHeavyBall(Dagt):
    name = "dagt-hb"
    has_momentum = True

    def move(self, problem: Problem, state: State, direction: Array, now: Round) -> tuple[Array, Array]:
        x = problem.project(state.x - now.step * direction + now.momentum * (state.x - state.x_prev))
        return x, x
