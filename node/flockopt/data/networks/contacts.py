"""Contact traces: who could reach whom, and when."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from flockopt.data.networks.headings import heading_roles, repeats
from flockopt.data.networks.sheet import AgentIds, Sheet, warn
from flockopt.data.tables.names import counted, is_missing, quoted
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.rows import Row
from flockopt.errors import InputError, listing

_BY_POSITION = {3: ("start", "first", "second"), 4: ("start", "end", "first", "second")}
_FORMS = "rows must be `time, a, b` or `start, end, a, b`, or have a header with those names"


def read_contacts(path: Path, ids: Sequence[str]) -> list[tuple[float, float, int, int]]:
    """The contacts as sorted (start, end, i, j), with i < j. Dates become seconds after the earliest."""
    sheet, roster = Sheet(path), AgentIds(ids)
    columns, rows = _find_columns(sheet, roster)
    timed = [columns[role] for role in ("start", "end", "duration") if role in columns]
    decimal = sheet.decimal((row.number, [row.cell(column) for column in timed]) for row in rows)
    dated = _moment(rows[0].cell(columns["start"])) is not None

    def seconds(row: Row, role: str) -> float:
        cell = row.cell(columns[role])
        if is_missing(cell):
            raise InputError(f"{sheet.where(row)}: a time is missing")
        value = _moment(cell) if dated and role != "duration" else None
        if value is None and (role == "duration" or not dated) and is_number(cell):
            value = sheet.number(row, cell, decimal)
        if value is None or not math.isfinite(value):
            raise InputError(
                f"{sheet.where(row)}: {quoted(cell)} is not a time; "
                "write all times as numbers, or all as dates like 2024-03-01 14:30:00"
            )
        return value

    contacts = []
    for row in rows:
        start = end = seconds(row, "start")
        if "end" in columns:
            end = seconds(row, "end")
        elif "duration" in columns:
            end += seconds(row, "duration")
        if end < start:
            raise InputError(f"{sheet.where(row)}: the contact ends before it starts; {_FORMS}")
        i, j = sorted(roster.index(row.cell(columns[role]), sheet.where(row)) for role in ("first", "second"))
        if i != j:
            contacts.append((start, end, i, j))
    if len(contacts) < len(rows):
        warn(path, f"ignored {counted(len(rows) - len(contacts), 'contact')} of an agent with itself")
    if not contacts:
        raise InputError(f"{path}: has no contacts")
    origin = min(contacts)[0] if dated else 0.0
    return sorted((start - origin, end - origin, i, j) for start, end, i, j in contacts)


def _moment(cell: str) -> float | None:
    """An ISO 8601 date as seconds. Without a zone it is UTC, so that every device reads it alike."""
    if is_number(cell):
        return None
    try:
        moment = datetime.fromisoformat(cell.strip())
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _find_columns(sheet: Sheet, roster: AgentIds) -> tuple[dict[str, int], list[Row]]:
    start = next((at for at, row in enumerate(sheet.rows) if _is_contact(row, roster)), len(sheet.rows))
    above = sheet.rows[:start]
    header = max(above, key=lambda row: len(heading_roles(row)), default=None)
    if header is not None and (len(header.cells) < 3 or not heading_roles(header)):
        header = None
    rows = [row for row in sheet.rows[start:] if not repeats(row, header)]
    if not rows:
        raise InputError(f"{sheet.path}: has no contacts; {_FORMS}")
    sheet.report_skipped([row for row in above if row is not header])
    width = len((header or rows[0]).cells)
    for row in rows:
        if len(row.cells) > width or (header is None and len(row.cells) not in _BY_POSITION):
            raise InputError(f"{sheet.where(row)}: has {counted(len(row.cells), 'cell')}; {_FORMS}")
    if header is None:
        return {role: column for column, role in enumerate(_BY_POSITION[width])}, rows
    return _named_columns(sheet, header), rows


def _is_contact(row: Row, roster: AgentIds) -> bool:
    has_time = any(is_number(cell) or _moment(cell) is not None for cell in row.cells)
    names_agents = sum(cell in roster for cell in row.cells) > 1
    roles = heading_roles(row)
    return len(row.cells) > 2 and (has_time or (names_agents and not {"time", "start"} & set(roles)))


def _named_columns(sheet: Sheet, header: Row) -> dict[str, int]:
    columns = heading_roles(header)
    columns.pop("weight", None)
    if "start" not in columns and "time" in columns:
        columns["start"] = columns["time"]
    columns.pop("time", None)
    others = [at for at, cell in enumerate(header.cells) if cell.strip() and at not in columns.values()]
    lacking = [role for role in ("start", "first", "second") if role not in columns]
    if len(lacking) == len(others) < 3:
        return columns | dict(zip(lacking, others, strict=True))
    if lacking:
        raise InputError(
            f"{sheet.where(header)}: cannot tell the columns {quoted(str(header))} apart; {_FORMS}"
        )
    if others:
        warn(sheet.path, f"ignored {listing(quoted(header.cells[at]) for at in others)}")
    return columns
