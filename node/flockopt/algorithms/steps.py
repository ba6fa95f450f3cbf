"""Choosing a step from the costs' smoothness and the graph.

The rules come from the stability of each method on quadratic costs, with a margin. They are far bolder
than the papers' proofs allow, and are tested on the built-in problems, not proved.
"""

import math
from dataclasses import dataclass

from flockopt.algorithms.rates import Rate
from flockopt.problems.constants import Constants
from flockopt.problems.traits import Traits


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

    @property
    def momentum_margin(self) -> float:
        """Momentum lengthens a step by 1 / (1 − β). A fixed graph bears that; a changing one may not."""
        return 1 - self.momentum ** (2 if self.unsteadiness == 1 else 1)

    @property
    def scale_step(self) -> float:
        """The step that crosses the region of interest in one round."""
        distance = self.constants.reach or max(1.0, self.constants.distance)
        return distance / (self.constants.gradient or 1.0)


def constant_step(context: StepContext) -> float:
    """Gradient tracking is stable on quadratics while αL < (1 + λ_min)² / 2."""
    if not context.constants.smoothness:
        return 0.01 * context.scale_step
    limit = max(0.01, 1 + min(context.lowest_eigenvalue, 0.0)) ** 2 / 2 / context.constants.smoothness
    return 0.8 * limit * context.momentum_margin / context.unsteadiness


def fading_step(context: StepContext) -> Rate:
    """It falls as 1/k from about 1/L, and falls late where the way to the optimum may be long."""
    constants, smooth = context.constants, context.traits.smooth
    bounded = constants.reach > 0
    # No iterate can run away from a bounded set, so there the first steps may overshoot.
    first = (4.0 if bounded else 1.0) / constants.smoothness if constants.smoothness else math.inf
    if not (smooth and constants.smoothness):
        first = min(first, context.scale_step * (4.0 if constants.smoothness and not bounded else 0.25))
    offset = math.sqrt(context.rounds) * (4.0 if not bounded else 2.0 if smooth else 0.5)
    if not constants.smoothness:
        offset = min(offset, 4.0 if bounded else 16.0)
    if constants.convexity:
        # Beyond 2 / μk, a larger step only adds disagreement.
        offset = min(offset, 2 / (constants.convexity * first))
    offset = max(2, round(offset))
    return Rate(rounded(first * offset * (1 - context.momentum)), 1.0, offset)


def averaging_step(context: StepContext) -> Rate:
    """It falls as 1/√k, as the dual-averaging methods need."""
    first = fading_step(context).at(0)
    if context.constants.reach or context.constants.convexity:
        return Rate(rounded(first), 0.5, 10)
    offset = max(10, context.rounds // 4)
    return Rate(rounded(first * math.sqrt(offset)), 0.5, offset)


def rounded(step: float) -> float:
    """Two digits: what is printed is then exactly what is used, whatever the device's rounding."""
    return float(f"{step:.2g}")
