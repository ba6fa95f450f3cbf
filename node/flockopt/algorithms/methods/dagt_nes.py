"""DAGT with Nesterov's momentum (paper 4, algorithm 2). The trackers are DAGT's, and look at y.

x⁺ = y − αd        y⁺ = x⁺ + β(x⁺ − x)        y(0) = x(0)
"""

import numpy as np

from flockopt.algorithms.base import Round
from flockopt.algorithms.methods.dagt import Dagt, State, tracker_rows
from flockopt.algorithms.steps import StepContext
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


class DagtNesterov(Dagt):
    name = "dagt-nes"
    has_momentum = True

    def move(self, problem: Problem, state: State, direction: Array, now: Round) -> tuple[Array, Array]:
        x = problem.project(state.y - now.step * direction)
        return x, x + now.momentum * (x - state.x)

    def bounds(self, context: StepContext, contraction: float, gains: list[float], momentum: float) -> Array:
        """Theorem 2's matrix Q."""
        reach = gains[0] * (1 + context.constants.phi_slope)
        motion = np.array([reach, momentum * (1 + reach), *gains])
        motion_of_y = (1 + momentum) * motion + np.array([0, momentum, 0, 0])
        return tracker_rows(context, [contraction, contraction * momentum, *gains], motion, motion_of_y)
