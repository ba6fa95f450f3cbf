"""A comparison's file, as the list of experiments to run."""

import hashlib
import itertools
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from flockopt.data.toml_file import read_toml
from flockopt.errors import InputError, suggestion
from flockopt.experiment.definition import Experiment
from flockopt.experiment.schema import ExperimentTable, Positive, Table, at, ordinary, validated
from flockopt.reporting.compare.axes import Axis, Option, axes_of
from flockopt.version import __version__

Source = str | os.PathLike[str] | Mapping[str, Any]
Labels = dict[str, str | float]


class CompareTable(Table):
    engine: Literal["simulate", "run"] = "simulate"
    metric: Literal["distance", "gap", "residual"] = "distance"
    tolerance: Positive = 1e-4
    formats: list[Literal["png", "svg", "pdf"]] = Field(default=["png"])

    @property
    def needs_optimum(self) -> bool:
        return self.metric != "residual"


@dataclass
class Case:
    """One run. Cases with equal `labels` differ in their seeds alone, and share a row of the table."""

    labels: Labels
    experiment: Experiment
    key: str | None
    """A digest of the settings; None if they hold Python objects, whose changes cannot be seen."""

    @property
    def seed(self) -> int:
        return self.experiment._table.seed

    def __str__(self) -> str:
        return described(self.labels | {"seed": self.seed})


@dataclass
class Plan:
    name: str
    path: Path | None
    goal: CompareTable
    rivals: list[str]
    """The swept keys whose options compete with each other."""
    conditions: list[str]
    """The other swept keys but the seed: each combination of theirs is a contest of its own."""
    cases: list[Case]


def described(labels: Labels) -> str:
    return ", ".join(f"{key} = {label}" for key, label in labels.items())


def read_plan(source: Source) -> Plan:
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"a comparison is a path or a dictionary of its keys, not a {type(source).__name__}")
    path = None if isinstance(source, Mapping) else Path(source)
    keys = _read(path) if path else ordinary(source)
    with at(path):
        known = [*ExperimentTable.model_fields, "compare", "sweep"]
        if unknown := [key for key in keys if key not in known]:
            raise InputError(f"{unknown[0]}: unknown key; {suggestion(str(unknown[0]), known)}")
        goal = validated(CompareTable, keys.pop("compare", {}), "compare")
        if not isinstance(sweep := keys.pop("sweep", None), dict):
            raise InputError('sweep: must be a table of what to try, such as algorithm = ["extra", "dgd"]')
        axes = axes_of(sweep)
        base = Experiment(**keys)
        name = base._table.name or (path.stem if path else "comparison")
        home = (path.parent if path else Path()).absolute()
        swept = [axis.key for axis in axes if axis.key != "seed"]
        rivals = [key for key in swept if key.partition(".")[0] == "algorithm"] or swept[:1]
        conditions = [key for key in swept if key not in rivals]
        axes.sort(key=lambda axis: [*conditions, *rivals, "seed"].index(axis.key))
        combinations = itertools.product(*(axis.options for axis in axes))
        cases = [_case(base, home, axes, options, goal) for options in combinations]
    return Plan(name, path, goal, rivals, conditions, cases)


def _read(path: Path) -> dict[str, Any]:
    try:
        return read_toml(path)
    except InputError as error:
        # TOML lets no key be both a list and a table, as `algorithm` is beside `algorithm.step`.
        if "namespace ('sweep'" in str(error):
            raise InputError(f'{error}; put the dotted key in quotes, such as "algorithm.step"') from None
        raise


def _case(
    base: Experiment, home: Path, axes: list[Axis], options: tuple[Option, ...], goal: CompareTable
) -> Case:
    labels = {axis.key: option.label for axis, option in zip(axes, options, strict=True)}
    changes = {key: value for option in options for key, value in option.changes.items()}
    with at(f"with {described(labels)}"):
        # Shorter keys first, so that a table is set before the keys inside it.
        experiment = base.replace(dict(sorted(changes.items(), key=lambda change: change[0].count("."))))
    if experiment._table.live:
        raise InputError(
            "live: a comparison follows the error of one problem, and a live run has a new one at each step. "
            "Leave [live] out, or simulate each setting and compare the rounds in their `steps`"
        )
    if goal.needs_optimum:
        if experiment._table.reference is False:
            raise InputError(f'reference: is false, but compare.metric = "{goal.metric}" needs the optimum')
        experiment = experiment.replace(reference=True)
    labels.pop("seed", None)
    folder = home / experiment.folder
    settings = experiment.keys | {"name": None}
    # An absolute folder holds in workers too, whatever their working directory.
    return Case(labels, experiment.replace(folder=folder), _digest([goal.engine, settings]))


def _digest(settings: object) -> str | None:
    try:
        text = json.dumps([__version__, settings], sort_keys=True)
    except TypeError:
        return None
    return hashlib.sha256(text.encode()).hexdigest()[:24]
