"""How an agent's problem is built, as plain data that can be sent to the device that holds its files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems import user_code
from flockopt.problems.agent import Agent, AgentInfo
from flockopt.problems.held_out import HeldOut
from flockopt.problems.surveys import Scaling, Survey

if TYPE_CHECKING:
    from flockopt.data.tables import Dataset
    from flockopt.problems.learning import LinearModel


@dataclass
class Recipe:
    """`agent` is what is known already. A `model` adds a cost from `data`, and a `factory` its own terms."""

    index: int
    agent: Agent
    data: str | None = None
    model: dict[str, Any] | None = None
    table: dict[str, Any] = field(default_factory=dict)
    factory: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Array] = field(default_factory=dict)
    """Those of a live run's first step."""

    @property
    def id(self) -> str:
        return str(self.agent.id)


class AgentBuilder:
    """Builds agents from recipes, with the files in one folder. A device is `confined` to that folder."""

    def __init__(self, recipes: list[Recipe], folder: Path, count: int, seed: int, confined: bool) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.held_out: dict[str, HeldOut] = {}
        self._recipes, self._folder, self._confined = recipes, folder, confined
        self._count, self._seed = count, seed
        self._tables: dict[str, tuple[LinearModel, Dataset, Dataset | None]] = {}
        self._factories: dict[str, Any] = {}

    def surveys(self) -> dict[str, Survey]:
        """Read each agent's own table, and sum it up."""
        for recipe in self._recipes:
            if recipe.model is not None and recipe.data is not None:
                from flockopt.data.tables import load_dataset
                from flockopt.problems.learning import LinearModel

                model = LinearModel(**recipe.model)
                data = load_dataset(self._path(recipe.data), model.options(recipe.table))
                self._tables[recipe.id] = (model, *model.split(data, self._seed, recipe.index))
                self.notes += data.notes
                self.warnings += [f"Agent {recipe.id}, {recipe.data}: {warning}" for warning in data.warnings]
        return {id: model.survey(data) for id, (model, data, _) in self._tables.items()}

    def agents(self, scaling: Scaling | None) -> list[Agent]:
        return [self._agent(recipe, scaling) for recipe in self._recipes]

    def for_step(self, recipe: Recipe, step: int, inputs: dict[str, Array], last: Array | None) -> Agent:
        try:
            return self._made(recipe, step, inputs, last)
        except InputError as error:
            raise InputError(f"agent {recipe.id}: {error}") from None

    def _agent(self, recipe: Recipe, scaling: Scaling | None) -> Agent:
        try:
            if scaling is not None and recipe.id in self._tables:
                model, data, held = self._tables.pop(recipe.id)
                if held is not None:
                    self.held_out[recipe.id] = model.held_out(held, scaling)
                return model.agent(data, scaling, self._count).joined(recipe.agent)
            return self._made(recipe, 0, recipe.inputs, None) if recipe.factory else recipe.agent
        except InputError as error:
            raise InputError(f"agent {recipe.id}: {error}") from None

    def _made(self, recipe: Recipe, step: int, inputs: dict[str, Array], last: Array | None) -> Agent:
        factory = str(recipe.factory)
        if factory not in self._factories:
            self._factories[factory] = user_code.load(factory, self._folder, self._confined)
        data = None if recipe.data is None else self._path(recipe.data)
        values = {name: value.copy() if value.ndim else float(value) for name, value in inputs.items()}
        last = None if last is None else last.copy()
        info = AgentInfo(recipe.id, recipe.index, self._count, self._seed, data, step, values, last)
        try:
            agent = self._factories[factory](info, **recipe.options)
        except (Exception, SystemExit) as error:
            raise InputError(f"{factory}(agent, **options) failed: {user_code.describe(error)}") from None
        if not isinstance(agent, Agent):
            raise InputError(f"{factory} must return a flockopt.Agent, not a {type(agent).__name__}")
        return agent.joined(recipe.agent)

    def _path(self, name: str) -> Path:
        return user_code.locate(self._folder, name, self._confined)
