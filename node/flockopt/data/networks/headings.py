"""Column headings of edge lists, contact traces and positions."""

import re

from flockopt.data.tables.names import column_name
from flockopt.data.tables.rows import Row

_NODE = "(node|agent|device|id|vertex|robot|host|user|peer)"
_ROLES = {
    "first": rf"(source|src|from|sender)(_?{_NODE})?|{_NODE}_?(1|a|i|from)|a|i|u",
    "second": rf"(target|dst|dest|destination|to|receiver)(_?{_NODE})?|{_NODE}_?(2|b|j|to)|b|j|v",
    "time": "time|t|timestamp|datetime|date|round|step|seconds",
    "start": "(t_?|time_?)?(start|begin|onset)(_?(time|round))?",
    "end": "(t_?|time_?)?(end|stop|finish|until)(_?(time|round))?",
    "duration": "duration",
    "weight": "weight|w",
}
_UNIT = re.compile(r"_?[(\[].*[)\]]$|_(s|sec|seconds)$")


def heading_roles(row: Row, patterns: dict[str, str] = _ROLES) -> dict[str, int]:
    """The column of each heading that the row has, by role."""
    found: dict[str, int] = {}
    for column, cell in enumerate(row.cells):
        name = _UNIT.sub("", column_name(cell))
        for role, pattern in patterns.items():
            if re.fullmatch(pattern, name):
                found.setdefault(role, column)
    return found


def repeats(row: Row, header: Row | None) -> bool:
    """Whether the header recurs here, as it does where files were joined."""
    if header is None or column_name(row.cells[0]) != column_name(header.cells[0]):
        return False
    return list(map(column_name, row.cells)) == list(map(column_name, header.cells))
