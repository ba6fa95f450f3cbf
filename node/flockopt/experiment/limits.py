"""What a stable run with a chosen step keeps within, for the agents to judge their own moves by."""

import math

from flockopt.algorithms.guard import Limits
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.steps import StepContext
from flockopt.experiment.resolve import ResolvedExperiment


def limits_for(resolved: ResolvedExperiment, context: StepContext, step: Rate) -> Limits:
    algorithm, network = resolved.algorithm, resolved.network
    constants, traits = context.constants, context.traits
    move = step.at(0) * constants.gradient / (1 - context.momentum)
    if algorithm.weights in ("row-stochastic", "any"):
        move *= context.count  # One divides by the agent's share; in the other, a hub holds all gradients.
    if traits.stochastic and not constants.exact:
        move *= 8  # A network starts on a plateau: its gradients and their noise grow as it learns.
    # Noise enters x, and adds up in trackers, which enter x by the step.
    noise = float(resolved.quality.noise.max(initial=0.0)) * math.sqrt(traits.mixed * context.rounds)
    noise *= 1 + step.at(0)
    rounding = 1e-9 * constants.start_length
    slack = 2 * constants.spread + noise + rounding
    descends = algorithm.needs != "prox" and not noise
    comes_to_rest = descends and traits.smooth and not step.power and not traits.sets_differ
    ripple = crossing = None
    if resolved.changing or not resolved.rules.reliable:
        # Links that come and go shake agents that have yet to agree.
        slack += min(constants.distance, 0.4 * constants.reach or math.inf) / 4
    elif comes_to_rest:
        ripple = 1e-4 * (move + slack) + rounding
    # The rules are unsure only of estimated curvature and of strong momentum.
    unsure = not constants.exact or context.momentum > 0.4
    if unsure and context.bounded and (comes_to_rest or (descends and step.power)):
        crossing = 0.05 * constants.reach + 2 * constants.spread * traits.sets_differ
    if algorithm.weights == "any" and comes_to_rest and not traits.stochastic and constants.smoothness:
        # A departure can leave a longer cycle, round which a wave then travels, and grows only slowly.
        crossing = 0.2 * max(constants.distance, constants.gradient / constants.smoothness) + rounding
    window = network.schedule.period or getattr(network.schedule, "window", 1)
    pause = 0 if network.symmetric or algorithm.weights == "any" else (context.count - 1) * window
    return Limits(move, slack, ripple, crossing, pause)
