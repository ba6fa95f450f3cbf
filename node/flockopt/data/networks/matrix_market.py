"""Matrix Market files, as SuiteSparse and the Network Repository publish graphs."""

import io
import re
from typing import Any

from flockopt.data.networks.ids import ListedGraph, Nodes
from flockopt.data.networks.sheet import MOST_AGENTS
from flockopt.data.notices import warn
from flockopt.data.tables.names import counted, quoted
from flockopt.data.tables.text import TextFile
from flockopt.errors import InputError

_BANNER = re.compile(
    r"\s*%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|integer|pattern)\s+(general|symmetric)\s*"
)
_WHOLE, _REAL = r"[0-9]{1,9}", r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?"


def is_matrix_market(file: TextFile) -> bool:
    return any("%matrixmarket" in line.lower() for line in file.first_lines(20))


def read_matrix_market(file: TextFile) -> ListedGraph:
    """The nodes are called 1, 2, ..., as the file counts them, and each entry but 0 is a link."""
    matrix = read_matrix(file)
    entries = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
    links = [(i, j) for i, j, value in entries if value]
    if (matrix.data[matrix.data != 0] != 1).any():
        warn(file.path, "every entry other than 0 was read as a link; [network] weights sets weights")
    names = [str(number) for number in range(1, matrix.shape[0] + 1)]
    return ListedGraph(Nodes(file.path, names, names, anonymous=True), links)


def read_matrix(file: TextFile) -> Any:
    """A square sparse array."""
    from scipy.io import mmread
    from scipy.sparse import coo_array

    try:
        return coo_array(mmread(io.BytesIO(_checked_text(file).encode())))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{file.path}: is not a valid Matrix Market file: {error}") from None


def _checked_text(file: TextFile) -> str:
    """SciPy takes only plain ASCII, and sets memory aside for whatever size a file states."""
    lines = [(number, line.strip()) for number, line in enumerate(file.lines(), 1) if line.strip()]
    first = next(line for _, line in lines if "%matrixmarket" in line.lower())
    if not (banner := _BANNER.fullmatch(first.lower())) or banner.group(1, 2) == ("array", "pattern"):
        raise InputError(f"{file.path}: {quoted(first)} is not a general or symmetric matrix of real numbers")
    layout, field, symmetry = banner.groups()
    rows = [
        (number, " ".join(line.split())) for number, line in lines if not line.startswith(("%", "#", "```"))
    ]
    if not rows:
        raise InputError(f"{file.path}: has no entries")
    sparse = layout == "coordinate"
    entry = re.compile(" ".join([_WHOLE] * (2 * sparse) + [_REAL] * (field != "pattern")))
    if not re.fullmatch(" ".join([_WHOLE] * (2 + sparse)), rows[0][1]):
        raise InputError(f"{file.path}, row {rows[0][0]}: {quoted(rows[0][1])} is not the matrix's size")
    size, columns, *stated = map(int, rows[0][1].split())
    if size != columns or not 0 < size <= MOST_AGENTS:
        raise InputError(
            f"{file.path}: is {size:,} by {columns:,}; a network is square, with 1 to {MOST_AGENTS:,} agents"
        )
    for number, line in rows[1:]:
        if not entry.fullmatch(line) or (sparse and not all(0 < int(i) <= size for i in line.split()[:2])):
            raise InputError(
                f"{file.path}, row {number}: {quoted(line)} is no entry of a {field} matrix of size {size}"
            )
    count = stated[0] if sparse else size * size if symmetry == "general" else size * (size + 1) // 2
    if count != len(rows) - 1:
        raise InputError(
            f"{file.path}: has {counted(len(rows) - 1, 'row')} of entries, but its size calls for {count:,}"
        )
    head = f"%%MatrixMarket matrix {layout} {field.replace('integer', 'real')} {symmetry}"
    return "\n".join([head, *(re.sub(r"(?<![eE])\+", "", line) for _, line in rows), ""])
