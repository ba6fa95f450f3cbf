"""Tables in .npy and .npz files. Nothing is ever unpickled."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockopt.data.tables import limits
from flockopt.data.tables.names import column_name
from flockopt.data.tables.rows import leading_bytes
from flockopt.errors import InputError, listing

Column = NDArray[Any]


def is_numpy_file(path: Path) -> bool:
    start = leading_bytes(path)
    return start.startswith(b"\x93NUMPY") or (
        start.startswith(b"PK") and (b".npy" in start or path.suffix.lower() == ".npz")
    )


def read_columns(path: Path) -> tuple[list[str], list[Column]]:
    """Each column's name ("" for none) and values. Matrices come first, and a vector `y` last."""
    arrays = _read_arrays(path)
    names: list[str] = []
    columns: list[Column] = []
    for key in sorted(arrays, key=lambda key: (key.lower() in ("y", "label", "labels"), -arrays[key].ndim)):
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
        named = len(arrays) > 1 or values.dtype.names
        names += [column_name(name) if named else "" for name in parts]
        columns += parts.values()
    limits.check_shape(path, len(columns[0]) if columns else 0, len(columns))
    if not columns or any(column.shape != (len(columns[0]),) for column in columns):
        shapes = listing(f"{key or 'array'} {values.shape}" for key, values in arrays.items()) or "no arrays"
        raise InputError(f"{path}: needs columns of equal length, but has {shapes}")
    for column in columns:
        if column.dtype.kind not in "biufUS":
            raise InputError(f"{path}: holds {column.dtype} values, not real numbers or text")
    return names, columns


def _read_arrays(path: Path) -> dict[str, Column]:
    try:
        if leading_bytes(path).startswith(b"\x93NUMPY"):
            return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            unpacked = sum(entry.file_size for entry in archive.zip.infolist())
            limits.check_bytes(path, unpacked, limits.MOST_TABLE_BYTES)
            return {key: np.asarray(archive[key]) for key in archive.files}
    except InputError:
        raise
    except Exception as error:  # Damage surfaces from zipfile, zlib and tokenize as well as NumPy.
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                f"{path}: holds pickled Python objects, which are never loaded; save plain arrays"
            ) from None
        raise InputError(f"{path}: is a damaged NumPy file ({error})") from None
