"""Distributed aggregative gradient tracking, which paper 4 builds on.

    d = ∇₁f(y, u) + ∇φ(y)ᵀs        x⁺ = x − αd        y = x
    u⁺ = Wu + φ(y⁺) − φ(y)         s⁺ = Ws + ∇₂f(y⁺, u⁺) − ∇₂f(y, u)

u tracks the mean of φ, and s the mean of ∇₂f. An agent with a set also projects x⁺ on it,
which the paper does not cover.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import mix
from flockopt.algorithms.steps import StepContext, constant_step, rounded
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array
    x_prev: Array
    y: Array
    u: Array
    s: Array
    phi: Array
    pull: Array
    """∇₂f(y, u)."""


class Dagt(Algorithm[State]):
    name = "dagt"
    needs = "aggregate"
    constraints = "any"
    private_variables = False
    conserved = ("u", "s")

    def init(self, problem: Problem) -> State:
        x = problem.start
        phi = problem.phi(x)
        pull = problem.gradient_u(x, phi)
        return State(x, problem.previous, x, u=phi, s=pull, phi=phi, pull=pull)

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        u_mixed, s_mixed = yield mix(u=state.u, s=state.s)
        direction = problem.gradient_x(state.y, state.u) + problem.pull_back(state.y, state.s)
        x, y = self.move(problem, state, direction, now)
        phi = problem.phi(y)
        u = u_mixed + phi - state.phi
        pull = problem.gradient_u(y, u)
        return State(x, state.x, y, u, s_mixed + pull - state.pull, phi, pull)

    def move(self, problem: Problem, state: State, direction: Array, now: Round) -> tuple[Array, Array]:
        """The next x, and the point y at which the trackers look."""
        x = problem.project(state.x - now.step * direction)
        return x, x

    def agreement(self, state: State) -> Array:
        return state.u

    def safe_step(self, context: StepContext) -> Rate:
        # Curvature that passes through the trackers rings when W has an eigenvalue near -1.
        ringing = 2 / max(0.1, 1 + context.lowest_eigenvalue)
        curvature = (
            context.constants.smoothness + context.unsteadiness * ringing**2 * context.constants.feedback / 2
        )
        return Rate(rounded(context.momentum_margin / curvature if curvature else constant_step(context)))

    def proof_matrix(self, context: StepContext, steps: Sequence[float], momentum: float) -> Array | None:
        """Paper 4 proves nothing for steps that vary."""
        if len(set(steps)) > 1:
            return None
        alpha, constants = steps[0], context.constants
        l1 = max(constants.smoothness, constants.cross + constants.shared * constants.phi_slope)
        # The paper has 1 − μα, which is this for the α ≤ 1 / L1 that its lemma 1 assumes.
        contraction = max(1 - constants.convexity * alpha, l1 * alpha - 1)
        gains = [alpha * l1, alpha * constants.phi_slope]
        return self.bounds(context, contraction, gains, momentum)

    def bounds(self, context: StepContext, contraction: float, gains: list[float], momentum: float) -> Array:
        """Theorem 1's matrix P; `gains` are αL1 and αL3."""
        motion = np.array([gains[0] * (1 + context.constants.phi_slope), momentum, *gains])
        return tracker_rows(context, [contraction, momentum, *gains], motion, motion)


def tracker_rows(context: StepContext, error: list[float], motion: Array, motion_of_y: Array) -> Array:
    """The 4×4 matrix, from the bounds on ‖x⁺ − x*‖, ‖x⁺ − x‖ and ‖y⁺ − y‖."""
    rho, l2, l3 = context.mixing_rate, context.constants.coupling, context.constants.phi_slope
    aggregate = l3 * motion_of_y + np.array([0, 0, rho, 0])
    pull = l2 * (1 + l3) * motion_of_y + np.array([0, 0, 2 * l2, rho])
    return np.array([error, motion, aggregate, pull])
