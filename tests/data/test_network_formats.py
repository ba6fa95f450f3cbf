"""GML, Matrix Market, positions and published traces, and the agents that a file has."""

import gzip
import io

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from flockopt.data.networks import (
    AgentIds,
    contact_ids,
    graph_ids,
    read_contacts,
    read_graph,
    read_positions,
    read_weights,
)
from flockopt.data.networks.ids import ids_of_nodes
from flockopt.errors import InputError
from flockopt_broker.topics import is_level

LINE = [(0, 1), (1, 2), (2, 3)]
CITIES, CITY_IDS = (
    ["New York", "Zürich", "St. Louis (MO)", "Bonn"],
    ["New_York", "Zürich", "St._Louis_MO", "Bonn"],
)
GML = (
    '# Ana\'s "net\nCreator "x"\ngraph\n[\n'
    + "".join(f' node [ id {at} label "{name}" ]\n\n' for at, name in enumerate(CITIES))
    + "".join(f" edge [ source {i} target {j} ]\n" for i, j in [*LINE, (0, 1)])
    + "]\n"
)
MTX = "%MatrixMarket matrix coordinate pattern symmetric\n% größe\n\n4 4 3\n2 1\n% amid\n3\t2\n4 3"


@pytest.fixture
def save(tmp_path):
    def write(content):
        data = content.replace("|", "\n").encode() if isinstance(content, str) else content
        (path := tmp_path / "network").write_bytes(data)
        return path

    return write


@pytest.mark.parametrize(("text", "ids"), [(GML, CITY_IDS), (MTX, list("1234"))], ids=["gml", "mtx"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_listed_graphs_in_any_encoding(save, text, ids, line_end):
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        for pack in (bytes, gzip.compress):
            path = save(pack(text.replace("\n", line_end).encode(encoding)))
            assert (graph_ids(path), read_graph(path, ids)) == (ids, LINE)


def test_files_as_their_libraries_write_them(save):
    graph = nx.karate_club_graph()
    links, numbers = sorted(graph.edges()), [str(node) for node in graph]
    assert read_graph(save("\n".join(nx.generate_gml(graph))), numbers) == links
    for matrix in (nx.to_scipy_sparse_array(graph), nx.to_numpy_array(graph)):
        for symmetry in ("general", "symmetric"):
            scipy.io.mmwrite(text := io.BytesIO(), matrix, symmetry=symmetry)
            assert read_graph(path := save(text.getvalue()), numbers) == links
            assert (read_weights(path, numbers) == nx.to_numpy_array(graph)).all()


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("a,b|b,c|c,d", "a b c d"),
        ("from,to,weight|n10,n2,1|n2,N1,2", "N1 n2 n10"),
        ("Links|left right|10 9|9 1", "1 9 10"),
        ("a,b|p,q|q,r", "p q r"),
        ("a -- b|b -- c", "a b c"),
        ("pi-1->pi-2|pi-2->pi-3", "pi-1 pi-2 pi-3"),
        ("New York;Old Town|Old Town;Bonn", "Bonn New_York Old_Town"),
        ("0 1|1 2", "0 1 2"),
        ("0,1,1|1,2,1|2,3,1", "0 1 2 3"),
        ("0,1,0|1,0,1|0,1,0", "0 1 2"),
        ("p,q,r|0,1,0|1,0,1|0,1,0", "p q r"),
        (",q,p,Old Town|q,,x,|p,x,,x|Old Town,,x,", "q p Old_Town"),
        (",P,Q,OLD TOWN|p,0,1,0|q,1,0,1|Old Town,0,1,0", "p q Old_Town"),
        ("Node,P,Q|p,0,1|q,1,0", "p q"),
        ("p,q,r,name|0,1,0,p|1,0,1,q|0,1,0,r", "p q r"),
        ("p,q,name|0,1,p|1,0,q", "p q"),
        ("P,Q,R,S,|0,1,0,0,p|1,0,1,0,q|0,1,0,1,r|0,0,1,0,s", "p q r s"),
        ("Links|p,q,r,name|,x,,p|x,,x,q|,x,,r", "p q r"),
        ("1,2,3,id|0,1,0,1|1,0,1,2|0,1,0,3", "1 2 3"),
        ("room,p,q,r,name,degree|hall,0,1,0,p,1|hall,1,0,1,q,2|attic,0,1,0,r,1", "p q r"),
        ('"p" "q" "r"|"p" 0 1 0|"q" 1 0 1|"r" 0 1 0', "p q r"),
        ("1,2,5|2,3,1|3,4,2", "1 2 3 4"),
    ],
)
def test_the_agents_of_lists_and_tables(save, text, ids):
    assert graph_ids(path := save(text)) == ids.split()
    assert len(read_graph(path, ids.split())) == len(ids.split()) - 1


