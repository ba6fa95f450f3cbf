"""Numbers as spreadsheets in different countries write them."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from flockopt.arrays import Array
from flockopt.data.tables.names import is_missing, quoted, tidy
from flockopt.errors import InputError


class StoredNumber(str):
    """A number that the file stored as one, so that no decimal mark applies to it."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?( ?%)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SIMPLE = {mark: re.compile(rf"-?[0-9]+([{mark}][0-9]+)?") for mark in ".,"}
_TO_PYTHON = {".": str.maketrans("", "", ", '’%"), ",": str.maketrans(",", ".", ". '’%")}
_TRUTH = {"true": 1.0, "false": 0.0}


def _marks_that_fit(cell: str) -> list[str]:
    word = tidy(cell)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(word)]


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    word = tidy(cell)
    return word in _TRUTH or any(pattern.fullmatch(word) for pattern in _PATTERNS.values())


def parse_number(cell: str, decimal: str) -> float:
    """A cell's value, or NaN when it is missing. The ValueError completes a sentence about the cell."""
    if isinstance(cell, StoredNumber) or _SIMPLE[decimal].fullmatch(cell):
        value = float(cell.replace(",", "."))
    elif _PATTERNS[decimal].fullmatch(word := tidy(cell)):
        value = float(word.translate(_TO_PYTHON[decimal])) / (100 if word.endswith("%") else 1)
    elif is_missing(word):
        value = math.nan
    elif word in _TRUTH:
        value = _TRUTH[word]
    elif word.lstrip("+-") in ("inf", "infinity", "∞"):
        value = math.inf
    elif is_number(word):
        raise ValueError(f'does not fit the decimal mark "{decimal}" that applies to this file')
    else:
        raise ValueError("is not a number")
    if math.isinf(value):
        raise ValueError("is not a finite number")
    return value


def parse_plain_numbers(cells: Sequence[str], decimal: str) -> Array | None:
    """The fast path: all the cells at once, or None when any of them needs `parse_number`."""
    joined = "\0".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    if decimal == ",":
        cells = joined.replace(",", ".").split("\0")
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def detect_decimal(
    path: Path | str, rows: Iterable[tuple[int, Sequence[str]]], delimiter: str | None, remedy: str
) -> str:
    """The decimal mark, from the first number that can be read in only one way.

    Where no number settles it, "1,234" is refused. So is "1.234" between semicolons, since the
    spreadsheets that write semicolons group thousands with points.
    """
    doubt = None
    for number, cells in rows:
        for cell in cells:
            if ("." not in cell and "," not in cell) or isinstance(cell, StoredNumber):
                continue
            marks = _marks_that_fit(cell)
            if len(marks) == 1:
                return marks[0]
            if marks and doubt is None and ("," in cell or delimiter == ";"):
                doubt = f"{path}, row {number}: {quoted(cell)} may have a decimal mark or a thousands mark"
    if doubt:
        raise InputError(f"{doubt}, and no other number settles it; {remedy}")
    return "."
