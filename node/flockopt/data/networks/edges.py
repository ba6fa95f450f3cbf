"""Edge lists: one link per row."""

import re
from itertools import takewhile

from flockopt.data.networks.headings import heading_roles, repeats
from flockopt.data.networks.ids import AgentIds, ids_of_mentions
from flockopt.data.networks.sheet import Sheet
from flockopt.data.notices import warn
from flockopt.data.tables.delimited import SPACES
from flockopt.data.tables.names import category_name, counted, quoted
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.rows import Row
from flockopt.errors import InputError, listing

_ARROW = re.compile(r"<?[-–—=]+>?|[↔→←]")
_SKETCH = re.compile(r"<[-=]+>?|[-=]+>|--+|[–—↔→←]")


def read_edges(sheet: Sheet, roster: AgentIds, directed: bool = False) -> list[tuple[int, int]]:
    rows = [_without_arrow(row, roster) for row in sheet.rows]
    arrows = {
        row.number: _arrow_of(row)
        for row, plain in zip(sheet.rows, rows, strict=True)
        if directed and row is not plain
    }
    header, start = _find_header(rows, roster)
    for row in rows[:start]:
        words = re.split(r"[\s,;|]+", row.cells[0].strip())
        if len(words) > 1 and all(word in roster for word in words[:2]):
            raise InputError(
                f"{sheet.where(row)}: {quoted(str(row))} has another delimiter than the rows below"
            )
    sheet.report_skipped([row for row in rows[:start] if row is not header])
    roles = heading_roles(header) if header else {}
    ends = roles.get("first", 0), roles.get("second", 1)
    body = [row for row in rows[start:] if not repeats(row, header)]
    if header is None:
        _refuse_neighbour_lists(sheet, roster, body)
    _refuse_split_names(
        sheet, header, [row for row in body if any(row.cell(end) not in roster for end in ends)]
    )
    extra = sorted({column for row in body for column in range(len(row.cells))} - set(ends))
    if extra:
        names = listing(quoted(header.cell(at)) if header else f"column {at + 1}" for at in extra)
        warn(sheet.path, f"ignored {names}: a graph gives links only, and [network] weights sets weights")
    weight = roles.get("weight") if header else 2
    links, weightless = [], []
    for row in body:
        first, second = (roster.index(row.cell(column), sheet.where(row)) for column in ends)
        if weight is not None and category_name(row.cell(weight)) == "0":
            weightless.append(row.number)
        elif (arrow := arrows.get(row.number, "")).startswith(("<", "←", "↔")):
            links += [(second, first)] + [(first, second)] * arrow.endswith((">", "↔"))
        else:
            links.append((first, second))
    if weightless:
        warn(
            sheet.path, f"left out {counted(len(weightless), 'link')} of weight 0 (row {listing(weightless)})"
        )
    return links


def edge_ids(sheet: Sheet) -> list[str]:
    """The agents that the links name. Rows of one cell at the top are titles, and words above numbers too."""
    sketched = 2 * sum(len(row.cells) == 1 for row in sheet.rows) > len(sheet.rows)
    nobody = AgentIds([])
    rows = [
        Row(row.number, _sketched_ends(row.cells[0])) if sketched and len(row.cells) == 1 else row
        for row in sheet.rows
    ]
    rows = [_without_arrow(row, nobody) for row in rows]
    header = next((row for row in rows[:20] if _is_plainly_a_header(row, rows)), None)
    roles = heading_roles(header) if header else {}
    ends = roles.get("first", 0), roles.get("second", 1)
    body = rows[rows.index(header) + 1 :] if header else rows
    body = [row for row in body if len(row.cells) > 1 and not repeats(row, header)]
    numbered = [all(is_number(row.cell(end)) for end in ends) for row in body]
    if 2 * sum(numbered) >= len(body) > 0:
        body = body[numbered.index(True) :]
    _refuse_split_names(sheet, header, body)
    return ids_of_mentions(sheet.path, (row.cell(end) for row in body for end in ends))


