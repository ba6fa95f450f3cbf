"""Named vectors and matrices, side by side as one table."""

from collections.abc import Mapping
from pathlib import Path

from flockopt.data.tables import limits
from flockopt.data.tables.column_table import ColumnTable
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.table import Column
from flockopt.errors import InputError, listing, suggestion

_LABELS = ("y", "label", "labels", "target", "gnd")


def side_by_side(path: Path | str, arrays: Mapping[str, Column], label_last: bool = True) -> ColumnTable:
    """A matrix `X` gives the columns `X_1`, `X_2`, ...; one that is alone gives columns without names."""
    names: list[str] = []
    columns: list[Column] = []
    keys = list(arrays)
    if label_last:
        keys.sort(key=lambda key: (key.lower() in _LABELS, -arrays[key].ndim))
    for key in keys:
        values = arrays[key]
        if values.ndim not in (1, 2):
            raise InputError(
                f"{path}: has an array of shape {values.shape}, but a table has rows and columns"
            )
        limits.check_shape(path, len(values), values.shape[1] if values.ndim == 2 else 1)
        if values.dtype.names:
            parts = {name: values[name] for name in values.dtype.names}
        elif values.ndim == 1 or values.shape[1] == 1:
            parts = {key: values.reshape(-1)}
        else:
            parts = {f"{key}_{at + 1}": values[:, at] for at in range(values.shape[1])}
        named = len(arrays) > 1 or values.dtype.names or values.ndim == 1
        names += [name if named else "" for name in parts]
        columns += parts.values()
    if not columns or any(column.shape != (len(columns[0]),) for column in columns):
        shapes = listing(f"{key or 'array'} {values.shape}" for key, values in arrays.items()) or "no arrays"
        cure = f'; choose some, as in "{path.name}/{",".join(keys[:2])}"' if isinstance(path, Path) else ""
        raise InputError(f"{path}: needs columns of equal length, but has {shapes}{cure * (len(keys) > 2)}")
    for column in columns:
        if column.dtype.kind in "cV":
            raise InputError(f"{path}: holds {column.dtype} values, not real numbers or text")
    return ColumnTable(path, names, columns)


def chosen_arrays(file: DataFile, names: list[str]) -> list[str]:
    """Those that the path names, as "data.mat/X,y" does, or else all."""
    wanted = [name.strip() for name in file.member.split(",")] if file.member else names
    for name in wanted:
        if name not in names:
            raise InputError(f"{file.on_disk}: holds no array {name!r}; {suggestion(name, names)}")
    return wanted
