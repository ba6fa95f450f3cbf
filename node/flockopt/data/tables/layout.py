"""Find the header and the first data row among titles, export details and units."""

import re
from collections import Counter
from collections.abc import Mapping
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
_READING = re.compile(r"[<>≤≥~]=? ?[-+.]?\d|[$€£]\d|\d[\d.,]*[+*?]$")
_YEAR = re.compile(r"(1[89]|20)[0-9]{2}")
_UNIT = re.compile(r"[(\[].*[)\]]|-|%|units?|[kcmµμ]?(m|g|s|v|w|l|hz|pa|wh)|°[cf]")


@dataclass(frozen=True)
class Layout:
    """`names` has an entry per column, as written: "" where the header has none, or there is no header."""

    names: tuple[str, ...]
    header: Row | None
    skipped: tuple[Row, ...]
    first_row: int
    empty_columns: frozenset[int]
    numeric_columns: frozenset[int]


def find_layout(source: RowSource, options: TableOptions) -> Layout:
    rows = _sample(source, options)
    numeric = _numeric_columns(rows)
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    if len(rows) > 1 and _states_the_shape(rows[0], width, numeric):
        return Layout(("",) * width, None, (), rows[1].number, frozenset(), numeric)
    start = next((at for at, row in enumerate(rows) if _is_data(row, numeric)), len(rows))
    if width == 1 and options.header:
        # A lone word would pass for a title, and a lone number for no data.
        return Layout(tuple(rows[0].cells[:1]), rows[0], (), rows[0].number + 1, frozenset(), numeric)
    found = None
    if options.header is not False:
        found = _named_header(rows[: start + 1], options, numeric, width)
        if found is None:
            found = _likeliest_header(rows, start, numeric) if numeric else _header_of_words(rows, width)
        top = next(
            (at for at, row in enumerate(rows[:start]) if _is_full(row, width)), min(start, len(rows) - 1)
        )
        if found is None and (options.header or _has_numbers_for_headings(rows[top], rows[top + 1 :])):
            found = top
    header = None if found is None else rows[found]
    if found is None:
        first = next((at for at, row in enumerate(rows[:start]) if width == 1 or not _is_title(row)), start)
        if options.header is None and first < len(rows):
            _refuse_numeric_header(source, rows[first])
    else:
        first = found + 1
        if first + 1 < len(rows) and width > 1 and _is_units(rows[first], rows[first + 1 :], numeric):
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


def _sample(source: RowSource, options: TableOptions) -> list[Row]:
    rows: list[Row] = []
    given = options.missing_values
    lists = given.values() if isinstance(given, Mapping) else [given]
    gaps = {tidy(code) for codes in lists for code in codes if isinstance(code, str) and not is_number(code)}
    for row in islice(source.rows(), _SAMPLE_ROWS):
        limits.check_shape(source.path, 1, len(row.cells))
        # A word for a missing value must not make a row of data look like headings.
        hidden = ["?" if tidy(cell) in gaps else cell for cell in row.cells] if gaps else row.cells
        rows.append(Row(row.number, hidden))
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


def _is_full(row: Row, width: int) -> bool:
    return len(row.filled()) >= width - 1 and not _is_title(row)


def _has_numbers_for_headings(row: Row, below: list[Row]) -> bool:
    """After R's heading for row names, or as rising years above numbers that are no years."""
    numbers = [cell.strip() for cell in row.cells if is_number(cell)]
    years = len(numbers) > 2 and all(map(_YEAR.fullmatch, numbers)) and numbers == sorted(set(numbers))
    cells = [cell.strip() for other in below[:20] for cell in other.cells if is_number(cell)] if years else []
    return tidy(row.cells[0]) == "rownames" or 4 * sum(bool(_YEAR.fullmatch(cell)) for cell in cells) < len(
        cells
    )


def _states_the_shape(row: Row, width: int, numeric: frozenset[int]) -> bool:
    """scikit-learn's bundled files open with the counts of rows and features, and the classes' names."""
    cells = [cell.strip() for cell in row.filled()]
    counts = len(cells) > 2 and cells[0].isdecimal() and cells[1] == str(width - 1)
    words = not any(is_number(cell) or is_missing(cell) for cell in cells[2:])
    return counts and words and len(numeric) == width and (len(cells) > 3 or len(cells) != width)


