"""Find the header and the first data row among titles, export details and units."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from flockopt.data.tables import limits
from flockopt.data.tables.dataset import TableOptions
from flockopt.data.tables.names import column_name, is_missing, quoted, tidy
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.rows import Row, RowSource
from flockopt.errors import InputError

_SAMPLE_ROWS = 200
_WIDE_SAMPLE_ROWS = 20
_UNIT = re.compile(r"[(\[].*[)\]]|-|%|units?|[kcmµμ]?(m|g|s|v|w|l|hz|pa|wh)|°[cf]")


@dataclass(frozen=True)
class Layout:
    """`names` has an entry per column: "" where the header has none, or there is no header."""

    names: tuple[str, ...]
    header: Row | None
    skipped: tuple[Row, ...]
    first_row: int
    empty_columns: frozenset[int]
    numeric_columns: frozenset[int]


def find_layout(source: RowSource, options: TableOptions) -> Layout:
    rows = _sample(source)
    numeric = _numeric_columns(rows)
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    start = next((at for at, row in enumerate(rows) if _is_data(row, numeric)), len(rows))
    found = None
    if options.header is not False:
        found = _named_header(rows[: start + 1], options)
        if found is None:
            found = _likeliest_header(rows[:start], numeric)
        if found is None and options.header:
            found = min(start, len(rows) - 1)
    header = None if found is None else rows[found]
    if found is None:
        first = next((at for at, row in enumerate(rows[:start]) if not _is_title(row)), start)
        if options.header is None and first < len(rows):
            _refuse_numeric_header(source, rows[first])
    else:
        first = found + 1
        if first + 1 < len(rows) and _is_units(rows[first], rows[first + 1 :], numeric):
            first += 1
    body = rows[first:]
    if not body:
        raise InputError(f"{source.path}: has no data rows below {quoted(str(rows[-1]))}")
    names = _names(source, header, body, width)
    return Layout(
        names=names,
        header=header,
        skipped=tuple(row for row in rows[:first] if row is not header),
        first_row=body[0].number,
        empty_columns=frozenset(
            at for at, name in enumerate(names) if not name and not any(row.cell(at).strip() for row in body)
        ),
        numeric_columns=numeric,
    )


def _sample(source: RowSource) -> list[Row]:
    rows: list[Row] = []
    for row in islice(source.rows(), _SAMPLE_ROWS):
        limits.check_shape(source.path, 1, len(row.cells))
        rows.append(row)
        if len(rows) >= _WIDE_SAMPLE_ROWS and len(row.cells) > 500:
            break
    if not rows:
        raise InputError(f"{source.path}: is empty")
    return rows


def _numeric_columns(rows: list[Row]) -> frozenset[int]:
    votes: Counter[int] = Counter()
    for row in rows[len(rows) // 2 :]:
        for column, cell in enumerate(row.cells):
            if not is_missing(cell):
                votes[column] += 1 if is_number(cell) else -1
    return frozenset(column for column, vote in votes.items() if vote >= 0)


def _numbers_and_words(row: Row, numeric: frozenset[int]) -> tuple[int, int]:
    cells = [row.cell(column) for column in numeric if not is_missing(row.cell(column))]
    numbers = sum(map(is_number, cells))
    return numbers, len(cells) - numbers


def _is_data(row: Row, numeric: frozenset[int]) -> bool:
    numbers, words = _numbers_and_words(row, numeric)
    return words == 0 and 2 * numbers > len(numeric) and len(row.filled()) > 1


def _is_title(row: Row) -> bool:
    filled = row.filled()
    alone = len(filled) == 1 and not is_number(filled[0]) and not is_missing(filled[0])
    return alone or (filled[0].startswith("#") and not any(map(is_number, filled)))


def _named_header(rows: list[Row], options: TableOptions) -> int | None:
    """The row with most of the column names that the options use."""
    mentioned = (options.label, options.group, *options.ignore, *(options.features or ()))
    wanted = {column_name(name) for name in mentioned if isinstance(name, str) and not is_number(name)}
    scores = [
        (len(wanted & {column_name(cell).lstrip("#") for cell in row.cells}), len(row.filled()), at)
        for at, row in enumerate(rows)
        if len(row.filled()) > 1
    ]
    return max(scores)[2] if scores and max(scores)[0] else None


def _likeliest_header(rows: list[Row], numeric: frozenset[int]) -> int | None:
    """Of the rows with words where the data has numbers, the one with most distinct names."""
    scores = []
    for at, row in enumerate(rows):
        numbers, words = _numbers_and_words(row, numeric)
        names = {tidy(cell) for cell in row.filled()}
        if len(names) > 1 and numbers == 0 and 2 * words >= len(numeric):
            scores.append((len(names), -sum(bool(_UNIT.fullmatch(name)) for name in names), -at))
    return -max(scores)[2] if scores else None


def _is_units(row: Row, below: list[Row], numeric: frozenset[int]) -> bool:
    if row.is_dashes():
        return True
    numbers, words = _numbers_and_words(row, numeric)
    if numbers or not words:
        return False
    # A spoilt data row gives itself away by a class or a name that recurs below it.
    return not any(
        cell.strip() and tidy(cell) == tidy(other.cell(column))
        for column, cell in enumerate(row.cells)
        if column not in numeric
        for other in below
    )


def _refuse_numeric_header(source: RowSource, row: Row) -> None:
    """Numeric headings look like data: 0, 1, 2, ... from pandas, or wavelengths beside `class`."""
    cells = [tidy(cell) for cell in row.filled()]
    counts_up = len(cells) > 2 and cells == [str(count) for count in range(len(cells))]
    if counts_up or {"class", "label"} & set(cells):
        raise InputError(
            f"{source.path}, row {row.number}: {quoted(str(row))} may be column names or data; "
            "set header = true or header = false"
        )


def _names(source: RowSource, header: Row | None, body: list[Row], width: int) -> tuple[str, ...]:
    if header is None:
        ragged = source.delimiter is None
        return ("",) * (max(len(row.cells) for row in body) if ragged else width)
    names = [column_name(cell) for cell in header.cells]
    if len(names[0]) > 1:
        names[0] = names[0].removeprefix("#")  # As numpy.savetxt writes it.
    if len(body) > 2 and all(
        len(row.filled()) == len(names) + 1 and row.cells[0] == str(count)
        for count, row in enumerate(body, 1)
    ):
        names.insert(0, "")  # R's write.table gives its row numbers no heading.
    return tuple(names)
