"""From `[problem]` and `[[agents]]` to a recipe for each agent."""

import dataclasses
import inspect
import logging
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import create_model

from flockopt.data.tables import Dataset, TableOptions, deal, load_dataset
from flockopt.errors import InputError, suggestion
from flockopt.experiment.schema import (
    AgentTable,
    ExperimentTable,
    LearningTable,
    PythonTable,
    Table,
    at,
    validated,
)
from flockopt.problems.agent import Agent
from flockopt.problems.builtin import PROBLEMS
from flockopt.problems.learning import LOSSES, LinearModel
from flockopt.problems.recipe import Recipe
from flockopt_broker import topics

MAX_AGENTS = 1_000_000
log = logging.getLogger("flockopt")


def recipes_of(table: ExperimentTable, folder: Path) -> list[Recipe]:
    listed = [_listed(index, entry) for index, entry in enumerate(table.agents)]
    for id, times in Counter(recipe.id for recipe in listed).items():
        if times > 1:
            raise InputError(f"agents: the id {id!r} is a duplicate: {times} agents have it")
    kind = None if table.problem is None else table.problem.get("kind")
    kinds = [*LOSSES, *PROBLEMS, "python"]
    if table.problem is not None and kind not in kinds:
        fault = "is missing" if kind is None else f"unknown kind {kind!r}"
        raise InputError(f"problem.kind: {fault}; {suggestion(str(kind), kinds)}")
    if kind not in (*LOSSES, "python") and (idle := next((r for r in listed if r.data), None)):
        raise InputError(
            f"agents[{idle.index}].data: only [problem] of kind {', '.join(LOSSES)} or python reads it"
        )
    if table.problem is None:
        if not listed:
            raise InputError("there is nothing to solve: give [problem] or [[agents]]")
        return listed
    if kind in LOSSES:
        return _learning(validated(LearningTable, table.problem, "problem"), listed, folder, table.seed)
    if kind == "python":
        keys = validated(PythonTable, table.problem, "problem")
        recipes = _all_recipes(listed, keys.agents)
        return [dataclasses.replace(recipe, factory=keys.factory, options=keys.options) for recipe in recipes]
    agents = _built_in(PROBLEMS[str(kind)], table.problem, len(listed), folder, table.seed)
    return _with_agents(_all_recipes(listed, len(agents)), agents)


def _listed(index: int, entry: object) -> Recipe:
    where = f"agents[{index}]"
    data = None
    if isinstance(entry, Agent):
        agent = entry
    else:
        keys = validated(AgentTable, entry, where)
        with at(f"{where} (id {keys.id!r})" if keys.id else where):
            agent, data = Agent(keys.cost, keys.set, keys.start, id=keys.id, private=keys.private), keys.data
    id = str(index if agent.id is None else agent.id)
    if not topics.is_level(id):
        raise InputError(f"{where}.id: {id!r} cannot be an MQTT topic level: {topics.LEVEL_RULE}")
    return Recipe(index, agent.named(id), data)


def _all_recipes(listed: list[Recipe], count: int | None) -> list[Recipe]:
    if listed and count not in (None, len(listed)):
        raise InputError(f"problem: has {count} agents, but [[agents]] lists {len(listed)}")
    if not listed and count is None:
        raise InputError("problem.agents: is missing: give a count, or list [[agents]]")
    _require_few(count or 0)
    blank = Agent()
    return listed or [Recipe(index, blank.named(str(index))) for index in range(count or 0)]


def _require_few(count: int) -> None:
    if count > MAX_AGENTS:
        raise InputError(f"problem.agents: {count:,} is over the limit of {MAX_AGENTS:,}")


def _with_agents(recipes: list[Recipe], agents: list[Agent]) -> list[Recipe]:
    for recipe, agent in zip(recipes, agents, strict=True):
        try:
            recipe.agent = agent.joined(recipe.agent)
        except InputError as error:
            raise InputError(f"agent {recipe.id}, with the problem's own terms first: {error}") from None
    return recipes


def _built_in(
    make: Callable[..., list[Agent]], given: dict[str, Any], listed: int, folder: Path, seed: int
) -> list[Agent]:
    parameters = inspect.signature(make).parameters
    fields: dict[str, Any] = {name: (p.annotation, p.default) for name, p in parameters.items()}
    keys = {key: value for key, value in given.items() if key != "kind"}
    implied = {"seed": seed} | ({"agents": listed} if listed else {})
    keys = {key: value for key, value in implied.items() if key in fields} | keys
    if isinstance(keys.get("data"), str):
        keys["data"] = folder / keys["data"]
    if "agents" not in fields and "agents" in keys:
        raise InputError("problem.agents: this problem's own data fix the number of agents")
    arguments = dict(validated(create_model("Problem", __base__=Table, **fields), keys, "problem"))
    _require_few(arguments.get("agents", 0))
    with at("problem"):
        try:
            return make(**arguments)
        except (MemoryError, ValueError) as error:
            raise InputError(str(error)) from None


def _learning(keys: LearningTable, listed: list[Recipe], folder: Path, seed: int) -> list[Recipe]:
    model = LinearModel(
        **{field.name: getattr(keys, field.name) for field in dataclasses.fields(LinearModel)}
    )
    reading: dict[str, Any] = {
        field.name: getattr(keys, field.name, None) for field in dataclasses.fields(TableOptions)
    }
    reading |= {"group": keys.partition_by, "classify": keys.kind != "least-squares"}
    if keys.data is None:
        recipes = _all_recipes(listed, keys.agents)
        if lacking := next((recipe for recipe in recipes if recipe.data is None), None):
            raise InputError(f"problem.data: is missing, and agent {lacking.id} names no data of its own")
        if keys.partition or keys.partition_by:
            raise InputError(
                "problem.partition: deals out problem.data, but here each agent has its own file"
            )
        return [dataclasses.replace(recipe, model=dict(vars(model)), table=reading) for recipe in recipes]
    if both := next((recipe for recipe in listed if recipe.data), None):
        raise InputError(f"agents[{both.index}].data: give either problem.data or each agent's own, not both")
    data = load_dataset(folder / keys.data, TableOptions(**reading))
    for note in data.notes:
        log.info(note)
    partition = keys.partition or ("blocks" if keys.partition_by is None else "column")
    if partition == "column" and data.group_names and not listed and keys.agents is None:
        named = all(map(topics.is_level, data.group_names))
        listed = [_listed(i, {"id": name if named else i}) for i, name in enumerate(sorted(data.group_names))]
    recipes = _all_recipes(listed, keys.agents)
    with at("problem"):
        dealt = deal(data, [recipe.id for recipe in recipes], partition, seed, keys.concentration)
        scaling = model.scaling({"all": model.survey(data)})
    shares = [Dataset(data.features[rows], data.columns, data.labels[rows], data.classes) for rows in dealt]
    return _with_agents(recipes, [model.agent(share, scaling, len(recipes)) for share in shares])
