"""From `[problem]` and `[[agents]]` to a recipe for each agent."""

import dataclasses
import inspect
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from pydantic import create_model

from flockopt.data.tables import InMemory
from flockopt.errors import InputError, suggestion
from flockopt.experiment.learning import Learning
from flockopt.experiment.roster import Roster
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
from flockopt.problems.learning import LOSSES
from flockopt.problems.recipe import Recipe
from flockopt_broker import topics

MAX_AGENTS = 1_000_000


def recipes_of(table: ExperimentTable, folder: Path, roster: Roster) -> tuple[list[Recipe], Learning | None]:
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
    if kind not in LOSSES and any(isinstance(cast(object, recipe.data), InMemory) for recipe in listed):
        raise InputError("agents: `data` for a factory must be a file's path")
    if table.problem is None:
        if not listed:
            raise InputError("there is nothing to solve: give [problem] or [[agents]]")
        return _taking_part(listed, None, roster), None
    if kind in LOSSES:
        learning = Learning(validated(LearningTable, table.problem, "problem"), listed, folder, table.seed)
        recipes_for = _own_tables if learning.keys.data is None else _one_table
        return recipes_for(learning, listed, roster), learning
    if kind == "python":
        keys = validated(PythonTable, table.problem, "problem")
        recipes = _taking_part(listed, keys.agents, roster)
        return [
            dataclasses.replace(each, factory=keys.factory, options=keys.options) for each in recipes
        ], None
    return _built_in(PROBLEMS[str(kind)], table.problem, listed, roster, folder, table.seed), None


def _listed(index: int, entry: object) -> Recipe:
    where = f"agents[{index}]"
    data = None
    if isinstance(entry, Agent):
        agent = entry
    else:
        keys = validated(AgentTable, entry, where)
        with at(f"{where} (id {keys.id!r})" if keys.id else where):
            agent = Agent(keys.cost, keys.set, keys.start, id=keys.id, private=keys.private, uses=keys.uses)
        data = keys.data
    id = str(index if agent.id is None else agent.id)
    if not topics.is_level(id):
        raise InputError(f"{where}.id: {id!r} cannot be an MQTT topic level: {topics.LEVEL_RULE}")
    return Recipe(index, agent.named(id), data)


def _taking_part(
    listed: list[Recipe], count: int | None, roster: Roster, default: int | None = None
) -> list[Recipe]:
    """A recipe for each agent that is listed, counted or in the network's file, unless it is left out."""
    if listed and count not in (None, len(listed)):
        raise InputError(f"problem: has {count} agents, but [[agents]] lists {len(listed)}")
    if not (listed or count or default or roster.has_file):
        raise InputError("problem.agents: is missing: give a count, list [[agents]], or name a network file")
    _require_few(count or 0)
    numbers = [str(index) for index in range(len(listed) or count or 0)]
    stated = [recipe.id for recipe in listed] or numbers
    ids = roster.settle(stated or None, named=stated != numbers, default=default)
    _require_few(len(ids))
    blank = Recipe(0, Agent())
    given = dict(zip(roster.everyone, listed, strict=True)) if listed else {}
    recipes = (given.get(id, blank) for id in ids)
    return [
        Recipe(index, own.agent.named(id), own.data)
        for index, (id, own) in enumerate(zip(ids, recipes, strict=True))
    ]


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
    make: Callable[..., list[Agent]],
    given: dict[str, Any],
    listed: list[Recipe],
    roster: Roster,
    folder: Path,
    seed: int,
) -> list[Recipe]:
    parameters = inspect.signature(make).parameters
    fields: dict[str, Any] = {name: (p.annotation, p.default) for name, p in parameters.items()}
    keys = {key: value for key, value in given.items() if key != "kind"}
    if "seed" in fields:
        keys.setdefault("seed", seed)
    keys |= {key: folder / keys[key] for key in ("data", "prices") if isinstance(keys.get(key), str)}
    if "agents" not in fields and "agents" in keys:
        raise InputError("problem.agents: this problem's own data fix the number of agents")
    arguments = dict(validated(create_model("Problem", __base__=Table, **fields), keys, "problem"))
    recipes = None
    if "agents" in fields and (arguments["agents"] is not None or listed):
        stated = arguments["agents"] if "agents" in keys else None
        recipes = _taking_part(listed, stated, roster, default=arguments["agents"])
        arguments["agents"] = len(recipes)
    with at("problem"):
        try:
            agents = make(**arguments)
        except (MemoryError, ValueError) as error:
            raise InputError(str(error)) from None
    recipes = recipes or _taking_part(listed, len(agents), roster)
    if len(recipes) != len(agents):
        raise InputError(
            f"network.largest_component: has {len(recipes)} agents, but this problem needs {len(agents)}"
        )
    return _with_agents(recipes, agents)


def _own_tables(learning: Learning, listed: list[Recipe], roster: Roster) -> list[Recipe]:
    keys = learning.keys
    recipes = _taking_part(listed, keys.agents, roster)
    if lacking := next((recipe for recipe in recipes if recipe.data is None), None):
        raise InputError(f"problem.data: is missing, and agent {lacking.id} names no data of its own")
    if keys.partition or keys.partition_by:
        raise InputError("problem.partition: deals out problem.data, but here each agent has its own file")
    held = {recipe.id: data for recipe in recipes if isinstance(data := cast(object, recipe.data), InMemory)}
    if not held:
        return [learning.on_devices(recipe) for recipe in recipes]
    if len(held) < len(recipes):
        raise InputError("agents: give every agent's `data` as a path, or every one's as a Python object")
    return _with_agents(
        [dataclasses.replace(recipe, data=None) for recipe in recipes], learning.from_memory(held)
    )


def _one_table(learning: Learning, listed: list[Recipe], roster: Roster) -> list[Recipe]:
    if both := next((recipe for recipe in listed if recipe.data), None):
        raise InputError(f"agents[{both.index}].data: give either problem.data or each agent's own, not both")
    data = learning.load(cast(str | InMemory, learning.keys.data))
    if learning.partition == "column" and data.group_names and not listed and learning.keys.agents is None:
        named = all(map(topics.is_level, data.group_names))
        listed = [_listed(i, {"id": name if named else i}) for i, name in enumerate(sorted(data.group_names))]
    recipes = _taking_part(listed, learning.keys.agents, roster)
    return _with_agents(recipes, learning.dealt(data, [recipe.id for recipe in recipes], roster.everyone))
