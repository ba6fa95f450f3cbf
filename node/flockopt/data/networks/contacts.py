"""Contact traces: who could reach whom, and when."""

import contextlib
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from flockopt.data.networks.events import Contact, has_events, read_events
from flockopt.data.networks.headings import heading_roles, repeats
from flockopt.data.networks.ids import AgentIds, ids_of_mentions
from flockopt.data.networks.sheet import Sheet, open_network_file
from flockopt.data.notices import warn
from flockopt.data.tables.names import counted, is_missing, key_line, loose_id, quoted
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.rows import Row
from flockopt.errors import InputError, listing

# Without a header. The last two are the orders of the Haggle and KONECT collections.
_ORDERS = (("start", "end", "a", "b"), ("time", "a", "b"), ("a", "b", "start", "end"), ("a", "b", "", "time"))
_FORMS = (
    "rows must be `time, a, b` or `start, end, a, b`, or have a header with those names, "
    "or [network] columns must name them"
)
_SAMPLE_ROWS = 2000


def contact_ids(path: Path, columns: Sequence[str] | None = None) -> list[str]:
    """Ids for the agents that a trace names."""
    contacts = _named_contacts(Sheet(open_network_file(path)), AgentIds([]), columns)
    return ids_of_mentions(path, (name for contact in contacts for name in contact[2:4]))


def read_contacts(
    path: Path, ids: Sequence[str], columns: Sequence[str] | None = None, directed: bool = False
) -> list[tuple[float, float, int, int]]:
    """The contacts as sorted (start, end, i, j), with i < j, or if `directed`, from i to j.

    Dates become seconds after the earliest.
    """
    sheet, roster = Sheet(open_network_file(path)), AgentIds(ids)
    if directed and columns is None and has_events(sheet):
        raise InputError(
            f"{path}: CONN events join two agents both ways, so they do not suit directed = true"
        )
    named, contacts = _named_contacts(sheet, roster, columns), []
    for start, end, first, second, row in named:
        i, j = (roster.index(name, sheet.where(row)) for name in (first, second))
        if i != j:
            contacts.append((start, end, i, j) if directed or i < j else (start, end, j, i))
    if len(contacts) < len(named):
        warn(path, f"ignored {counted(len(named) - len(contacts), 'contact')} of an agent with itself")
    if not contacts:
        raise InputError(f"{path}: has no contacts")
    return sorted(contacts)


def _named_contacts(sheet: Sheet, roster: AgentIds, given: Sequence[str] | None) -> list[Contact]:
    if given is None and has_events(sheet):
        return read_events(sheet)
    columns, rows = _find_columns(sheet, roster, given)
    timed = [columns[role] for role in ("start", "end", "duration") if role in columns]
    decimal = sheet.decimal((row.number, [row.cell(column) for column in timed]) for row in rows)
    dated = _moment(rows[0].cell(columns["start"])) is not None

    def seconds(row: Row, role: str) -> float:
        cell = row.cell(columns[role])
        if not cell.isdecimal() and is_missing(cell):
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
        contacts.append((start, end, row.cell(columns["first"]), row.cell(columns["second"]), row))
    origin = min(contact[0] for contact in contacts) if dated else 0.0
    return [(start - origin, end - origin, a, b, row) for start, end, a, b, row in contacts]


def _moment(cell: str) -> float | None:
    """An ISO 8601 date as seconds. Without a zone it is UTC, so that every device reads it alike."""
    if is_number(cell):
        return None
    try:
        moment = datetime.fromisoformat(cell.strip())
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _find_columns(
    sheet: Sheet, roster: AgentIds, given: Sequence[str] | None
) -> tuple[dict[str, int], list[Row]]:
    start = next((at for at, row in enumerate(sheet.rows) if _is_contact(row, roster)), len(sheet.rows))
    above = sheet.rows[:start]
    header = max(above, key=lambda row: len(heading_roles(row)), default=None)
    if header is not None and (len(header.cells) < 3 or not heading_roles(header)):
        header = None
    rows = [row for row in sheet.rows[start:] if not repeats(row, header)]
    if not rows:
        raise InputError(f"{sheet.path}: has no contacts; {_FORMS}")
    sheet.report_skipped([row for row in above if row is not header])
    width = len(header.cells) if header else max(len(rows[0].cells), len(given or ()))
    for row in rows:
        too_long = len(row.cells) > width and (header or width <= 4) and given is None
        if too_long or (header is None and len(row.cells) < 3):
            raise InputError(f"{sheet.where(row)}: has {counted(len(row.cells), 'cell')}; {_FORMS}")
    if given is not None:
        return _columns_in(given), rows
    if header:
        return _named_columns(sheet, header), rows
    order = _order_of(sheet, rows, roster, width)
    if extra := [at + 1 for at in range(width) if at not in _columns_in(order).values()]:
        warn(
            sheet.path,
            f"read the rows as `{', '.join(filter(None, order))}` and ignored column {listing(extra)}; "
            f"{key_line('columns', order)} in [network] confirms that",
        )
    return _columns_in(order), rows


def _columns_in(order: Sequence[str]) -> dict[str, int]:
    columns = heading_roles(Row(0, list(order)))
    if "time" in columns:
        columns.setdefault("start", columns.pop("time"))
    if not {"start", "first", "second"} <= columns.keys():
        raise InputError(f'{key_line("columns", order)} must have "a", "b", and "time" or "start"')
    return columns


def _order_of(sheet: Sheet, rows: list[Row], roster: AgentIds, width: int) -> tuple[str, ...]:
    if width == 3:
        return _ORDERS[1]
    sample = rows[:: 1 + len(rows) // _SAMPLE_ROWS]
    fitting = [order for order in _ORDERS if _fits(_columns_in(order), sample, roster)]
    # Four columns are `start, end, a, b` unless that cannot be.
    if width == 4 and (not fitting or fitting[0] == _ORDERS[0]):
        return _ORDERS[0]
    if len(fitting) == 1:
        return fitting[0]
    choices = " or ".join(key_line("columns", order) for order in fitting or _ORDERS[:2])
    raise InputError(
        f"{sheet.where(rows[0])}: cannot tell which of {quoted(str(rows[0]))} are the times and the agents; "
        f"say so in [network], such as {choices}"
    )


def _fits(columns: dict[str, int], rows: list[Row], roster: AgentIds) -> bool:
    """Whether nearly all rows make sense in this order, so that one faulty row cannot change it."""
    ends = [[row.cell(columns[role]) for row in rows] for role in ("first", "second")]

    def time(row: Row, role: str) -> float:
        cell = row.cell(columns.get(role, columns["start"]))
        with contextlib.suppress(ValueError):
            return float(cell.replace(",", "."))
        return math.nan if (moment := _moment(cell)) is None else moment

    sound = sum(
        time(row, "start") <= time(row, "end")
        and a != b
        and (not len(roster) or (a in roster and b in roster))
        for row, a, b in zip(rows, *ends, strict=True)
    )
    if sound < 0.9 * len(rows) or len(roster):
        return sound >= 0.9 * len(rows)
    # With no ids to go by, the two columns of agents are known by sharing their names.
    firsts, seconds = ({loose_id(name) for name in names} for names in ends)
    alike = len({all(map(is_number, names)) for names in ends}) == 1
    return alike and (len(rows) < 3 or 5 * len(firsts & seconds) >= len(firsts | seconds))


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
