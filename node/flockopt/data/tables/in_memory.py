"""Tables that a Python program holds: data frames, arrays, and dictionaries of columns."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from flockopt.data.tables.arrays import side_by_side
from flockopt.data.tables.column_table import ColumnTable
from flockopt.data.tables.parquet import arrow_table
from flockopt.data.tables.table import Column
from flockopt.errors import InputError


class InMemory:
    """Keeps such a table whole among an experiment's keys. `name` stands for it in messages."""

    def __init__(self, value: object, name: str) -> None:
        self.value, self.name = value, name

    def __str__(self) -> str:
        return self.name

    def table(self) -> ColumnTable:
        value: Any = self.value
        if isinstance(value, tuple) and len(value) == 2:
            shape = value[0].shape if hasattr(value[0], "shape") else self._array(value[0]).shape
            if len(shape) in (1, 2):
                return self._pair(*value)
        if isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
            keys = dict.fromkeys(key for row in value for key in row)
            value = {key: [row.get(key) for row in value] for key in keys}
        if isinstance(value, Mapping):
            arrays = {str(key): np.atleast_1d(self._array(column)) for key, column in value.items()}
            return side_by_side(self.name, arrays, label_last=False)
        if hasattr(value, "column_names"):
            return arrow_table(self.name, value)
        if hasattr(value, "columns"):
            return self._frame(value)
        return side_by_side(self.name, {"": self._array(value)})

    def _pair(self, features: Any, labels: Any) -> ColumnTable:
        """(X, y), as scikit-learn takes them. A vector for X is one feature."""
        if isinstance(features, tuple):
            features = list(features)
        left, right = InMemory(features, self.name).table(), self._array(labels)
        rows = len(left.columns[0])
        if right.shape not in ((rows,), (rows, 1)):
            raise InputError(f"{self.name}: X has {rows:,} rows, but y has shape {right.shape}")
        if getattr(features, "ndim", None) == 1 and _name(features):
            left.headings = [_name(features)]
        headings = [heading or f"x_{at}" for at, heading in enumerate(left.headings, 1)]
        label = _name(labels) or ("label" if "y" in headings else "y")
        table = ColumnTable(self.name, [*headings, label], [*left.columns, right.reshape(-1)])
        table.nominal = left.nominal | ({0} if _is_categorical(features) else set())
        table.index, table.is_pair = left.index, True
        return table

    def _frame(self, frame: Any) -> ColumnTable:
        names = list(frame.columns)
        is_pandas = hasattr(frame, "iloc")
        series = [frame.iloc[:, at] if is_pandas else frame[name] for at, name in enumerate(names)]
        unnamed = names == list(range(len(names)))
        table = ColumnTable(
            self.name,
            ["" if unnamed else str(name) for name in names],
            [self._array(each) for each in series],
        )
        table.nominal = frozenset(at for at, each in enumerate(series) if _is_categorical(each))
        if is_pandas:
            table.index = self._array(frame.index.get_level_values(0))
        return table

    def _array(self, value: Any) -> Column:
        try:
            if isinstance(value, np.ma.MaskedArray):
                return np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
            return np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.name}: is not a table with rows of equal length ({error})") from None


def _name(series: object) -> str:
    return name if isinstance(name := getattr(series, "name", None), str) else ""


def _is_categorical(series: object) -> bool:
    return str(getattr(series, "dtype", "")).lower().startswith(("categor", "enum"))


def holds_a_table(value: object) -> bool:
    """Whether the value of a key such as `data` is the table itself, and not a path or a share."""
    if isinstance(value, list | tuple) and all(isinstance(each, str | os.PathLike) for each in value):
        return False
    return not isinstance(value, str | os.PathLike | int | float | np.generic | InMemory | None)
