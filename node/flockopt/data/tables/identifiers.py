"""Features that look like the rows' ids. A model that uses one learns the order of the file."""

import re

import numpy as np

from flockopt.arrays import Array
from flockopt.data.tables.dataset import Dataset
from flockopt.data.tables.names import key_line

_ID = re.compile(r"(.*[_.])?id|id[_.].*")
_COUNTER = re.compile(r"#|index|idx|row(_?(id|no|num|number))?|n[or]\.?|obs|serial|.*_(no|nr|number)")
_TIME = re.compile(r"(.*[_.])?(t|time|year|yr|month|week|day|hour|minute|second|age|period|step)s?([_.].*)?")
_FEWEST_ROWS = 20


def identifier_warnings(data: Dataset) -> list[str]:
    return [
        f"The feature {written!r} looks like a row id. Leave it out with {key_line('ignore', [written])}, "
        "or list it in features if it is meant."
        for at, written in enumerate(data.written_columns)
        if _looks_like_ids(data, at)
    ]


def _looks_like_ids(data: Dataset, at: int) -> bool:
    name, values = data.columns[at], data.features[:, at]
    if at in data.categories:
        return len(values) >= _FEWEST_ROWS and len(data.categories[at]) > 0.9 * len(values)
    # The first rows settle it for nearly every column.
    if not _are_whole(values[:100]) or not _are_whole(values):
        return False
    if _ID.fullmatch(name) or re.search(r"[a-z]I[Dd]$", data.written_columns[at]):
        return True
    if not _are_distinct(values[:100]) or not _are_distinct(values):
        return False
    consecutive = len(values) >= _FEWEST_ROWS and values.max() < values.min() + len(values) + data.dropped
    return bool(_COUNTER.fullmatch(name)) or (consecutive and not _TIME.fullmatch(name))


def _are_whole(values: Array) -> bool:
    return bool((values == np.rint(values)).all())


def _are_distinct(values: Array) -> bool:
    return bool(np.diff(np.sort(values)).all())
