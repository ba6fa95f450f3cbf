"""Tables in MATLAB's .mat files, up to version 7."""

import math
import warnings
import zlib
from typing import Any

import numpy as np

from flockopt.data.tables import limits
from flockopt.data.tables.arrays import chosen_arrays, side_by_side
from flockopt.data.tables.column_table import ColumnTable
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.table import Column
from flockopt.errors import InputError, listing

_HEADER_BYTES, _COMPRESSED, _BLOCK_BYTES = 128, 15, 1 << 14


def is_matlab(file: DataFile) -> bool:
    # Version 4 has no mark: it opens with a small number for the matrix's type.
    is_old = file.start[1:4] == file.start[13:16] == bytes(3) and file.start[12] < 2
    return file.start.startswith(b"MATLAB 5") or (is_old and file.on_disk.suffix.lower() == ".mat")


def read_matlab(file: DataFile) -> ColumnTable:
    arrays: dict[str, Column] = {}
    for name, value in _variables(file).items():
        fields = value.dtype.names if value.shape == (1, 1) else None
        for key, part in (
            {field: value[field][0, 0] for field in fields} if fields else {name: value}
        ).items():
            arrays[key] = _plain(file, key, part)
    rows = max((len(values) for values in arrays.values() if values.dtype.kind != "U"), default=0)
    # Settings, and lists of names, are often saved beside the data.
    aside = [
        key
        for key, values in arrays.items()
        if len(values) != rows and (values.size <= 1 or values.dtype.kind == "U") and not file.member
    ]
    kept = {key: values for key, values in arrays.items() if key not in aside}
    table = side_by_side(file.path, kept, label_last=not file.member)
    if aside:
        table.notes.append(f"Left out {listing(aside)}, which have no value for each row.")
    return table


def _variables(file: DataFile) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        _check_unpacked_size(file)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shapes = {name: shape for name, shape, _ in whosmat(str(file.on_disk))}
            wanted = chosen_arrays(file, [name for name in shapes if not name.startswith("__")])
            limits.check_shape(file.path, sum(math.prod(shapes[name]) for name in wanted), 1)
            variables = loadmat(str(file.on_disk), variable_names=wanted)
            return {name: variables[name] for name in wanted}
    except InputError:
        raise
    except Exception as error:  # SciPy reports damage with errors of many classes.
        raise InputError(
            f"{file.path}: is a damaged MATLAB file, or holds objects such as a table ({error}); "
            "save plain matrices, or use writetable"
        ) from None


def _check_unpacked_size(file: DataFile) -> None:
    """Version 7 compresses each variable, and SciPy unpacks them with no limit."""
    if not file.start.startswith(b"MATLAB"):
        return
    order: Any = "little" if file.start[126:128] == b"IM" else "big"
    size, at = 0, _HEADER_BYTES
    with file.open() as stream:
        while stream.seek(at) and len(tag := stream.read(8)) == 8:
            kind, left = int.from_bytes(tag[:4], order), int.from_bytes(tag[4:], order)
            at += 8 + left
            unpacker = zlib.decompressobj()
            while kind == _COMPRESSED and (block := stream.read(min(left, _BLOCK_BYTES))):
                left, size = left - len(block), size + len(unpacker.decompress(block))
                limits.check_bytes(file.path, size, limits.MOST_TABLE_BYTES)


def _plain(file: DataFile, name: str, value: Any) -> Column:
    """A variable as a matrix or a vector. MATLAB has rows and columns for vectors, and cells for text."""
    if hasattr(value, "toarray"):
        limits.check_shape(file.path, *value.shape)
        value = value.toarray()
    values = np.asarray(value)
    if values.dtype.names:
        raise InputError(
            f"{file.path}: {name!r} is an object or several structs; save matrices, or use writetable"
        )
    if values.dtype.kind == "O":
        cells = [np.ravel(cell) for cell in values.flat]
        if any(len(cell) > 1 for cell in cells):
            raise InputError(
                f"{file.path}: the cells of {name!r} hold arrays, where a table has single values"
            )
        values = np.array([str(cell[0]) if len(cell) else "" for cell in cells], str).reshape(values.shape)
    return values.reshape(-1) if values.ndim == 2 and 1 in values.shape else values
