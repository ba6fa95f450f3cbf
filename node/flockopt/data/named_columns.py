"""A small table of which certain columns are wanted, by name."""

import logging
import re
from pathlib import Path

from flockopt.arrays import Array
from flockopt.data.notices import warn
from flockopt.data.tables import TableOptions, load_dataset
from flockopt.errors import InputError


def read_columns(path: Path, *names: str) -> list[Array]:
    """Two or more columns of numbers. Any others are passed over."""
    try:
        data = load_dataset(path, TableOptions(names[-1], names[:-1], classify=False, header=True))
    except InputError as error:
        # The keys that the reader suggests belong to learning problems.
        raise InputError(
            re.sub(r"(, or set missing|; if it stands for a missing).*", "", str(error))
        ) from None
    for note in data.notes:
        logging.getLogger("flockopt").info(note)
    for warning in data.warnings:
        warn(path, warning)
    return [*data.features.T, data.labels]