def _refuse_split_names(sheet: Sheet, header: Row | None, rows: list[Row]) -> None:
    """Between spaces, `Chicago New York` does not say where one name ends. networkx writes such rows."""
    for row in rows if sheet.delimiter == SPACES else ():
        words = list(takewhile(lambda cell: not cell.startswith(("{", "#")), row.cells))
        extra = words[len(header.cells) if header else 2 :]
        has_attributes = row.cell(len(words)).startswith("{")
        if (
            extra
            and not all(map(is_number, words[:2]))
            and (has_attributes or not all(map(is_number, extra)))
        ):
            raise InputError(
                f"{sheet.where(row)}: {quoted(' '.join(row.cells))} has more words than two names; write one "
                "link per row, and put names with spaces in quotes or commas between the columns"
            )


def _sketched_ends(cell: str) -> list[str]:
    """A hyphen parts two names only where there is no plainer arrow."""
    ends = _SKETCH.split(cell)
    return ends if len(ends) == 2 else _ARROW.split(cell)


def _arrow_of(row: Row) -> str:
    """Of a sketched link."""
    if len(row.cells) == 3:
        return row.cells[1].strip()
    found = _SKETCH.findall(row.cells[0])
    return str(found[0]) if len(found) == 1 else ""


def _is_plainly_a_header(row: Row, rows: list[Row]) -> bool:
    """`a,b` may be headings or a link. It is a link if other rows name a or b."""
    roles = heading_roles(row)
    if "first" not in roles or "second" not in roles:
        return False
    names = {category_name(row.cells[roles[end]]) for end in ("first", "second")}
    others = [other for other in rows[:10_000] if not repeats(other, row)]
    if not others:
        return min(map(len, names)) > 1
    return not any(category_name(cell) in names for other in others for cell in other.cells)


def _without_arrow(row: Row, roster: AgentIds) -> Row:
    """Links as people sketch them: `a -- b`, `a->b`, `a-b`."""
    if len(row.cells) == 3 and _ARROW.fullmatch(row.cells[1].strip()):
        return Row(row.number, row.cells[::2])
    if len(row.cells) == 1 and len(roster) and row.cells[0] not in roster:
        ends = _sketched_ends(row.cells[0])
        if len(ends) == 2 and any(end in roster for end in ends):
            return Row(row.number, ends)
    return row


def _find_header(rows: list[Row], roster: AgentIds) -> tuple[Row | None, int]:
    """The header, if it has known headings, and where the links start."""
    header = None
    for at, row in enumerate(rows):
        roles = heading_roles(row)
        named = "first" in roles and "second" in roles
        if named and not any(row.cells[roles[end]] in roster for end in ("first", "second")):
            header = row
        elif len(row.cells) > 1 and _is_link(row, roster, header):
            return header, at
    # No row names an agent: let the first likely link be reported as unknown.
    if header:
        return header, rows.index(header) + 1
    return None, next((at for at, row in enumerate(rows) if len(row.cells) > 1), 0)


def _is_link(row: Row, roster: AgentIds, header: Row | None) -> bool:
    if header:
        return True
    return any(cell in roster for cell in row.cells[:2]) or all(map(is_number, row.cells[:2]))


def _refuse_neighbour_lists(sheet: Sheet, roster: AgentIds, rows: list[Row]) -> None:
    """`a b c` may mean two links, and reading only the first would change the graph."""
    ragged = len({len(row.cells) for row in rows}) > 1
    for row in rows:
        rest = row.cells[2:]
        names_agents = rest and all(cell in roster for cell in rest)
        if names_agents and (ragged or len(rest) > 1 or not is_number(rest[0])):
            raise InputError(
                f"{sheet.where(row)}: {quoted(str(row))} names more than two agents; write one link per row, "
                "under a header such as source,target,weight if there are more columns"
            )