@given(
    st.lists(
        st.text("aZ9_-. /+#é\u0301名\0", max_size=70) | st.sampled_from(["a b", "a_b", "a_b_2", ""]),
        max_size=8,
    )
)
def test_any_names_give_distinct_valid_ids(names):
    ids = ids_of_nodes(names)
    assert all(map(is_level, ids)) and len(set(ids)) == len(names)


def linked(path, radius):
    placed = read_positions(path)
    ids = placed.nodes.ids()
    return ids, placed.within(radius).between(AgentIds(ids))


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("1 0 0|2 0.1 0|3 0.2 0|4 0.3 0", "1234"),
        ("0.0 0|0.1 0|0.2 0|0.3 0", "0123"),
        ("Lab|y (m);Name;x (m);floor|0;a;0;1|0;b;0,1;1|0,1;c;0,1;1|0,2;d;0,1;2", "abcd"),
        ("# motes|a,0,0,0|b,0,0,0.1||c,0,0,0.2|d,0,0,0.3", "abcd"),
    ],
)
def test_positions(save, text, ids):
    assert linked(save(text), 0.1) == (list(ids), LINE)


def test_a_degree_of_longitude_at_60_north_is_55_6_km(save):
    path = save("name,lon,lat|a,179.5,60|b,-179.5,60")
    assert (linked(path, 55_590)[1], linked(path, 55_600)[1]) == ([], [(0, 1)])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("20\t0\t1\tA\tB|40\t1\t2\tB\tB|60\t0\t2\tA\tB", None),
        ("20 0 1 -70|40 1 2 -65|60 0 2 -80", None),
        ("20 20 0 1 x|40 40 1 2 y|60 60 0 2 z", None),
        ("0 1 1 20|1 2 1 40|0 2 1 60", ["a", "b", "weight", "time"]),
    ],
)
def test_traces_with_extra_columns(save, text, columns):
    assert contact_ids(path := save(text), columns) == list("012")
    assert read_contacts(path, "012", columns) == [(20, 20, 0, 1), (40, 40, 1, 2), (60, 60, 0, 2)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_one_simulators_events(save, caplog, encoding):
    text = (
        "# a run\r\n0.1 CONN p0 p1 up\r\n1.0 C M1 p0 p2 500\r\n2.5 CONN p1 p2 up\r\n\r\n"
        "3 CONN p1 p0 down\r\n4 CONN p0 p2 down\r\n7 CONN p0 p1 up\r\n9 CONN p0 p1 down"
    )
    assert contact_ids(path := save(text.encode(encoding))) == ["p0", "p1", "p2"]
    assert read_contacts(path, ["p0", "p1", "p2"]) == [(0.1, 3, 0, 1), (2.5, 9, 1, 2), (7, 9, 0, 1)]
    assert "1 event of messages (row 3)" in caplog.text and "not up (row 7)" in caplog.text


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (graph_ids, GML[:-3], "is not valid GML"),
        (graph_ids, MTX.replace("4 4 3", "4 5 3"), "a network is square"),
        (graph_ids, MTX.replace("4 4 3", "4 4 999999999"), "has 3 rows of entries"),
        (graph_ids, MTX.replace("4 3", "4 3|5 1", 1), "row 5: '5 1' is no entry"),
        (graph_ids, MTX.replace("pattern", "complex"), "not a general or symmetric matrix of real"),
        (graph_ids, "*Vertices 3|*Edges|1 2", "a Pajek file"),
        (graph_ids, "graph G {|a -- b|}", "DOT"),
        (graph_ids, "<gexf><graph/></gexf>", "GEXF"),
        (read_positions, "a,1,2|a,3,4", "row 2: 'a' has a position in row 1"),
        (read_positions, "id,x,y|a,1,|b,3,4|c,5,6", "row 2"),
        (read_positions, "id,p,q|a,1,2", "row 1: cannot read"),
        (read_positions, "0.5,1,2|1.5,2,3", "add the header x, y, z"),
        (read_positions, "a,1,2|b,3,4|Total,4,6", "row 3: .*row of totals"),
        (graph_ids, "x " + MTX, "is not a general"),
        (read_positions, "lat,lon|95,0|1,1", "row 2: is no latitude"),
        (contact_ids, "1 2 3 4 5|2 3 4 5 6|1 3 4 6 5|3 4 5 6 7", "cannot tell .* columns = "),
        (contact_ids, "1 CONN a b up|2 CONN a b dwn", "row 2: .* is not `time CONN"),
    ],
)
def test_faults(save, read, text, message):
    with pytest.raises(InputError, match=message):
        read(save(text))


