"""Where the nodes stand. Those within radio range of each other are linked."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flockopt.arrays import Array
from flockopt.data.networks.headings import heading_roles, repeats
from flockopt.data.networks.ids import ListedGraph, Nodes
from flockopt.data.networks.sheet import Sheet, open_network_file
from flockopt.data.tables.names import as_written, counted, is_missing, quoted
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.rows import Row
from flockopt.data.tables.totals import summary_word
from flockopt.errors import InputError

_NODE = "(node|agent|device|mote|sensor|station|site|host)"
_HEADINGS = {
    "name": f"({_NODE}_?)?(name|label)|city",
    "id": f"({_NODE}_?)?id|{_NODE}|mac",
    "latitude": "lat|latitude",
    "longitude": "lon|lng|long|longitude",
    "x": "(pos_?)?x(_?(pos|loc|coord))?|easting",
    "y": "(pos_?)?y(_?(pos|loc|coord))?|northing",
    "z": "(pos_?)?z(_?(pos|loc|coord))?",
}
_FORMS = "rows must be `id, x, y` or `x, y`, or have a header with x and y, or latitude and longitude"
_EARTH_RADIUS_M = 6_371_008.8
_MOST_LINKS = 5_000_000


@dataclass(frozen=True)
class Positions:
    nodes: Nodes
    points: Array
    on_globe: bool
    """The points are then in metres from the Earth's centre."""

    def within(self, radius: float) -> ListedGraph:
        from scipy.spatial import KDTree

        if self.on_globe:
            radius = 2 * _EARTH_RADIUS_M * math.sin(min(radius / (2 * _EARTH_RADIUS_M), math.pi / 2))
        # Rounding must not cut the links of a grid whose spacing is the range.
        tree, reach = KDTree(self.points), radius * (1 + 1e-9)
        if (count := (int(tree.count_neighbors(tree, reach)) - len(self.points)) // 2) > _MOST_LINKS:
            raise InputError(
                f"{self.nodes.path}: this radius gives {count:,} links; the limit is {_MOST_LINKS:,}"
            )
        return ListedGraph(self.nodes, sorted(tree.query_pairs(reach)))


def read_positions(path: Path) -> Positions:
    sheet = Sheet(open_network_file(path))
    start = next((at for at, row in enumerate(sheet.rows) if sum(map(is_number, row.cells)) > 1), None)
    if start is None:
        raise InputError(f"{path}: has no positions; {_FORMS}")
    above = sheet.rows[:start]
    header = next((row for row in above if _axes(_roles(row))), None)
    rows = [row for row in sheet.rows[start:] if not repeats(row, header)]
    # Such a row is a spoilt position, or a header whose columns we do not know.
    for row in above[above.index(header) + 1 :] if header else above:
        if any(map(is_number, row.cells)) if header else len(row.cells) >= len(rows[0].cells):
            raise InputError(f"{sheet.where(row)}: cannot read {quoted(str(row))}; {_FORMS}")
    sheet.report_skipped([row for row in above if row is not header])
    if header:
        roles = _roles(header)
    elif roles := _by_column_numbers(sheet, rows):
        header, *rows = rows
    else:
        roles = _by_position(sheet, rows)
    for row in rows:
        if header and len(row.cells) > len(header.cells):
            raise InputError(
                f"{sheet.where(row)}: has {counted(len(row.cells), 'cell')}, more than the header"
            )
    points = _points(sheet, rows, [roles[axis] for axis in _axes(roles)])
    if len(rows) > 2 and summary_word(rows[-1].cells[0]) and _sums_up(points):
        raise InputError(f"{sheet.where(rows[-1])}: sums up the rows above it; remove this row of totals")
    on_globe = _axes(roles)[0] == "latitude"
    return Positions(
        _nodes(sheet, rows, roles), _on_globe(sheet, rows, points) if on_globe else points, on_globe
    )


def _roles(row: Row) -> dict[str, int]:
    found = heading_roles(row, {role: f"({pattern})(_(m|km|cm|deg))?" for role, pattern in _HEADINGS.items()})
    if "id" not in found and "name" not in found and 0 not in found.values() and not row.cells[0].strip():
        found["id"] = 0
    return found


def _axes(roles: dict[str, int]) -> list[str]:
    if "x" in roles and "y" in roles:
        return [axis for axis in "xyz" if axis in roles]
    return ["latitude", "longitude"] if "latitude" in roles and "longitude" in roles else []


def _by_column_numbers(sheet: Sheet, rows: list[Row]) -> dict[str, int]:
    """The roles if the first row is `0,1` or `0,1,2`, as pandas heads columns without names; else none."""
    top, *below = rows
    indexed = not top.cells[0].strip() or bool({"id", "name"} & _roles(Row(0, top.cells[:1])).keys())
    numbers = [cell.strip() for cell in top.cells[indexed:]]
    if not below or numbers not in (["0", "1"], ["0", "1", "2"]):
        return {}
    firsts = [row.cell(indexed).strip() for row in below]
    counts = all(map(str.isdecimal, firsts))
    if not indexed:
        # pandas gives every float a decimal mark, so a row of whole numbers is then no position.
        if len(below) < 2 or any(cell.strip(" -").isdecimal() for row in below for cell in row.cells[-2:]):
            if len(numbers) == 3 and counts and "0" not in firsts:
                return {}
            raise InputError(
                f"{sheet.where(top)}: {quoted(str(top))} may be column numbers or a position; "
                "put a header such as x,y or id,x,y in its place, or above it"
            )
        sheet.report_skipped([top])
    whole = all(row.cells[-1].strip(" -").isdecimal() for row in below)
    named = len(numbers) == 3 and ((counts and not whole) or not all(map(is_number, firsts)))
    roles = dict(zip(["id"] * named + ["x", "y", "z"], range(indexed, len(top.cells)), strict=False))
    return ({"id": 0} if indexed else {}) | roles


def _by_position(sheet: Sheet, rows: list[Row]) -> dict[str, int]:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width or width > 4:
            raise InputError(f"{sheet.where(row)}: has {counted(len(row.cells), 'cell')}; {_FORMS}")
    firsts = [row.cells[0].strip() for row in rows]
    if width == 3 and all(map(is_number, firsts)) and not all(map(str.isdecimal, firsts)):
        raise InputError(
            f"{sheet.path}: its first column holds no ids; for three coordinates, add the header x, y, z"
        )
    return dict(zip(["id"] * (width > 2) + ["x", "y", "z"], range(width), strict=False))


def _points(sheet: Sheet, rows: list[Row], columns: list[int]) -> Array:
    cells = [[row.cell(column) for column in columns] for row in rows]
    decimal = sheet.decimal((row.number, own) for row, own in zip(rows, cells, strict=True))
    points = np.empty((len(rows), len(columns)))
    for at, (row, own) in enumerate(zip(rows, cells, strict=True)):
        points[at] = [sheet.number(row, cell, decimal) for cell in own]
        if not (np.abs(points[at]) < 1e100).all():
            fault = "missing" if any(map(is_missing, own)) else "too large"
            raise InputError(f"{sheet.where(row)}: a coordinate is {fault}")
    return points


def _sums_up(points: Array) -> bool:
    return any(np.allclose(points[-1], each(points[:-1], axis=0), 1e-3, 0) for each in (np.sum, np.mean))


def _on_globe(sheet: Sheet, rows: list[Row], degrees: Array) -> Array:
    if len(odd := np.flatnonzero((np.abs(degrees) > (90, 360)).any(axis=1))):
        raise InputError(f"{sheet.where(rows[odd[0]])}: is no latitude and longitude in degrees")
    latitude, longitude = np.radians(degrees).T
    across = np.cos(latitude)
    points: Array = _EARTH_RADIUS_M * np.column_stack(
        (across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude))
    )
    return points


def _nodes(sheet: Sheet, rows: list[Row], roles: dict[str, int]) -> Nodes:
    key, label = roles.get("id", roles.get("name")), roles.get("name", roles.get("id"))
    if key is None or label is None:
        numbers = [str(at) for at in range(len(rows))]
        return Nodes(sheet.path, numbers, numbers, anonymous=True)
    keys: dict[str, Row] = {}
    for row in rows:
        if not (name := as_written(row.cell(key))):
            raise InputError(f"{sheet.where(row)}: an agent's name is missing")
        if keys.setdefault(name, row) is not row:
            raise InputError(
                f"{sheet.where(row)}: {quoted(name)} has a position in row {keys[name].number} already"
            )
    return Nodes(sheet.path, list(keys), [as_written(row.cell(label)) or name for name, row in keys.items()])
