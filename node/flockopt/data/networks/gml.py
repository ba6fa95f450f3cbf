"""GML, as networkx, igraph, Gephi and the Internet Topology Zoo write it."""

import re

from flockopt.data.networks.ids import ListedGraph, listed_graph
from flockopt.data.notices import warn
from flockopt.data.tables.text import TextFile
from flockopt.errors import InputError

_OPENING = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


def is_gml(file: TextFile) -> bool:
    return _OPENING.search("".join(file.first_lines(200))) is not None


def read_gml(file: TextFile) -> ListedGraph:
    import networkx as nx

    text = "".join("\n" if line.lstrip().startswith(("#", "```")) else line for line in file.lines())
    # Published files often repeat a link without saying that they are multigraphs.
    text = _OPENING.sub(r"\g<0> multigraph 1 ", re.sub(r"\bmultigraph\s+\d", "", text), count=1)
    try:
        graph = nx.parse_gml(text, label="id")
    except Exception as error:  # Damage surfaces as several of Python's errors too.
        raise InputError(f"{file.path}: is not valid GML: {str(error)[:200]}") from None
    if any("weight" in keys or "value" in keys for _, _, keys in graph.edges(data=True)):
        warn(
            file.path,
            "ignored the edges' weights: a graph gives links only, and [network] weights sets weights",
        )
    labels = {
        str(node): str(keys.get("name", keys.get("label", ""))).strip() or str(node)
        for node, keys in graph.nodes(data=True)
    }
    ends = [(str(a), str(b)) for a, b in graph.edges()]
    return listed_graph(file.path, labels, ends, [graph.is_directed()] * len(ends))