def test_weights_from_arrays_name_their_agents_by_number(tmp_path):
    np.save(tmp_path / "w.npy", np.full((3, 3), 1 / 3))
    assert graph_ids(tmp_path / "w.npy") == list("012")


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("0,1|0.0,5.0|0.1,5.0|0.2,5.0|0.3,5.0", "0123"),
        ("0,1,2|0.0,5.0,1.0|0.0,5.0,1.1|0.0,5.0,1.2|0.0,5.0,1.3", "0123"),
        ("0,1,2|a,0.0,5.0|b,0.1,5.0|c,0.2,5.0|d,0.3,5.0", "abcd"),
        (",0,1|a,0,5|b,0.1,5|c,0.2,5|d,0.3,5", "abcd"),
        ("node,0,1|a,0,5|b,0.1,5|c,0.2,5|d,0.3,5", "abcd"),
        (",0,1,2|0,a,0.0,5.0|1,b,0.1,5.0|2,c,0.2,5.0|3,d,0.3,5.0", "abcd"),
        ("0,1,2|1,1.1,2|2,1.2,2|3,1.3,2", "0123"),  # No header: node 0 stands at (1, 2).
    ],
)
def test_positions_below_pandas_column_numbers(save, text, ids):
    assert linked(save(text), 0.1) == (list(ids), LINE)


def test_column_numbers_that_may_be_a_position_are_refused(save):
    with pytest.raises(InputError, match=r"row 1: .* may be column numbers or a position"):
        read_positions(save("0,1|0,2|0,3"))
    assert len(read_positions(save("x,y|0,1|0,2|0,3")).points) == 3


@pytest.mark.parametrize("data", [True, False, ["weight"]])
def test_unquoted_names_with_spaces_are_refused(save, data):
    graph = nx.Graph([("Boston", "Chicago", {"weight": 2}), ("Chicago", "New York", {"weight": 3})])
    path = save("|".join(nx.generate_edgelist(graph, data=data)))
    for read in (graph_ids, lambda path: read_graph(path, "456")):
        with pytest.raises(InputError, match=r"row 2: .* names with spaces"):
            read(path)
    graph = nx.relabel_nodes(graph, {"New York": '"New York"'})
    assert graph_ids(save("|".join(nx.generate_edgelist(graph, data=data))))[-1] == "New_York"


def test_names_in_the_last_column_keep_each_rows_direction_and_weights(save):
    path = save("p,q,r,name|0.25,0,0.75,r|0.5,0.5,0,p|0,0.9,0.1,q|0.75,1.4,0.85,total")
    assert graph_ids(path) == list("rpq")
    assert read_graph(path, "pqr", directed=True) == [(0, 1), (1, 2), (2, 0)]
    assert read_weights(path, "pqr").tolist() == [[0.5, 0.5, 0], [0, 0.9, 0.1], [0.25, 0, 0.75]]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [("0,1,0,typo|1,0,1,q", "'p' is not an agent"), ("0,n/a,0,p|1,0,1,q", "row 2: 'n/a' is a missing")],
)
def test_a_slip_does_not_turn_a_table_into_an_edge_list(save, rows, complaint):
    path = save(f"p,q,r,name|{rows}|0,1,0,r")
    with pytest.raises(InputError, match=complaint):
        read_graph(path, graph_ids(path))
