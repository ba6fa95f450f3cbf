"""Weka's ARFF format, dense or sparse.

SciPy's reader takes neither sparse rows, string attributes nor values beyond ASCII, and names no row.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flockopt.data.tables import limits
from flockopt.data.tables.names import category_name, counted, quoted
from flockopt.data.tables.rows import Row
from flockopt.data.tables.table import Block, Roles, Table, blocks_of
from flockopt.data.tables.text import TextFile
from flockopt.errors import InputError, listing

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_CELL = re.compile(rf"""\s*+(?:({_QUOTED})\s*+|([^,'"][^,]*+)?)(,|$)""")
_PAIR = re.compile(rf"""\s*+([0-9]{{1,9}})\s++(?:({_QUOTED})\s*+|([^,'"][^,]*+))(,|$)""")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_BEFORE_COMMENT = re.compile(rf"""(?:(?<![^\s,{{])(?:{_QUOTED})|[^%]|(?<![\s,}}])(?<=.)%)*+""")
_PLAIN_TYPES = ("numeric", "real", "integer", "string", "date")


@dataclass(frozen=True)
class _Attribute:
    name: str
    values: dict[str, None] | None
    """Those that a nominal attribute may take, in order."""


def is_arff(file: TextFile) -> bool:
    _, first = next(_lines(file), (0, ""))
    return re.match(r"@(relation|attribute)\b", first, re.IGNORECASE) is not None


def _lines(file: TextFile) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(file.lines(), 1):
        if "%" in line and (found := _BEFORE_COMMENT.match(line)):
            line = found[0]
        if (line := line.strip()) and not line.startswith(("# ", "```")):
            yield number, line


class ArffTable(Table):
    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._attributes: list[_Attribute] = []
        for number, line in _lines(file):
            if line.lower() == "@data":
                self._data_line = number
                break
            if not line.lower().startswith("@relation"):
                try:
                    self._attributes.append(_attribute(line))
                except ValueError as error:
                    raise InputError(f"{file.path}, line {number}: {error}") from None
                limits.check_shape(file.path, 1, len(self._attributes))
        else:
            raise InputError(f"{file.path}: is an ARFF file without a @data line")
        if not self._attributes:
            raise InputError(f"{file.path}: is an ARFF file without attributes")
        super().__init__(file.path, [attribute.name for attribute in self._attributes])
        self.nominal = frozenset(at for at, each in enumerate(self._attributes) if each.values is not None)
        self.notes = file.notes
        # What a sparse row leaves out is 0, or a nominal attribute's first value.
        self._zeros = [next(iter(attribute.values or "0")) for attribute in self._attributes]

    def blocks(self, roles: Roles) -> Iterator[Block]:
        for numbers, cells in blocks_of(self._rows(), len(self._attributes)):
            for column in roles.used:
                if values := self._attributes[column].values:
                    self._check(numbers, list(cells(column)), column, values, roles)
            yield numbers, cells

    def _rows(self) -> Iterator[Row]:
        width = len(self._attributes)
        for number, line in _lines(self._file):
            if number <= self._data_line:
                continue
            try:
                if re.search(r",\s*\{[\d.\s]+\}$", line):
                    raise ValueError("ends with a weight, and rows cannot be weighted")
                cells = self._sparse_cells(line) if line.startswith("{") else _cells(line)
                if len(cells) == width + 1 and not cells[-1]:
                    cells.pop()
                if len(cells) != width:
                    raise ValueError(f"has {counted(len(cells), 'value')} for {counted(width, 'attribute')}")
            except ValueError as error:
                raise InputError(f"{self.path}, row {number}: {error}") from None
            yield Row(number, cells)

    def _sparse_cells(self, line: str) -> list[str]:
        if not line.endswith("}"):
            raise ValueError("a sparse row must end with }")
        inside, at = line[1:-1].strip(), 0
        given: dict[int, str] = {}
        while at < len(inside):
            pair = _PAIR.match(inside, at)
            if pair is None or int(pair[1]) >= len(self._zeros) or int(pair[1]) in given:
                raise ValueError(
                    f"{quoted(inside[at:])} does not start with a new attribute's index and value"
                )
            given[int(pair[1])], at = _unquoted(pair[2] or pair[3]), pair.end()
        return [given.get(column, zero) for column, zero in enumerate(self._zeros)]

    def _check(
        self, numbers: Sequence[int], cells: list[str], column: int, values: dict[str, None], roles: Roles
    ) -> None:
        if odd := [cell for cell in dict.fromkeys(cells) if cell not in values and cell not in ("?", "")]:
            allowed = {category_name(str(each)) for each in (*values, *roles.missing_values.get(column, ()))}
            if cell := next((cell for cell in odd if category_name(cell) not in allowed), None):
                raise InputError(
                    f"{self.path}, row {numbers[cells.index(cell)]}, column {roles.names[column]!r}: "
                    f"{quoted(cell)} is not among the declared values {listing(map(repr, values))}"
                )


def _attribute(line: str) -> _Attribute:
    found = _ATTRIBUTE.fullmatch(line)
    if found is None:
        raise ValueError(f"{quoted(line)} is not `@attribute name type` or `@data`")
    name, kind = _unquoted(found[1]), found[2]
    if kind.startswith("{") and kind.endswith("}"):
        return _Attribute(name, dict.fromkeys(_cells(kind[1:-1].strip())))
    if not kind.lower().startswith(_PLAIN_TYPES):
        raise ValueError(
            f"the type {quoted(kind)} is not numeric, string, date or a list of values in braces"
        )
    return _Attribute(name, None)


def _cells(line: str) -> list[str]:
    if "'" not in line and '"' not in line:
        return [cell.strip() for cell in line.split("," if "," in line else None)]
    cells, at = [], 0
    while found := _CELL.match(line, at):
        cells.append(_unquoted(found[1] or found[2] or ""))
        if not found[3]:
            return cells
        at = found.end()
    if "," not in re.sub(_QUOTED, "", line):
        words = re.findall(rf"{_QUOTED}|\S+", line)
        if all(re.fullmatch(_QUOTED, word) or word[0] not in "'\"" for word in words):
            return [_unquoted(word) for word in words]
    raise ValueError("a quote is not closed properly")


def _unquoted(word: str) -> str:
    word = word.strip()
    return re.sub(r"\\(.)", r"\1", word[1:-1]) if word[:1] in ("'", '"') else word
