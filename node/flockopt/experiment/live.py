"""From `[live]` to each agent's inputs; and what cannot go on from step to step."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.catalogue import title
from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.experiment.schema import ExperimentTable, LiveTable, at
from flockopt.live.inputs import LARGEST_INPUT, Sources
from flockopt.live.plan import ENDLESS
from flockopt.problems.recipe import Recipe
from flockopt.problems.vectors import numbers
from flockopt.results.spec import LiveSpec
from flockopt_topologies.network import Network

TOLERANCE = 1e-6
"""Of a step, unless the experiment has one."""
_NAME = re.compile(r"[^\W\d][\w-]{0,63}")
_ADDS_UP_GRADIENTS = ("dual-averaging", "double-averaging")


@dataclass(frozen=True)
class Live:
    spec: LiveSpec
    sources: list[Sources]
    """Each agent's."""


def live_of(keys: LiveTable, recipes: list[Recipe], folder: Path, rounds: int) -> Live:
    """Also tells each recipe the inputs of the first step."""
    if not recipes[0].factory:
        raise InputError(
            'live: needs a factory to call at each step: [problem] kind = "python", factory = ...'
        )
    for name in keys.inputs:
        if not _NAME.fullmatch(name):
            raise InputError(f"live.inputs: the name {name!r} must be one word that begins with a letter")
    first = {name: numbers(f"live.inputs.{name}", value, 0, 1) for name, value in keys.inputs.items()}
    tables: list[dict[str, Array]] = [{} for _ in recipes]
    steps = keys.steps
    if keys.table is not None:
        with at("live.table" if isinstance(keys.table, str) else None):
            tables, rows = _tables(keys, folder, first, [recipe.id for recipe in recipes])
        steps = steps or rows
    if (steps or 1) * rounds >= ENDLESS:
        raise InputError(f"live.steps: {steps:,} steps of {rounds:,} rounds are too many to number")
    sources = [Sources(first, table) for table in tables]
    for recipe, own in zip(recipes, sources, strict=True):
        recipe.inputs = first | {name: np.asarray(own.at(name, 0)[0]) for name in own.table}
    return Live(LiveSpec(keys.period_s, steps, keys.record_mb), sources)


def require_steps_possible(table: ExperimentTable, kind: type[Algorithm[Any]], network: Network) -> None:
    if kind.name in _ADDS_UP_GRADIENTS:
        raise InputError(
            f"algorithm.name: {title(kind)} adds up all past gradients, so it cannot take a new problem"
        )
    if kind.weights == "any" or not network.symmetric:
        key = "algorithm.name" if kind.weights == "any" else "network"
        raise InputError(
            f"{key}: steps need two-way links with symmetric weights, and a method made for them"
        )
    if table.links.compensation != "ledger":
        raise InputError("links.compensation: steps need the ledger, as one may end in the middle of a round")
    if table.algorithm.average:
        raise InputError("algorithm.average: a step's decision is its last x, and no average")


def _tables(
    keys: LiveTable, folder: Path, first: dict[str, Array], ids: list[str]
) -> tuple[list[dict[str, Array]], int]:
    """Each agent's rows, and how many the table has."""
    from flockopt.data.input_table import read_input_table
    from flockopt.data.tables import TableOptions
    from flockopt.data.tables.names import tidy

    source: Any = keys.table
    steps = keys.steps
    if not first:
        raise InputError("live.inputs must name the table's inputs, with their first values")
    entries = [
        (name, i) for name, value in first.items() for i in (range(value.size) if value.ndim else [None])
    ]
    plain = {f"{name}{'' if i is None else f'.{i}'}": (name, i or 0) for name, i in entries}
    known = {f"{id}.{heading}": (id, *entry) for id in ids for heading, entry in plain.items()}
    known |= {heading: ("", *entry) for heading, entry in plain.items()}
    loose = {tidy(heading): meaning for heading, meaning in known.items()}

    def meaning_of(heading: str) -> tuple[str, str, int] | None:
        dotted = re.sub(r"\[(\d+)\]$", r".\1", heading).replace("/", ".")
        return known.get(dotted) or loose.get(tidy(dotted))

    example = next(iter(plain))
    expected = f"a column is called like {example!r} for all agents, or {f'{ids[0]}.{example}'!r} for one"
    path = folder / source if isinstance(source, str) else source
    options = TableOptions(
        delimiter=keys.delimiter, decimal=keys.decimal, encoding=keys.encoding, sheet=keys.sheet
    )
    found = read_input_table(
        path, options, lambda name: meaning_of(name) is not None, expected, LARGEST_INPUT
    )
    columns = {meaning_of(heading): column for heading, column in found.items()}
    if len(columns) < len(found):
        twice = [heading for heading, column in found.items() if columns[meaning_of(heading)] is not column]
        raise InputError(f"{source}: the column {twice[0]!r} is there twice, in two spellings")
    rows = len(next(iter(found.values())))
    if steps and steps > rows:
        raise InputError(f"{source}: has rows for {rows:,} steps, but live.steps is {steps:,}")

    def rows_of(id: str, name: str) -> Array | None:
        given = [columns.get((id, name, i), columns.get(("", name, i))) for i in range(first[name].size)]
        lacking = [i for i, column in enumerate(given) if column is None]
        if lacking and len(lacking) < len(given):
            raise InputError(f"{source}: has no column '{name}.{lacking[0]}' or '{id}.{name}.{lacking[0]}'")
        return None if lacking else np.array(given).T[:steps].reshape(-1, *first[name].shape)

    return [{name: own for name in first if (own := rows_of(id, name)) is not None} for id in ids], rows
