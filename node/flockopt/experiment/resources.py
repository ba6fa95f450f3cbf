"""From `[resources]`, and those that a built-in problem brings, to what every agent knows."""

from flockopt.errors import InputError
from flockopt.experiment.schema import ExperimentTable, at
from flockopt.problems.recipe import Recipe
from flockopt.problems.resources import Resource


def share_resources(table: ExperimentTable, recipes: list[Recipe]) -> tuple[Resource, ...]:
    """Tells each recipe's agent of them."""
    declared = [Resource.from_table(name, keys) for name, keys in table.resources.items()]
    brought = recipes[0].agent.resources
    if twice := next((each.name for each in brought if each.name in table.resources), None):
        raise InputError(f"resources.{twice}: this problem sets it itself; see the keys of [problem]")
    resources = (*brought, *declared)
    for recipe in recipes:
        if resources or recipe.agent.uses:
            with at(f"agent {recipe.id}"):
                if recipe.model:
                    raise InputError("a model that all agents fit together cannot share resources")
                recipe.agent = recipe.agent.sharing(resources)
    return resources
