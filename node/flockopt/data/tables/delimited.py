"""Rows from CSV, TSV and space-separated text."""

import csv
import re
from collections.abc import Iterable, Iterator

from flockopt.data.tables import formats, limits
from flockopt.data.tables.rows import Row, RowSource
from flockopt.data.tables.text import TextFile
from flockopt.errors import InputError

SPACES = " "
# The comma is last because it also occurs inside numbers.
_DELIMITERS = "\t;|,"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES}
_EXCEL_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
# A quoted cell may run over several lines, and past the end of the sample.
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+(?:"|\Z)')
_SAMPLE_LINES = 200


def open_delimited(file: TextFile, delimiter: str | None) -> RowSource:
    path, sample = file.path, file.first_lines(_SAMPLE_LINES)
    if other := formats.text_format("".join(sample[:2])):
        raise InputError(f"{path}: is {other}, not a table; save it as CSV or .xlsx")
    declared = _EXCEL_DECLARATION.fullmatch(sample[0]) if sample else None
    chosen = _checked(delimiter or (declared[1] if declared else _detect(sample)))
    # A value takes two bytes or more, so only a large file can have too many.
    if sample and file.size > 2 * limits.MOST_VALUES:
        last = sample[-1].split(None if chosen == SPACES else chosen)
        limits.check_shape(path, file.count_lines(), len(last))
    return RowSource(path, lambda: _rows(file, chosen), chosen, tuple(file.notes))


def _checked(delimiter: str) -> str:
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f'delimiter = {delimiter!r} must be one character, "tab" or "space"')
    return delimiter


def _detect(sample: list[str]) -> str:
    text = "".join([line for line in sample if not line.lstrip().startswith(("#", "```"))] or sample)
    lines = [line.strip() for line in _QUOTED.sub("x", text).rstrip("\n").split("\n")]
    first = lines[0]
    regular = [mark for mark in _DELIMITERS if len({line.count(mark) for line in lines}) == 1]
    # Titles are at the top, so the lower half speaks for the table.
    lines = lines[-max(4, len(lines) // 2) :]
    counts = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    most = max(counts.values())
    if most == 0 or 2 * most < len(lines):
        return SPACES
    common = [mark for mark, count in counts.items() if count >= 0.75 * most]
    # Cells may hold lists such as "Comedy|Drama". The header then has none of that mark, and the rows vary.
    if len(lines) > 2 and common[0] not in first:
        common.sort(key=lambda mark: mark not in regular)
    return common[0]


def _table_lines(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Wrappers become blank lines, which keeps the line numbers true."""
    for line in lines:
        if line.startswith("```") or (len(line) < 12 and _EXCEL_DECLARATION.fullmatch(line)):
            yield "\n"
        elif delimiter == SPACES:
            line = line.replace("\t", " ").strip()
            yield ("#" + line[1:].lstrip() if line.startswith("#") else line) + "\n"
        else:
            yield line


def _rows(file: TextFile, delimiter: str) -> Iterator[Row]:
    lines = _table_lines(file.lines(), delimiter)
    # Strict, because otherwise an unclosed quote swallows the rows below it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{file.path}, row {number}: a quote is not closed properly, or a cell is too long ({error})"
        ) from None
