"""Choosing a step from the costs' smoothness and the graph.

The rules come from the stability of each method on quadratic costs, with a margin. They are far bolder
than the papers' proofs allow, and are tested, not proved. Every number in them is free of units.
"""

import math
from dataclasses import dataclass, field

from flockopt.algorithms.rates import Rate
from flockopt.problems.constants import Constants
from flockopt.problems.traits import Traits
from flockopt_topologies.network import Network
from flockopt_topologies.outages import Outages


@dataclass(frozen=True)
class StepContext:
    """What is known of the problem and the network before the first round."""

    traits: Traits
    constants: Constants
    count: int
    rounds: int
    mixing_rate: float
    lowest_eigenvalue: float
    unsteadiness: float
    """1 on a fixed graph without loss, and larger the longer that links stay down."""
    momentum: float
    network: Network | None = None
    outages: Outages = field(default_factory=Outages)

    @property
    def momentum_margin(self) -> float:
        """Momentum lengthens a step by 1 / (1 − β). A fixed graph bears that; a changing one may not."""
        return 1 - self.momentum ** (2 if self.unsteadiness == 1 else 1)

    @property
    def damping(self) -> float:
        """1 + W's lowest eigenvalue, up to 1: near 0, mixing alone all but rings."""
        return max(0.01, 1 + min(self.lowest_eigenvalue, 0.0))

    @property
    def bounded(self) -> bool:
        """Whether a set says how far the optimum may be. One that dwarfs the way downhill does not."""
        reach, distance = self.constants.reach, self.constants.distance
        return reach > 0 and not 0 < 1000 * distance < reach

    @property
    def scale_step(self) -> float:
        """The step that crosses the region of interest in one round."""
        constants = self.constants
        distance = constants.reach if self.bounded else constants.distance or constants.start_length
        if distance and constants.gradient:
            return distance / constants.gradient
        # Either nothing moves, or the problem looks the same at every scale. No step is better than another.
        return 1 / (constants.smoothness or constants.gradient or 1.0)


def tracking_limit(context: StepContext) -> float:
    """The largest αL for methods with a tracker, which are stable on quadratics below (1 + λ_min)² / 2."""
    return 0.8 * context.damping**2 / 2


def constant_step(context: StepContext) -> float:
    if not context.constants.smoothness:
        return 0.01 * context.scale_step
    limit = tracking_limit(context) / context.constants.smoothness
    return limit * context.momentum_margin / context.unsteadiness


def fading_step(context: StepContext, limit: float | None = None) -> Rate:
    """It falls as 1/k. `limit` is the largest αL at which the method is stable; by default, a tracker's."""
    return _held_below(_fastest_fading(context), limit or tracking_limit(context), context)


def step_within(context: StepContext, limit: float, fading: bool) -> Rate:
    """For a method whose largest safe αL is known, and may be far below a tracker's."""
    if fading:
        rate = _fastest_fading(context)
        return _held_below(rate._replace(scale=rate.scale * min(1.0, limit / 0.4)), limit, context)
    smoothness = context.constants.smoothness
    return Rate(rounded(limit / smoothness if smoothness else 0.025 * limit * context.scale_step))


def averaging_step(context: StepContext, limit: float) -> Rate:
    """It falls as 1/√k, as the dual-averaging methods need."""
    first = _fastest_fading(context).at(0)
    if context.bounded or context.constants.convexity:
        return _held_below(Rate(first, 0.5, 10), limit, context)
    offset = max(10, context.rounds // 4)
    return _held_below(Rate(first * math.sqrt(offset), 0.5, offset), limit, context)


def noise_proof(step: Rate, context: StepContext) -> Rate:
    """With stochastic gradients every method's step must fade. One that was constant fades from there."""
    if step.power or not context.traits.stochastic:
        return step
    offset = max(2, round(rounded(_fastest_fading(context).scale / step.scale)))
    return Rate(rounded(step.scale * offset), 1.0, offset)


def _fastest_fading(context: StepContext) -> Rate:
    """It falls from about 1/L, and falls late where the way to the optimum may be long."""
    constants, smooth, bounded = context.constants, context.traits.smooth, context.bounded
    first = (4.0 if bounded else 1.0) / constants.smoothness if constants.smoothness else math.inf
    if not (smooth and constants.smoothness):
        first = min(first, context.scale_step * (4.0 if constants.smoothness and not bounded else 0.25))
    offset = math.sqrt(context.rounds) * (4.0 if not bounded else 2.0 if smooth else 0.5)
    if not constants.smoothness:
        offset = min(offset, 4.0 if bounded else 16.0)
    if constants.convexity:
        # Beyond 2 / μk, a larger step only adds disagreement.
        offset = min(offset, 2 / (constants.convexity * first))
    if constants.noise and constants.distance:
        # The steps must add up to the way there, and the last ones leave noise in proportion to their size.
        balanced = constants.distance * math.sqrt(context.count * context.rounds) / (2 * constants.noise)
        offset = min(offset, balanced / first)
    offset = max(2, offset)
    return Rate(first * offset * (1 - context.momentum), 1.0, offset)


def _held_below(rate: Rate, limit: float, context: StepContext) -> Rate:
    """Stable from the first round for curvature that could blow up, and in good time for all the rest."""
    constants, (scale, power, offset) = context.constants, rate
    offset = max(offset, (scale * constants.firm_smoothness / limit) ** (1 / power))
    if constants.smoothness:
        scale = min(scale, limit / constants.smoothness * (0.75 * context.rounds + offset) ** power)
    return Rate(rounded(scale), power, round(rounded(offset)))


def rounded(step: float) -> float:
    """Two digits: what is printed is then exactly what is used, whatever the device's rounding."""
    # A device's last bits must not decide a tie such as 0.125.
    return float(f"{step * (1 + 1e-9):.2g}")