def _named_header(rows: list[Row], options: TableOptions, numeric: frozenset[int], width: int) -> int | None:
    """The row with most of the column names that the options use. A value may equal one, lower down."""
    wanted = {column_name(name) for name in options.columns if isinstance(name, str) and not is_number(name)}
    scores = [
        (
            len(wanted & {column_name(cell).lstrip("#") for cell in row.cells}),
            not _is_data(row, numeric),
            _headings(row),
            -at,
        )
        for at, row in enumerate(rows)
        if len(row.filled()) > 1 or width == 1
    ]
    return -max(scores)[-1] if scores and max(scores)[0] else None


def _headings(row: Row) -> int:
    """How many columns the row could name. A column of row names often has no heading."""
    names = {tidy(cell) for cell in row.filled()}
    return len(names) + (not row.cells[0].strip() and len(names) == len(row.cells) - 1)


def _likeliest_header(rows: list[Row], start: int, numeric: frozenset[int]) -> int | None:
    """Of the rows above `start` with words where the data has numbers, the one with most distinct names."""
    scores: list[tuple[int, int, int]] = []
    for at, row in enumerate(rows[:start]):
        numbers, words = _numbers_and_words(row, numeric)
        names = {tidy(cell) for cell in row.filled()}
        if len(names) > 1 and numbers == 0 and 2 * words >= len(numeric):
            if _is_spoilt_data(
                row, rows[at + 1 :], numeric, surely=_headings(row) > max(scores, default=(0,))[0]
            ):
                break
            scores.append((_headings(row), -sum(bool(_UNIT.fullmatch(name)) for name in names), -at))
    return -max(scores)[2] if scores else None


def _header_of_words(rows: list[Row], width: int) -> int | None:
    """In a table without numbers, the first full row is the header unless its cells recur as values."""
    at = next((at for at, row in enumerate(rows) if _headings(row) > 1 and len(row.cells) == width), None)
    if at is None or any(not _is_title(row) and len(row.cells) == width for row in rows[:at]):
        return None
    return at if 2 * len(_recurring(rows[at], rows[at + 1 :])) < width else None


def _recurring(row: Row, below: list[Row]) -> set[int]:
    """The columns in which the row's cell comes again, in a row that is not a copy of it."""
    words = [column_name(cell) for cell in row.cells]
    others = [cells for other in below if (cells := [column_name(cell) for cell in other.cells]) != words]
    return {
        column
        for cells in others
        for column, (word, cell) in enumerate(zip(words, cells, strict=False))
        if word == cell and not is_missing(word)
    }


def _is_spoilt_data(row: Row, below: list[Row], numeric: frozenset[int], surely: bool = False) -> bool:
    """Data with words for numbers gives itself away by a reading such as "<5", or a value that recurs.

    A heading may be a reading too, or one of its column's values, so `surely` asks for more.
    """
    readings = [column for column in numeric if _READING.match(row.cell(column).strip())]
    recurring = _recurring(row, below)
    if surely:
        return bool(recurring - numeric) and bool(readings or recurring & numeric)
    return bool(readings or recurring)


def _is_units(row: Row, below: list[Row], numeric: frozenset[int]) -> bool:
    if row.is_dashes():
        return True
    numbers, words = _numbers_and_words(row, numeric)
    return bool(words) and not numbers and not _is_spoilt_data(row, below, numeric)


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
    names = [cell.strip() if column_name(cell) else "" for cell in header.cells]
    if len(names[0]) > 1:
        names[0] = names[0].removeprefix("#").lstrip()  # As numpy.savetxt writes it.
    if len(body) > 2 and all(
        len(row.filled()) == len(names) + 1 and row.cells[0] == str(count)
        for count, row in enumerate(body, 1)
    ):
        names.insert(0, "")  # R's write.table gives its row numbers no heading.
    return tuple(names)
