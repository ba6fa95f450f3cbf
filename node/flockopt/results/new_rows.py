"""A table of rows to predict, as the features of a model."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flockopt.arrays import Array
from flockopt.data.notices import warn
from flockopt.data.tables import InMemory, TableOptions
from flockopt.data.tables.expansion import expanded, places_among, respelling_warnings
from flockopt.data.tables.matching import load_like
from flockopt.data.tables.names import quoted, row_list
from flockopt.data.tables.sources import Source
from flockopt.errors import InputError, listing, suggestion

if TYPE_CHECKING:
    from flockopt.results.model import Model

_OPTIONS = ("missing", "missing_values", "delimiter", "decimal", "encoding", "sheet", "header")


def read_new_rows(model: "Model", table: Any, given: Mapping[str, Any]) -> Array:
    """A row for each of the table's. One that is incomplete, or has an unknown category, is NaN."""
    for key in given.keys() - set(_OPTIONS):
        raise InputError(f"unknown option {key!r}; {suggestion(key, _OPTIONS)}")
    keys = model.reading | {key: value for key, value in given.items() if value is not None}
    if np.isscalar(keys.get("missing_values")):
        keys["missing_values"] = [keys["missing_values"]]
    options = TableOptions(**keys, labelled=False)
    if options.missing not in ("error", "drop"):
        raise InputError(f'missing = {options.missing!r} must be "error" or "drop"')
    source = _source(table, len(model.columns))
    data = load_like(source, options, model.columns, list(model.categories), model.width)
    for note in data.notes:
        logging.getLogger("flockopt").info(note)
    for warning in data.warnings:
        warn(source, warning.replace("Dropped", "No prediction for", 1))
    numbers = np.sort(np.r_[data.row_numbers, data.dropped_rows])
    if len(gaps := np.flatnonzero(np.diff(numbers) > 1)):
        warn(
            source,
            f"Line {numbers[gaps[0]] + 1} starts no row, so later predictions do not match line for line.",
        )
    known = expanded(data, model.columns, model.categories)
    for column, own in data.categories.items():
        name, values = data.columns[column], model.categories[data.columns[column]]
        for warning in respelling_warnings(name, own, values):
            warn(source, warning)
        if not len(new := np.flatnonzero(places_among(data, column, values) < 0)):
            continue
        rows, value = data.row_numbers[new].tolist(), own[int(data.features[new[0], column])]
        if options.missing != "drop":
            raise InputError(
                f"{source}, row {rows[0]}, column {name!r}: no fitted row has {quoted(value)}, only "
                f'{listing(map(repr, values))}; with missing = "drop" such rows get no prediction'
            )
        warn(source, f"No prediction where {name!r} is new, such as {quoted(value)} ({row_list(rows)}).")
        known[new] = np.nan
    if not data.dropped:
        return known
    features = np.full((len(known) + data.dropped, known.shape[1]), np.nan)
    features[np.arange(len(known)) + np.searchsorted(data.dropped_rows, data.row_numbers)] = known
    return features


def _source(table: Any, columns: int) -> Source:
    if isinstance(table, str | os.PathLike):
        return Path(table)
    is_list = isinstance(table, list | tuple) and all(map(np.isscalar, table))
    if columns > 1 and (is_list or getattr(table, "ndim", 0) == 1):
        # One row. A pandas series names its columns.
        table = [table.to_dict()] if hasattr(table, "to_dict") else [list(table)]
    elif columns > 1 and isinstance(table, tuple) and all(np.ndim(row) == 1 for row in table):
        table = list(table)  # Two rows, and not the pair (x, y).
    return InMemory(table, "the table")
