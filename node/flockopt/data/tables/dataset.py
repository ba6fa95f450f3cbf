"""What to take from a table, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from flockopt.arrays import Array, Indices


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. A column is a name or a number counted from 1; None means "detect"."""

    label: str | int | None = None
    features: Sequence[str | int] | None = None
    ignore: Sequence[str | int] = ()
    missing: Literal["error", "drop"] = "error"
    group: str | int | None = None
    classify: bool = True
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header: bool | None = None


@dataclass(frozen=True)
class Dataset:
    """The complete rows of a table, in file order.

    Column, class and group names are normalised, so they compare equal across files. `labels` holds
    numeric targets or indices into `classes`; `groups` holds indices into `group_names`.
    """

    features: Array
    columns: tuple[str, ...]
    labels: Array
    classes: tuple[str, ...] = ()
    groups: Indices | None = None
    group_names: tuple[str, ...] = ()
    dropped: int = 0
    notes: tuple[str, ...] = ()
