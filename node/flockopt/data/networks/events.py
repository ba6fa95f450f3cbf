"""Connection events, as the ONE simulator reads and reports them: `12.5 CONN a b up`."""

import math

from flockopt.data.networks.sheet import Sheet
from flockopt.data.notices import warn
from flockopt.data.tables.names import counted, loose_id, quoted, row_list, tidy
from flockopt.data.tables.rows import Row
from flockopt.errors import InputError

Contact = tuple[float, float, str, str, Row]
"""Its start and end, the agents as the file names them, and the row that begins it."""

_MESSAGE_EVENTS = ("c", "s", "de", "a", "dr", "r")


def has_events(sheet: Sheet) -> bool:
    return any(tidy(row.cell(1)) == "conn" and tidy(row.cell(4)) in ("up", "down") for row in sheet.rows)


def read_events(sheet: Sheet) -> list[Contact]:
    """A link that never goes down stays up until the last event."""
    start = next(at for at, row in enumerate(sheet.rows) if tidy(row.cell(1)) in ("conn", *_MESSAGE_EVENTS))
    sheet.report_skipped(sheet.rows[:start])
    others = [row.number for row in sheet.rows[start:] if tidy(row.cell(1)) in _MESSAGE_EVENTS]
    rows = [row for row in sheet.rows[start:] if tidy(row.cell(1)) not in _MESSAGE_EVENTS]
    decimal = sheet.decimal((row.number, row.cells[:1]) for row in rows)
    events = []
    for row in rows:
        if tidy(row.cell(1)) != "conn" or tidy(row.cell(4)) not in ("up", "down") or len(row.cells) > 6:
            raise InputError(
                f"{sheet.where(row)}: {quoted(str(row))} is not `time CONN a b up` or `... down`"
            )
        if math.isnan(time := sheet.number(row, row.cells[0], decimal)):
            raise InputError(f"{sheet.where(row)}: a time is missing")
        events.append((time, row))
    events.sort(key=lambda event: event[0])
    contacts: list[Contact] = []
    up: dict[tuple[str, ...], tuple[float, Row]] = {}
    unmatched = []
    for time, row in events:
        # A sixth cell names the radio, and each radio has links of its own.
        link = (*sorted(map(loose_id, row.cells[2:4])), row.cell(5))
        if tidy(row.cells[4]) == "up":
            up.setdefault(link, (time, row))
        elif link in up:
            began, first = up.pop(link)
            contacts.append((began, time, first.cells[2], first.cells[3], first))
        else:
            unmatched.append(row.number)
    if others:
        warn(sheet.path, f"ignored {counted(len(others), 'event')} of messages ({row_list(others, 10)})")
    if unmatched:
        warn(sheet.path, f"ignored `down` for links that were not up ({row_list(sorted(unmatched), 10)})")
    return contacts + [(began, events[-1][0], row.cells[2], row.cells[3], row) for began, row in up.values()]
