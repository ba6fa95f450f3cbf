"""An experiment as the user wrote it, in a file or in Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flockopt.data.tables.in_memory import InMemory, holds_a_table
from flockopt.data.toml_file import read_toml
from flockopt.errors import InputError
from flockopt.experiment.schema import ExperimentTable, at, ordinary, validated


class Experiment:
    """Takes the keys of an experiment file, with tables as dictionaries.

    Python objects may stand in: `Agent`s in `agents`, a networkx graph for the network's `graph`, an
    `Algorithm` subclass for the algorithm's `name`, and a data frame or arrays for `data` and `test`.
    A bare name or graph may replace its whole table.
    """

    def __init__(self, /, **keys: Any) -> None:
        self.path: Path | None = None
        self.keys: dict[str, Any] = ordinary(_with_tables_kept(keys))
        for table, key in (("algorithm", "name"), ("network", "graph"), ("problem", "kind")):
            if not isinstance(self.keys.get(table), dict | None):
                self.keys[table] = {key: self.keys[table]}
        self._table = validated(ExperimentTable, {k: v for k, v in self.keys.items() if v is not None})
        shares = self._table.resources or (self._table.problem or {}).get("kind") in ("charging", "dispatch")
        if shares and "name" not in self._table.algorithm.model_fields_set:
            self._table.algorithm.name = "admm"

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Experiment":
        return cls._at(Path(path), read_toml(Path(path)))

    def replace(self, changes: Mapping[str, Any] | None = None, **keys: Any) -> "Experiment":
        """A copy with some keys changed. Dots reach into tables, as in "links.loss"; None removes a key."""
        changed = ordinary(self.keys)
        for dotted, value in {**(changes or {}), **keys}.items():
            *tables, key = dotted.split(".")
            table = changed
            for name in tables:
                table = table.setdefault(name, {})
                if not isinstance(table, dict):
                    raise InputError(f"{dotted}: {name} is not a table")
            table[key] = value
            if value is None:
                del table[key]
        return self._at(self.path, changed)

    @property
    def name(self) -> str:
        return self._table.name or (self.path.stem if self.path else "experiment")

    @property
    def folder(self) -> Path:
        """Where relative paths start."""
        return (self.path.parent if self.path else Path()) / (self._table.folder or "")

    @classmethod
    def _at(cls, path: Path | None, keys: dict[str, Any]) -> "Experiment":
        with at(path):
            experiment = cls(**keys)
        experiment.path = path
        return experiment


def _with_tables_kept(keys: dict[str, Any]) -> dict[str, Any]:
    """A data frame or arrays in place of a path must not be turned into lists, as other values are."""

    def kept(table: Any, where: str, *names: str) -> Any:
        if not isinstance(table, Mapping):
            return table
        given = [name for name in names if holds_a_table(table.get(name))]
        return {**table, **{name: InMemory(table[name], f"{where}.{name}") for name in given}}

    changed = {"problem": kept(keys["problem"], "problem", "data", "test")} if "problem" in keys else {}
    changed |= {"live": kept(keys["live"], "live", "table")} if "live" in keys else {}
    if isinstance(agents := keys.get("agents"), list | tuple):
        changed["agents"] = [kept(agent, f"agents[{index}]", "data") for index, agent in enumerate(agents)]
    return keys | changed


Source = Experiment | str | os.PathLike[str]


def as_experiment(source: Source) -> Experiment:
    if not isinstance(source, Experiment | str | os.PathLike):
        raise InputError(f"an experiment is a path or a flockopt.Experiment, not a {type(source).__name__}")
    return source if isinstance(source, Experiment) else Experiment.from_file(source)
