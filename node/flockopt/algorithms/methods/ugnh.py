"""UGNH: the unified gradient method with Nesterov and heavy-ball momentum (paper 5, algorithm 1).

    x⁺ = Wy − α(g(y) + z) + β(x − x⁻)        y⁺ = x⁺ + β(x⁺ − x)
    z⁺ = z − (I − W)(g(y) + z − Ky)           y(0) = x(0), z(0) = 0

α and β may differ by agent and round. K is gain·I for the coupling "identity", and gain·W for "mixing",
which takes a second exchange.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import mix
from flockopt.algorithms.steps import StepContext, constant_step, rounded
from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array
    x_prev: Array
    y: Array
    z: Array


class Ugnh(Algorithm[State]):
    name = "ugnh"
    has_momentum = True
    # z adds up the flows of v, and must sum to zero over the agents.
    conserved = ("v",)
    uncoordinated = True

    def __init__(self, coupling: str = "identity", gain: float = 0.0) -> None:
        if coupling not in ("identity", "mixing"):
            raise InputError(f'coupling: must be "identity" or "mixing", not {coupling!r}')
        if isinstance(gain, bool) or not isinstance(gain, int | float) or not 0 <= gain < math.inf:
            raise InputError(f"gain: must be a number from 0 up, not {gain!r}")
        self.coupling, self.gain = coupling, gain

    def init(self, problem: Problem) -> State:
        return State(problem.start, problem.previous, problem.start, np.zeros_like(problem.start))

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        direction = problem.gradient(state.y) + state.z
        if self.coupling == "identity":
            v = direction - self.gain * state.y
            y_mixed, v_mixed = yield mix(y=state.y, v=v)
        else:
            y_mixed = yield mix(y=state.y)
            v = direction - self.gain * y_mixed
            v_mixed = yield mix(v=v)
        x = y_mixed - now.step * direction + now.momentum * (state.x - state.x_prev)
        return State(x, state.x, x + now.momentum * (x - state.x), state.z - (v - v_mixed))

    def safe_step(self, context: StepContext) -> Rate:
        # The two momenta add up, and a large gain stiffens the dual as a large curvature does.
        step = constant_step(context) * (1 - context.momentum)
        return Rate(rounded(min(step, 0.2 / self.gain) if self.gain else step))

    def proof_matrix(self, context: StepContext, steps: Sequence[float], momentum: float) -> Array:
        """Theorem 1's matrix H, with its b = 1 and ‖W‖ = 1."""
        a, c, psi = context.mixing_rate, 1 - context.lowest_eigenvalue, context.constants.smoothness
        d = c * (psi + self.gain)
        alpha, spread, gamma = max(steps), max(steps) - min(steps), momentum
        zeta = max(
            abs(1 - alpha * context.constants.mean_smoothness), abs(1 - alpha * context.constants.convexity)
        )
        return np.array(
            [
                [a + alpha * psi, alpha * psi, (alpha * psi + a + 1) * gamma, alpha],
                [(alpha + spread) * psi, zeta + spread * psi, ((alpha + spread) * psi + 2) * gamma, spread],
                [c + alpha * psi, alpha * psi, (alpha * psi + 2) * gamma, alpha],
                [d, d, d * gamma, a],
            ]
        )
