"""GraphML, as networkx, igraph, Gephi and yEd write it."""

import re
from pathlib import Path
from xml.etree import ElementTree

from flockopt.data.networks.sheet import AgentIds, warn
from flockopt.data.tables import read_text
from flockopt.data.tables.rows import leading_bytes
from flockopt.errors import InputError

_NAME_ATTRIBUTES = ("name", "label", "id")


def is_xml(path: Path) -> bool:
    return leading_bytes(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def read_graphml(path: Path, roster: AgentIds) -> list[tuple[int, int]]:
    root = _parse(path)
    graphs = root.findall("{*}graph")
    if not root.tag.endswith("graphml") or len(graphs) != 1:
        raise InputError(f"{path}: is not a GraphML file with exactly one graph")
    if root.find(".//{*}hyperedge") is not None:
        raise InputError(f"{path}: has hyperedges, but a link joins exactly two agents")
    keys = {key.get("id"): key.get("attr.name", "").lower() for key in root.findall("{*}key")}
    nodes = root.findall(".//{*}node")
    edges = root.findall(".//{*}edge")
    # Drawing programs number their nodes and keep the name in a label, so a label that fits wins.
    labels = {node.get("id", ""): _label(node, keys) for node in nodes}
    by_id = all(node in roster for node in labels) and not all(name in roster for name in labels.values())
    index = {
        node: roster.index(node if by_id else name, f"{path}, node {node!r}") for node, name in labels.items()
    }
    if len(set(index.values())) < len(index):
        raise InputError(f"{path}: two nodes name the same agent")
    if graphs[0].get("edgedefault") == "directed" or any(edge.get("directed") == "true" for edge in edges):
        warn(path, "the graph is directed; each edge was read as a two-way link")
    if "weight" in keys.values():
        warn(path, "ignored 'weight': a graph gives links only, and [network] weights sets weights")

    def agent(edge: ElementTree.Element, end: str) -> int:
        node = edge.get(end, "")
        return index[node] if node in index else roster.index(node, f"{path}, an edge's {end}")

    return [(agent(edge, "source"), agent(edge, "target")) for edge in edges]


def _parse(path: Path) -> ElementTree.Element:
    declared = re.search(rb"""encoding=["']((?!utf)[\w-]+)""", leading_bytes(path), re.IGNORECASE)
    text = read_text(path, declared[1].decode() if declared else None)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: declares XML entities, which GraphML does not use")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: is not well-formed XML: {error}") from None


def _label(node: ElementTree.Element, keys: dict[str | None, str]) -> str:
    values = {keys.get(data.get("key")): data.text or "" for data in node.findall("{*}data")}
    names = [values.get(name, "") for name in _NAME_ATTRIBUTES] + [node.findtext(".//{*}NodeLabel", "")]
    return next((name for name in names if name.strip()), node.get("id", ""))
