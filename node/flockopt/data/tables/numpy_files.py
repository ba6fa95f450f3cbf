"""Tables in .npy and .npz files. Nothing is ever unpickled."""

import numpy as np

from flockopt.data.tables.arrays import chosen_arrays, side_by_side
from flockopt.data.tables.column_table import ColumnTable
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.table import Column
from flockopt.errors import InputError


def is_numpy_file(file: DataFile) -> bool:
    is_archive = bool(file.members) and all(name.endswith(".npy") for name in file.members)
    return is_archive or (file.start.startswith(b"\x93NUMPY") and not file.packing)


def read_numpy(file: DataFile) -> ColumnTable:
    return side_by_side(file.path, _read_arrays(file), label_last=not file.member)


def _read_arrays(file: DataFile) -> dict[str, Column]:
    try:
        if not file.members:
            return {"": np.load(file.on_disk, mmap_mode="r", allow_pickle=False)}
        with file.open() as stream, np.load(stream, allow_pickle=False) as archive:
            return {key: np.asarray(archive[key]) for key in chosen_arrays(file, archive.files)}
    except InputError:
        raise
    except Exception as error:  # Damage surfaces from zipfile, zlib and tokenize as well as NumPy.
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                f"{file.path}: holds pickled Python objects, which are never loaded; save plain arrays"
            ) from None
        raise InputError(f"{file.path}: is a damaged NumPy file ({error})") from None
