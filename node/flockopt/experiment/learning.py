"""A `[problem]` that fits a model to tables: reading them, dealing their rows, and holding some out."""

import dataclasses
import logging
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from flockopt.data.notices import warn
from flockopt.data.tables import Dataset, InMemory, TableOptions, deal, load_dataset
from flockopt.data.tables.expansion import places_among, recoded, respelling_warnings
from flockopt.data.tables.matching import load_like
from flockopt.data.tables.names import counted, row_list
from flockopt.data.tables.partition import hold_out
from flockopt.data.tables.sources import Source
from flockopt.errors import InputError
from flockopt.experiment.schema import LearningTable, at
from flockopt.problems.agent import Agent
from flockopt.problems.held_out import HeldOut, TestRows
from flockopt.problems.learning import LinearModel
from flockopt.problems.recipe import Recipe
from flockopt.problems.surveys import Design, Scaling, Survey
from flockopt.results.model import feature_names

log = logging.getLogger("flockopt")
_MODEL_KEYS = ("kind", "l1", "l2", "standardize", "intercept", "positive")
_READING_KEYS = (
    "label",
    "features",
    "ignore",
    "missing",
    "delimiter",
    "decimal",
    "encoding",
    "sheet",
    "header",
)


class Learning:
    """`design` and `test_rows` are known once the agents' tables have been surveyed."""

    def __init__(self, keys: LearningTable, listed: list[Recipe], folder: Path, seed: int) -> None:
        self.keys, self._folder, self._seed = keys, folder, seed
        given = {
            "test_share": keys.test if isinstance(keys.test, float) else 0.0,
            "other_terms": any(recipe.agent.terms or recipe.agent.sets for recipe in listed),
            "batch": keys.batch,
        }
        self._model_keys = {key: getattr(keys, key) for key in _MODEL_KEYS} | _used(given)
        self._table_keys: dict[str, Any] = {key: getattr(keys, key) for key in _READING_KEYS}
        self._table_keys |= {"group": keys.partition_by, "classify": keys.kind != "least-squares"}
        self._table_keys |= _used({"categorical": keys.categorical, "missing_values": keys.missing_values})
        self._model = LinearModel(**self._model_keys)
        self.design: Design | None = None
        self.test_rows: TestRows | None = None

    @property
    def partition(self) -> Any:
        return self.keys.partition or ("blocks" if self.keys.partition_by is None else "column")

    def load(self, given: str | InMemory) -> Dataset:
        data = load_dataset(self._source(given), self._model.options(self._table_keys))
        for note in data.notes:
            log.info(note)
        for warning in data.warnings:
            warn(given, warning)
        return data

    def on_devices(self, recipe: Recipe) -> Recipe:
        return dataclasses.replace(recipe, model=self._model_keys, table=self._table_keys)

    def dealt(self, data: Dataset, ids: list[str], everyone: list[str]) -> list[Agent]:
        """One table's rows among `ids`. Rows that belong to others of `everyone` are left out."""
        among = everyone if self.partition == "column" else ids
        with at("problem"):
            shares = dict(
                zip(
                    among, deal(data, among, self.partition, self._seed, self.keys.concentration), strict=True
                )
            )
        own, held = [shares.pop(id) for id in ids], None
        if shares:
            lost = data.row_numbers[np.sort(np.concatenate(list(shares.values())))].tolist()
            warn(
                self.keys.data,
                f"Dropped {counted(len(lost), 'row')} of agents that were left out ({row_list(lost)}).",
            )
        if share := self._model.test_share:
            parts = [hold_out(len(rows), share, self._seed, agent) for agent, rows in enumerate(own)]
            held = [data.take(rows[part[1]]) for rows, part in zip(own, parts, strict=True)]
            own = [rows[part[0]] for rows, part in zip(own, parts, strict=True)]
        whole = sum(map(len, own)) == len(data.labels)
        fitted = data if whole else data.take(np.sort(np.concatenate(own)))
        return self._agents({"all": self._model.survey(fitted)}, [data.take(rows) for rows in own], held)

    def from_memory(self, tables: dict[str, InMemory]) -> list[Agent]:
        """Each agent's own table, where the caller holds them all."""
        parts = [
            self._model.split(self.load(table), self._seed, agent)
            for agent, table in enumerate(tables.values())
        ]
        surveys = {id: self._model.survey(part[0]) for id, part in zip(tables, parts, strict=True)}
        return self._agents(surveys, [part[0] for part in parts], [held for _, held in parts if held])

    def agree(self, surveys: dict[str, Survey]) -> Scaling:
        reading = {"missing": self.keys.missing} | _used({"missing_values": self.keys.missing_values})
        self.design = design = self._model.design(surveys, reading)
        names = Counter(feature_names(design.columns, design.categories))
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(f"two features would be named {twice[0]!r}; rename a column")
        if self._model.test_share and all(survey.rows == 1 for survey in surveys.values()):
            warn("", "No agent has rows enough to hold any out.")
        if isinstance(self.keys.test, str | InMemory):
            with at("test"):
                self.test_rows = TestRows(table=self._test_table(self.keys.test, design))
        return design.scaling

    def _agents(
        self, surveys: dict[str, Survey], own: list[Dataset], held: list[Dataset] | None
    ) -> list[Agent]:
        with at("problem"):
            scaling = self.agree(surveys)
        if held:
            self.test_rows = TestRows(shares=[self._model.held_out(rows, scaling) for rows in held])
        return [self._model.agent(rows, scaling, len(own)) for rows in own]

    def _test_table(self, given: str | InMemory, design: Design) -> HeldOut:
        scaling = design.scaling
        options = dataclasses.replace(TableOptions(**self._table_keys), label=design.label, many_classes=True)
        data = load_like(self._source(given), options, design.columns, list(design.categories), design.width)
        data = dataclasses.replace(data, columns=tuple(scaling.columns))
        for warning in (
            *data.warnings,
            *respelling_warnings(design.label, data.written_classes, design.classes),
        ):
            warn(given, warning)
        for column, own in data.categories.items():
            name = data.columns[column]
            for warning in respelling_warnings(name, own, scaling.categories[name]):
                warn(given, warning)
            if new := data.row_numbers[places_among(data, column, scaling.categories[name]) < 0].tolist():
                warn(
                    given,
                    f"Column {name!r} has values that no fitted row has, and they weigh 0 ({row_list(new)}).",
                )
        held = self._model.held_out(data, scaling)
        if design.classes and (unknown := recoded(data.labels, data.classes, design.classes) < 0).any():
            if unknown.all():
                raise InputError(
                    f"{given}: has none of the classes that were fitted, such as {design.classes[0]!r}"
                )
            held.targets[unknown] = -1.0
            rows = row_list(data.row_numbers[unknown].tolist())
            warn(given, f"The label has classes that no fitted row has, and they count as wrong ({rows}).")
        return held

    def _source(self, given: str | InMemory) -> Source:
        return given if isinstance(given, InMemory) else self._folder / given


def _used(keys: dict[str, Any]) -> dict[str, Any]:
    """Keys travel to the devices only in the runs that set them."""
    return {key: value for key, value in keys.items() if value}
