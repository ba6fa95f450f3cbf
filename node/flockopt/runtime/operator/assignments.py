"""Each node's assignment, which grows stage by stage until it holds all that a restarted node needs."""

import numpy as np

from flockopt.algorithms.iteration import Method
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.schema import at
from flockopt.problems.recipe import Recipe
from flockopt.runtime.messages import Job, Plain, Stage
from flockopt.version import __version__
from flockopt_topologies.basics import locate

Shares = dict[str, list[int]]
"""The agents of each node."""


def first_assignment(
    resolved: ResolvedExperiment, run: str, agents: list[int], *, with_recipes: bool
) -> Plain:
    network = resolved.network.around(agents)
    links = locate(resolved.network.edges, network.edges)
    job = Job(
        run,
        resolved.table.rounds,
        resolved.table.seed,
        resolved.table.sample_every,
        {index: resolved.ids[index] for index in {*agents, *network.edges.ravel().tolist()}},
        network,
        resolved.quality.only(np.concatenate((links, links + len(resolved.network.edges)))),
        resolved.outages.concerning(agents),
        resolved.rules,
    )
    assignment = {
        "run": run,
        "version": __version__,
        "stage": Stage.BUILD,
        "job": job.to_plain(),
        "profile": None,
    }
    if not with_recipes:
        return assignment
    if resolved.needs_files:
        assignment |= {"stage": Stage.SURVEY, "profile": "traits" if resolved.step else "constants"}
    recipes = [
        resolved.recipes[index] if resolved.needs_files else Recipe(index, resolved.agents[index])
        for index in agents
    ]
    with at(resolved.experiment.path):
        plain = [recipe.to_plain() for recipe in recipes]
    return assignment | {
        "recipes": plain,
        "algorithm": resolved.table.algorithm.name,
        "options": resolved.options,
    }


def go(method: Method, agents: list[int], founder: str) -> Plain:
    rates = {"step": method.step, "momentum": method.momentum}
    own = {key: [each[index if len(each) > 1 else 0] for index in agents] for key, each in rates.items()}
    return own | {
        "founder": founder,
        "average": method.average,
        "stale": method.stale,
        "conserve": method.conserve,
    }
