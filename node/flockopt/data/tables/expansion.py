"""A dataset's features in the columns that all agents have agreed on."""

from collections.abc import Mapping, Sequence

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.data.tables import limits
from flockopt.data.tables.dataset import Dataset
from flockopt.data.tables.names import category_name, is_plain_number
from flockopt.errors import listing


def widths(columns: Sequence[str], categories: Mapping[str, Sequence[str]]) -> list[int]:
    """How many features each column gives."""
    return [len(categories[name]) if name in categories else 1 for name in columns]


def expanded(data: Dataset, columns: Sequence[str], categories: Mapping[str, Sequence[str]]) -> Array:
    """A categorical column becomes a 0 or 1 for each agreed value. A column that is not there is zeros."""
    spans = widths(columns, categories)
    limits.check_shape("the table with all agents' columns and categories", len(data.features), sum(spans))
    own = {name: at for at, name in enumerate(data.columns)}
    rows, start = np.zeros((len(data.features), sum(spans))), 0
    for name, width in zip(columns, spans, strict=True):
        if name in categories:
            places = places_among(data, own[name], categories[name])
            known = np.flatnonzero(places >= 0)
            rows[known, start + places[known]] = 1.0
        elif name in own:
            rows[:, start] = data.features[:, own[name]]
        start += width
    return rows


def places_among(data: Dataset, column: int, values: Sequence[str]) -> Indices:
    """Which of the values each row has in a categorical column; -1 for none of them."""
    return recoded(data.features[:, column], data.categories[column], values)


def respelling_warnings(column: str, own: Sequence[str], fitted: Sequence[str]) -> list[str]:
    """Values that match fitted ones only as numbers, as version 3.10 does 3.1."""
    spelt = {name: value for value in fitted if is_plain_number(name := category_name(value))}
    pairs = [
        f"{value!r} as {known!r}"
        for value in own
        if (known := spelt.get(category_name(value), value)) != value
    ]
    return [f"In column {column!r}, read {listing(pairs, 5)}, which is the same number."] if pairs else []


def recoded(codes: Array, own: Sequence[str], agreed: Sequence[str]) -> Indices:
    place = {category_name(value): at for at, value in enumerate(agreed)}
    return np.array([place.get(category_name(value), -1) for value in own], np.int64)[codes.astype(np.int64)]
