"""Columns of categories: classes, groups and categorical features."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.data.tables.names import as_written, category_name, is_plain_number, natural_order
from flockopt.errors import InputError, listing


class Categories:
    """Numbers the distinct values of a column as they come. A missing value is NaN."""

    def __init__(self, is_missing: Callable[[str], bool], missing_values: Iterable[str | float] = ()) -> None:
        self._is_missing = is_missing
        self._missing_values = {category_name(str(code)) for code in missing_values}
        self._codes: dict[str, int] = {}
        self.written: dict[str, str] = {}
        """Each name's first spelling."""
        self.respelt: dict[str, str] = {}
        """Another spelling, for the names that have one."""

    def encode(self, cells: Sequence[str]) -> Array:
        codes = {cell: self._code(cell) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(codes.__getitem__, cells), np.float64, len(cells))

    def _code(self, cell: str) -> float:
        name = category_name(cell)
        if self._is_missing(name) or name in self._missing_values:
            return np.nan
        if self.written.setdefault(name, spelling := as_written(cell)) != spelling:
            self.respelt.setdefault(name, spelling)
        return self._codes.setdefault(name, len(self._codes))

    def in_order(self, codes: Array) -> tuple[tuple[str, ...], Indices]:
        """The names that occur in `codes`, sorted, and the codes renumbered to match."""
        names = list(self._codes)
        whole = codes.astype(np.int64)
        used = sorted(np.flatnonzero(np.bincount(whole)), key=lambda code: natural_order(names[code]))
        rank = np.zeros(len(names), np.int64)
        rank[used] = np.arange(len(used))
        return tuple(names[code] for code in used), rank[whole]


def positive_class(classes: Iterable[str], positive: str | float | None = None) -> str:
    """Which of all the agents' classes is +1: `positive` if given, else the greater of the two."""
    names = sorted({category_name(name) for name in classes})
    if len(names) != 2:
        found = listing(map(repr, names)) or "none"
        raise InputError(f"a classifier needs exactly two classes, but the agents' data has {found}")
    if positive is None:
        return max(names, key=float) if all(map(is_plain_number, names)) else names[1]
    wanted = category_name(str(positive))
    if wanted not in names:
        raise InputError(f"positive = {positive!r} is neither of the classes {names[0]!r} and {names[1]!r}")
    return wanted
