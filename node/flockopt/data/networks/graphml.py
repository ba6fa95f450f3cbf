"""GraphML, as networkx, igraph, Gephi and yEd write it."""

import re
from xml.etree import ElementTree

from flockopt.data.networks.ids import ListedGraph, listed_graph
from flockopt.data.notices import warn
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.text import TextFile
from flockopt.errors import InputError

_NAME_ATTRIBUTES = ("name", "label", "id")


def is_xml(file: DataFile) -> bool:
    return file.start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def read_graphml(file: DataFile) -> ListedGraph:
    path, root = file.path, _parse(file)
    graphs = root.findall("{*}graph")
    if root.tag.endswith("gexf"):
        raise InputError(f"{path}: is a GEXF file; export the graph as GraphML or GML")
    if not root.tag.endswith("graphml") or len(graphs) != 1:
        raise InputError(f"{path}: is not a GraphML file with exactly one graph")
    if root.find(".//{*}hyperedge") is not None:
        raise InputError(f"{path}: has hyperedges, but a link joins exactly two agents")
    keys = {key.get("id"): key.get("attr.name", "").lower() for key in root.findall("{*}key")}
    edges = root.findall(".//{*}edge")
    labels = {node.get("id", ""): _label(node, keys) for node in root.findall(".//{*}node")}
    default = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    one_way = [edge.get("directed", default) in ("true", "1") for edge in edges]
    if "weight" in keys.values():
        warn(path, "ignored 'weight': a graph gives links only, and [network] weights sets weights")
    ends = [(edge.get("source", ""), edge.get("target", "")) for edge in edges]
    if "" in labels or not all(map(all, ends)):
        raise InputError(f"{path}: a node lacks its id, or an edge its source or target")
    return listed_graph(path, labels, ends, one_way)


def _parse(file: DataFile) -> ElementTree.Element:
    declared = re.search(rb"""encoding=["']((?!utf)[\w-]+)""", file.start[:64], re.IGNORECASE)
    source = TextFile(file, declared[1].decode() if declared else None)
    for note in source.notes:
        warn(file.path, note)
    text = "".join(source.lines())
    if "<!ENTITY" in text:
        raise InputError(f"{file.path}: declares XML entities, which GraphML does not use")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{file.path}: is not well-formed XML: {error}") from None


def _label(node: ElementTree.Element, keys: dict[str | None, str]) -> str:
    values = {keys.get(data.get("key")): data.text or "" for data in node.findall("{*}data")}
    names = [values.get(name, "") for name in _NAME_ATTRIBUTES] + [node.findtext(".//{*}NodeLabel", "")]
    return next((name for name in names if name.strip()), node.get("id", ""))
