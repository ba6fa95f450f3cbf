"""LIBSVM's sparse text format: a label, and then index:value for each feature that is not zero."""

import math
import re
from array import array

import numpy as np

from flockopt.data.tables import limits
from flockopt.data.tables.column_table import ColumnTable
from flockopt.data.tables.dataset import TableOptions
from flockopt.data.tables.names import column_name, quoted
from flockopt.data.tables.numerals import parse_number
from flockopt.data.tables.text import TextFile
from flockopt.errors import InputError

_PAIR = re.compile(r"(qid|[0-9]+):[^:;]+")
_LABEL = re.compile(r"[-+−]?[0-9.]+([eE][-+]?[0-9]+)?(,[0-9]+)*|[^\W\d][\w-]*|\?")
_INDEXED = re.compile(r"feature_([0-9]{1,9})")


def _words(line: str) -> list[str]:
    return [] if line.startswith(("%", "```")) else line.partition("#")[0].split()


def is_libsvm(file: TextFile) -> bool:
    """Clock times look like pairs too, but stand below a header, after a date, or beside plain cells."""
    rows = [words for line in file.first_lines(500) if (words := _words(line))]
    if not rows or not _LABEL.fullmatch(rows[0][0]):
        return False
    rows = [words for words in rows if len(words) > 1]
    sparse = sum(
        bool(_LABEL.fullmatch(words[0])) and all(map(_PAIR.fullmatch, words[1:20])) for words in rows
    )
    return bool(rows) and 2 * sparse >= len(rows) and _PAIR.fullmatch(rows[0][1]) is not None


def feature_index(name: str) -> int | None:
    found = _INDEXED.fullmatch(column_name(name))
    return int(found[1]) if found else None


def read_libsvm(file: TextFile, options: TableOptions) -> ColumnTable:
    """The columns are `feature_1`, ... and `label`. A file that counts from 0 has `feature_0` too."""
    labels: list[str] = []
    row_numbers, lengths, indices, values = array("q"), array("q"), array("i"), array("d")
    # Another device's file may go further than this one, and the options are the same for both.
    named = [feature_index(column) if isinstance(column, str) else column for column in options.columns]
    last = max([1, *(index for index in named if index is not None)])
    for number, line in enumerate(file.lines(), 1):
        if not (words := _words(line)):
            continue
        try:
            row = _row(words)
        except ValueError as error:
            raise InputError(f"{file.path}, row {number}: {error}") from None
        last = max(last, *row, 0)
        limits.check_shape(file.path, len(labels) + 1, last)
        labels.append(words[0])
        row_numbers.append(number)
        lengths.append(len(row))
        indices.extend(row)
        values.extend(row.values())
    matrix = np.zeros((len(labels), last + 1))
    matrix[np.repeat(np.arange(len(labels)), lengths), np.array(indices, np.int32)] = values
    kept = range(0 if 0 in indices or 0 in named else 1, last + 1)
    table = ColumnTable(
        file.path,
        [*(f"feature_{index}" for index in kept), "label"],
        [*(matrix[:, index] for index in kept), np.array(labels, object)],
        row_numbers,
    )
    table.sparse, table.notes = True, file.notes
    return table


def _row(words: list[str]) -> dict[int, float]:
    if ":" in words[0]:
        raise ValueError(f"starts with {quoted(words[0])}, but a LIBSVM row starts with its label")
    if "," in words[0]:
        raise ValueError(f"has the labels {quoted(words[0])}, but a row takes one")
    row: dict[int, float] = {}
    for word in words[1:]:
        index, colon, cell = word.partition(":")
        if index == "qid":
            continue
        if not (colon and cell and index.isascii() and index.isdigit() and len(index) < 12):
            raise ValueError(f"{quoted(word)} is not index:value, as LIBSVM's format needs")
        if int(index) in row:
            raise ValueError(f"has the index {index} twice")
        row[int(index)] = _value(cell, word)
    return row


def _value(cell: str, word: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.inf
    if not math.isinf(value) and "_" not in cell:
        return value
    try:
        if "," in cell:
            raise ValueError("has a comma, where LIBSVM's format takes a decimal point")
        return parse_number(cell, ".")
    except ValueError as error:
        raise ValueError(f"the value in {quoted(word)} {error}") from None
