"""Fitting the method to the problem and the network: its step, and what its proof does not cover."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flockopt.algorithms import catalogue
from flockopt.algorithms.iteration import Method
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.steps import StepContext, noise_proof
from flockopt.errors import InputError
from flockopt.experiment import guidance, links, stochastic
from flockopt.experiment.limits import limits_for
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.schema import at
from flockopt.live.stepper import NOT_IN_STEPS
from flockopt.problems.constants import Constants, constants_of
from flockopt.problems.learning import LOSSES
from flockopt.problems.traits import Traits
from flockopt.results.spec import RunSpec, plain_only
from flockopt_topologies.outages import Outages

log = logging.getLogger("flockopt")


@dataclass(frozen=True)
class Tuning:
    """The method to run, the problem that it was fitted to, and what is to be said about it."""

    method: Method
    traits: Traits
    unmet: list[str]
    automatic: bool
    context: StepContext | None = None
    """With which the agents of a live run choose the step size again for each problem."""


def tune(
    resolved: ResolvedExperiment, traits: Traits | None = None, constants: Constants | None = None
) -> Tuning:
    """Refuse an unsuitable algorithm and settle its step, from the devices' figures or from our own."""
    traits, rules, table = traits or resolved.traits, resolved.rules, resolved.table
    with at(resolved.experiment.path):
        stochastic.require_suitable(resolved.kind, traits)
        guidance.require_suitable(resolved.kind, traits, resolved.network)
        if resolved.stepped and traits.stochastic:
            raise InputError(NOT_IN_STEPS)
        guidance.require_best_effort(resolved.kind, resolved.network, table.links)
        guidance.require_mixing(resolved.kind, table.links)
        links.require_timely(rules, resolved.quality, traits.mixed)
        if not isinstance(resolved.network.weights, str) and resolved.mixing.rate > 1 - 1e-12:
            raise InputError(
                "network.weights: these never bring agents together; give each some weight for itself"
            )
        context = None
        if resolved.step:
            step, limits = resolved.step, None
        else:
            constants = constants or constants_of(resolved.problem)
            step, chosen_in = _choose(resolved, traits, constants)
            limits = None if resolved.stepped else limits_for(resolved, chosen_in, step[0])
            if resolved.stepped:
                context = replace(chosen_in, traits=traits, network=None, outages=Outages())
    conserve = rules.compensation == "ledger"
    conditions = {
        "messages carry noise, which trackers add up": bool(resolved.quality.noise.any()),
        "the step is constant, so the gradients' noise never dies down": traits.stochastic
        and not all(rate.power for rate in step),
        "the values mixed are stale": table.links.stale > 0,
        "without the ledger, lost messages and departures move the answer": not conserve
        and (not rules.reliable or bool(resolved.outages)),
    }
    unmet = guidance.unmet_assumptions(resolved.algorithm, traits, step, changing=resolved.changing)
    unmet += [condition for condition, present in conditions.items() if present]
    method = Method(
        resolved.algorithm,
        step,
        resolved.momentum,
        table.algorithm.average,
        table.links.stale,
        conserve,
        limits,
        traits.has_start,
        seed=table.seed,
    )
    return Tuning(method, traits, unmet, resolved.step is None, context)


def step_context(resolved: ResolvedExperiment, traits: Traits, constants: Constants) -> StepContext:
    network, quality, table = resolved.network, resolved.quality, resolved.table
    share = 1.0
    if len(network.edges):
        share = float(network.schedule.up(0, min(table.rounds, network.block)).mean())
        if not resolved.rules.reliable:
            share *= (1 - float(quality.loss.mean())) ** 2
            share /= max(1.0, float(quality.burst.max()) / 4) ** 0.5
    return StepContext(
        traits,
        constants,
        len(resolved.ids),
        table.rounds,
        resolved.mixing.rate,
        resolved.mixing.lowest_eigenvalue,
        unsteadiness=(1 + 2 * table.links.stale) / max(share, 0.01) / links.damping_of(resolved.rules),
        momentum=max(rate.at(0) for rate in resolved.momentum),
        network=network,
        outages=resolved.outages,
    )


def announce(resolved: ResolvedExperiment, tuning: Tuning, engine: str) -> RunSpec:
    """Log what was chosen, and sum up the run for whoever records it."""
    name, method, table = catalogue.title(resolved.kind), tuning.method, resolved.table
    if tuning.automatic and not resolved.live:
        log.info(f"Chose step = {method.step[0]} for {name}, from the costs' smoothness and the graph.")
    warnings = (
        [f"This run is outside the proof of {name}: {'; '.join(tuning.unmet)}."] if tuning.unmet else []
    )
    if tuning.traits.unrepeatable:
        warnings.insert(0, stochastic.unseeded(tuning.traits))
    elif tuning.traits.stochastic:
        log.info(f"The gradients are stochastic, which the proof of {name} does not cover.")
    for warning in warnings:
        log.warning(warning)
    settings, note = resolved.algorithm._settings(
        tuning.traits.mixed, len(resolved.ids), resolved.rules.most_values
    )
    if resolved.resources:
        # Only for a few prices is a whole matrix worth the advice that this leads to.
        few = 1 < tuning.traits.mixed <= 30 and not resolved.options
        settings, note = {"curvature": "diagonal"} if few else {}, ""
    if note:
        log.warning(note)
    algorithm = {"name": name, "step": _written(method.step), "momentum": _written(method.momentum)}
    problem = table.problem or {}
    return RunSpec(
        resolved.experiment.name,
        engine,
        resolved.ids,
        table.rounds,
        table.seed,
        resolved.tolerance,
        table.sample_every,
        plain_only(algorithm | resolved.options | settings | {"average": method.average}),
        tuning.traits.mixed,
        tuning.traits.aggregative,
        resolved.network,
        resolved.outages,
        resolved.rules,
        resolved.warnings + warnings,
        unscaled=problem.get("kind") in LOSSES and not problem.get("standardize"),
        design=resolved.learning.design if resolved.learning else None,
        resources=resolved.resources,
        live=resolved.live.spec if resolved.live else None,
        stochastic=tuning.traits.stochastic,
        estimated=tuning.traits.estimated,
        unrepeatable=bool(tuning.traits.unrepeatable),
    )


def _choose(
    resolved: ResolvedExperiment, traits: Traits, constants: Constants
) -> tuple[list[Rate], StepContext]:
    if not np.isfinite([constants.gradient, constants.smoothness, constants.distance]).all():
        raise InputError("algorithm.step: cannot be chosen, as a gradient is not finite at or near the start")
    traits = replace(traits, smooth=traits.smooth and not constants.kinked)
    context = step_context(resolved, traits, constants)
    step = noise_proof(resolved.algorithm.safe_step(context), context)
    return [step], context


def _written(rates: Sequence[Rate]) -> Any:
    return rates[0].written() if len(rates) == 1 else [rate.written() for rate in rates]
