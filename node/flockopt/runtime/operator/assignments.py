"""Each node's assignment, which grows stage by stage until it holds all that a restarted node needs."""

from msgspec.structs import replace

from flockopt.errors import InputError
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.schema import at
from flockopt.experiment.tuning import Tuning
from flockopt.problems.recipe import Recipe
from flockopt.runtime import wire
from flockopt.runtime.jobs import job_for
from flockopt.runtime.messages import Assignment, Go, Stage
from flockopt.version import __version__
from flockopt_broker import codec

Shares = dict[str, list[int]]
"""The agents of each node."""


def first_assignment(
    resolved: ResolvedExperiment, run: str, agents: list[int], *, with_recipes: bool
) -> Assignment:
    assignment = Assignment(run, Stage.BUILD, __version__, job_for(resolved, run, agents), None)
    if not with_recipes:
        return assignment
    if resolved.needs_files:
        assignment = replace(
            assignment, stage=Stage.SURVEY, profile="traits" if resolved.step else "constants"
        )
    recipes = [
        resolved.recipes[index] if resolved.needs_files else Recipe(index, resolved.agents[index])
        for index in agents
    ]
    with at(resolved.experiment.path):
        _refuse_code(recipes)
    try:
        codec.require_plain([resolved.options, *(recipe.options for recipe in recipes)])
    except TypeError as error:
        raise InputError(f"options for a fleet must be plain data: {error}") from None
    algorithm = str(resolved.table.algorithm.name)
    return replace(assignment, recipes=wire.pack(recipes), algorithm=algorithm, options=resolved.options)


def with_go(assignment: Assignment, tuning: Tuning, agents: list[int], founder: str) -> Assignment:
    method = tuning.method
    step, momentum = (
        [rates[index if len(rates) > 1 else 0] for index in agents]
        for rates in (method.step, method.momentum)
    )
    go = Go(
        step,
        momentum,
        founder,
        method.average,
        method.stale,
        method.conserve,
        method.limits,
        method.has_start,
        tuning.traits.mixed if assignment.profile else None,
        tuning.context,
    )
    return replace(assignment, stage=Stage.GO, go=go)


def _refuse_code(recipes: list[Recipe]) -> None:
    for recipe in recipes:
        if not recipe.agent.builtin:
            raise InputError(
                f"agent {recipe.id}: no code travels through the broker. "
                'For a fleet, put it in a file on each device and name it with factory = "file.py:function"'
            )
