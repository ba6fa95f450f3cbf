"""MATPOWER case files, read as text. Nothing in them is executed."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flockopt.arrays import Array
from flockopt.data.tables import read_text
from flockopt.errors import InputError

_COLUMNS = {"bus": 5, "gen": 10, "gencost": 5, "branch": 11}
"""The tables that are read, and how many columns each needs."""
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$", re.MULTILINE | re.DOTALL)
_TEXT_OR_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|(\.\.\.)[^\n]*|[%#][^\n]*""")
_BETWEEN = re.compile(r"[\s;,]*")
_HEAD = re.compile(r"function\s+(\w+)\s*=[^\n;]*|(?:end|endfunction|return)\b")
_ASSIGNMENT = re.compile(
    r"(\w+)\.([\w.]+)\s*=\s*(\[[^\[\]]*\]|\{[^{}]*\}|''|[-+]?[\d.]+(?:[eE][-+]?\d+)?)[ \t]*(?=[;,\n]|\Z)"
)
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[Ii]nf|NaN|nan)", re.ASCII)


@dataclass(frozen=True)
class Case:
    """The tables, with MATPOWER's columns."""

    bus: Array
    gen: Array
    gencost: Array
    branch: Array | None
    others: list[str]
    """The names of the file's other tables."""


def read_case(path: Path) -> Case:
    text = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), _text(path))
    text = _TEXT_OR_COMMENT.sub(lambda found: "''" if found[1] else found[2] or "", text)
    tables: dict[str, Array] = {}
    others, at, line, variable = [], 0, 1, "mpc"
    while (start := _skipped(text, at)) < len(text):
        line += text.count("\n", at, start)
        if found := _HEAD.match(text, start):
            if not found[1]:
                break
            variable = found[1]
        elif (found := _ASSIGNMENT.match(text, start)) and found[1] == variable:
            if found[2] in _COLUMNS:
                tables[found[2]] = _table(path, found[2], found[3], line)
            elif found[3].startswith("[") and found[3].strip("[] \t\n"):
                others.append(found[2])
        else:
            raise InputError(
                f"{path}: line {line}: {text[start:].partition(chr(10))[0].strip()!r:.60} is not a whole "
                "table or a plain value of a version 2 case. Code is never run: if the file computes its "
                "data, write them out with MATPOWER's savecase"
            )
        line, at = line + found[0].count("\n"), found.end()
    for name in ("bus", "gen", "gencost"):
        if not len(tables.get(name, ())):
            raise InputError(f"{path}: has no rows of {variable}.{name}, which a dispatch needs")
    return Case(tables["bus"], tables["gen"], tables["gencost"], tables.get("branch"), others)


def _text(path: Path) -> str:
    try:
        return read_text(path)
    except InputError:
        return read_text(path, "latin-1")  # Only comments and names can be other than ASCII.


def _skipped(text: str, at: int) -> int:
    between = _BETWEEN.match(text, at)
    return between.end() if between else at


def _table(path: Path, name: str, written: str, first_line: int) -> Array:
    if not written.startswith("["):
        raise InputError(f"{path}: line {first_line}: {name} must be a table of numbers in [ ]")
    rows: list[list[float]] = []
    continued = ""
    for line, text in enumerate(written[1:-1].split("\n"), first_line):
        if text.endswith("..."):
            continued += text[:-3] + " "
            continue
        for row in (continued + text).split(";"):
            if not (cells := row.replace(",", " ").split()):
                continue
            where = f"{path}: line {line}: row {len(rows) + 1} of {name}"
            if bad := next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None):
                raise InputError(f"{where} has {bad!r:.40}, which is not a number")
            if len(cells) < _COLUMNS[name] or (rows and len(cells) != len(rows[0])):
                wanted = f"row 1 has {len(rows[0])}" if rows else f"it needs {_COLUMNS[name]} or more"
                raise InputError(f"{where} has {len(cells)} numbers, and {wanted}")
            rows.append([float(cell.lower().replace("d", "e")) for cell in cells])
        continued = ""
    return np.array(rows).reshape(len(rows), -1 if rows else _COLUMNS[name])
