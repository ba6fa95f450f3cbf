"""Tell which kind of graph file this is, and reduce it to links."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flockopt.arrays import Array
from flockopt.data.networks.edges import edge_ids, read_edges
from flockopt.data.networks.gml import is_gml, read_gml
from flockopt.data.networks.graphml import is_xml, read_graphml
from flockopt.data.networks.ids import AgentIds, ListedGraph, ids_of_nodes
from flockopt.data.networks.matrix_market import is_matrix_market, read_matrix_market
from flockopt.data.networks.sheet import Sheet, open_network_file, text_of
from flockopt.data.networks.square import (
    is_entry,
    names_column,
    read_square,
    read_square_array,
    square_names,
    table_rows,
)
from flockopt.data.notices import warn
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.names import category_name, counted
from flockopt.data.tables.numpy_files import is_numpy_file, read_numpy
from flockopt.data.tables.rows import Row
from flockopt.data.tables.workbook import is_workbook
from flockopt.errors import InputError, listing

_OTHER_FORMATS = {
    r"\*vertices\s": "a Pajek file",
    r"(strict\s+)?(di)?graph\b[^\n,;]*\s*\{": "a Graphviz DOT file",
    r"nodedef>": "a GDF file",
    r"p\s+(edge|sp|max)\s+\d+\s+\d+": "a DIMACS file",
}


def graph_ids(path: Path) -> list[str]:
    """Ids for the agents that a graph or a table of weights has."""
    file = open_network_file(path)
    if is_numpy_file(file):
        return [str(number) for number in range(len(read_numpy(file).columns))]
    if listed := _listed_graph(file):
        return listed.nodes.ids()
    sheet = Sheet(file)
    names = square_names(sheet)
    return edge_ids(sheet) if names is None else ids_of_nodes(names)


def read_graph(path: Path, ids: Sequence[str], directed: bool = False) -> list[tuple[int, int]]:
    """The links as sorted pairs of indices into `ids`: (i, j) with i < j, or if `directed`, (from, to)."""
    file, roster = open_network_file(path), AgentIds(ids)
    if is_numpy_file(file):
        pairs = _adjacent_pairs(path, read_square_array(file, len(ids)), ids, directed)
    elif listed := _listed_graph(file):
        pairs = listed.read_as(directed).between(roster)
    elif _is_adjacency_table(sheet := Sheet(file), roster, directed):
        pairs = _adjacent_pairs(path, read_square(sheet, roster), ids, directed)
    else:
        pairs = read_edges(sheet, roster, directed)
    if loops := sorted({i for i, j in pairs if i == j}):
        warn(path, f"ignored links from an agent to itself: {listing(ids[i] for i in loops)}")
    if repeated := len(pairs) - len(set(pairs)):
        warn(path, f"ignored {counted(repeated, 'repeated link')}")
    links = sorted({(i, j) if directed or i < j else (j, i) for i, j in pairs if i != j})
    if not links and len(ids) > 1:
        raise InputError(f"{path}: has no links")
    return links


def _listed_graph(file: DataFile) -> ListedGraph | None:
    """The graph, if the file is in a format that lists the nodes."""
    if is_workbook(file):
        return None
    if is_xml(file):
        return read_graphml(file)
    text = text_of(file)
    if is_matrix_market(text):
        return read_matrix_market(text)
    for mark, name in _OTHER_FORMATS.items():
        if re.search(rf"^\s*{mark}", "".join(text.first_lines(20)), re.IGNORECASE | re.MULTILINE):
            raise InputError(f"{file.path}: is {name}; export the graph as GraphML, GML or an edge list")
    return read_gml(text) if is_gml(text) else None


def _is_adjacency_table(sheet: Sheet, roster: AgentIds, directed: bool) -> bool:
    rows = table_rows(sheet, roster)
    if not rows:
        return False
    if names_column(rows):
        return True
    heading, below = rows[0], rows[1:]
    entries = [cell for row in below for cell in row.cells[1:]]
    if not entries or sum(map(is_entry, entries[:1000])) <= 0.7 * len(entries[:1000]):
        return False
    if not heading.cell(0).strip() or not any(map(is_entry, heading.cells[1:])):
        return True
    width = max(len(row.cells) for row in rows)
    if abs(len(rows) - width) > 1 and width < len(roster):
        return False
    return width > 3 or _is_tiny_table(rows, width, roster, directed)


def _is_tiny_table(rows: list[Row], width: int, roster: AgentIds, directed: bool) -> bool:
    """Two or three columns of numbers may also be links and weights, but those hardly look like a table."""
    is_table = _has_no_loops if directed else _is_symmetric
    grid = [[category_name(row.cell(column)) for column in range(width)] for row in rows]
    if [roster.find(cell) for cell in grid[0]] == list(range(len(roster))) and is_table(grid[1:]):
        return True
    if not all(cells[0] in roster and cells[1] in roster for cells in grid):
        return len(rows) == width or width - 1 == len(rows) == len(roster)
    has_loop = any(cells[0] == cells[1] for cells in grid)
    return len(rows) == width == 3 and (is_table(grid) or (has_loop and len(roster) == 3))


def _is_symmetric(grid: list[list[str]]) -> bool:
    return grid == [list(column) for column in zip(*grid, strict=True)]


def _has_no_loops(grid: list[list[str]]) -> bool:
    return all(len(cells) == len(grid) and cells[at] == "0" for at, cells in enumerate(grid))


def _adjacent_pairs(path: Path, table: Array, ids: Sequence[str], directed: bool) -> list[tuple[int, int]]:
    if (table < 0).any():
        i, j = np.argwhere(table < 0)[0]
        raise InputError(f"{path}: the entry for {ids[i]!r} and {ids[j]!r} is negative; 0 means no link")
    linked = table != 0
    one_way = linked & ~linked.T
    if one_way.any() and not directed:
        if np.triu(linked, 1).any() and np.tril(linked, -1).any():
            i, j = np.argwhere(one_way)[0]
            raise InputError(
                f"{path}: {ids[i]!r} is linked to {ids[j]!r}, but not {ids[j]!r} to {ids[i]!r}; "
                "make the table symmetric or fill in only one triangle, or set directed = true"
            )
        warn(path, "only one triangle of the table is filled in; each entry was read as a two-way link")
    if (table[linked] != 1).any():
        warn(path, "every entry other than 0 was read as a link; [network] weights sets weights")
    return [(int(i), int(j)) for i, j in np.argwhere(linked if directed else np.triu(linked | linked.T))]
