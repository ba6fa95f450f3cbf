"""Graphs, weights and contact traces from files."""

import itertools

import networkx as nx
import numpy as np
import openpyxl
import pytest

from flockopt.data.networks import read_contacts, read_graph, read_weights
from flockopt.errors import InputError

IDS = ["a", "b", "c", "d"]
LINE = [(0, 1), (1, 2), (2, 3)]


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "network.txt"
        path.write_text(text.replace("|", "\n"), encoding=encoding)
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        "a,b|b,c|c,d",
        "Source;Target|A; B|c;b||c;d;",
        "# by Ana|a b|b   c|c\td",
        "My network||from,to|a,b|from,to|b,c|c,d",
        "id,target,source|1,a,b|2,b,c|3,c,d",
        "a -- b|b -- c|c -- d",
        "a-b|b-c|c-d",
        "a b {}|b c {'weight': 2}|c d {}",
        "a,b|b,a|b,c|c,b|c,d|d,c",
        "0,1,0,0|1,0,1,0|0,1,0,1|0,0,1,0",
        "a,b,c,d|0,1,0,0|1,0,1,0|0,1,0,1|0,0,1,0",
        "a,0,1,0,0|b,1,0,1,0|c,0,1,0,1|d,0,0,1,0",
        "Links|,d,c,b,a|a,0,0,1,0|c,1,0,1,0|b,0,1,0,1|d,0,1,0,0",
        ",a,b,c,d|,-,-,-,-|a,0,1,0,0|b,1,0,1,0|c,0,1,0,1|d,0,0,1,0",
        ",a,b,c,d|a,,x,,|b,x,,x,|c,,x,,x|d,,,x,",
        "a,b,c,d,node|0,1,0,0,a|1,0,1,0,b|0,1,0,1,c|0,0,1,0,d",
        ",a,b,c,d,Notes|a,0,1,0,0,roof|b,1,0,1,0,|c,0,1,0,1,|d,0,0,1,0,|Total,1,2,2,1,",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_forms_of_one_graph(save, text, encoding):
    assert read_graph(save(text, encoding), IDS) == LINE


def written_forms(ids, links):
    table = np.zeros((len(ids), len(ids)), int)
    for i, j in links:
        table[i, j] = table[j, i] = 1
    grid = table.astype(str).tolist()
    named = [[agent, *row] for agent, row in zip(ids, grid, strict=True)]
    pairs = [[ids[i], ids[j]] for i, j in links]
    weighted = [[*pair, "1"] for pair in pairs]
    yield from (pairs, weighted, [["source", "target"], *pairs], [["source", "target", "weight"], *weighted])
    yield from (grid, [ids, *grid], [["", *ids], *named], [["node", *ids], *named])


@pytest.mark.parametrize("names", ["0123", "1234", "abcd", "xyzw"])
@pytest.mark.parametrize("size", [2, 3, 4])
def test_small_edge_lists_and_tables_are_never_confused(save, names, size):
    ids = list(names[:size])
    possible = list(itertools.combinations(range(size), 2))
    for count in range(size - 1, len(possible) + 1):
        for links in itertools.combinations(possible, count):
            for rows in written_forms(ids, links):
                text = "|".join(map(",".join, rows))
                assert read_graph(save(text), ids) == list(links), text


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("a,b|b,b|b,c|c,d", "to itself: b"),
        ("a,b|a,b|b,c|c,d", "1 repeated link"),
        ("a,b,0.5|b,c,2|c,d,1", "ignored column 3"),
        ("source,target,weight|a,b,1|b,c,1|c,d,1|d,a,0", "1 link of weight 0"),
        ("left,right|a,b|b,c|c,d", "'left, right'"),
        ("0,1,0,0|0,0,1,0|0,0,0,1|0,0,0,0", "one triangle"),
        ("0,2,0,0|2,0,1,0|0,1,0,1|0,0,1,0", "other than 0"),
    ],
)
def test_what_is_left_out_is_logged(save, caplog, text, warning):
    assert read_graph(save(text), IDS) == LINE
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,bb|b,c", "row 1: 'bb' is not an agent; did you mean 'b'"),
        ("0,1|1,2|2,3|3,0", "row 1: '0' is not an agent"),
        ("a,b|c", "row 2: an agent's name is missing"),
        ("a b|b,c|c,d", "row 1: 'a b' has another delimiter"),
        ("a b c|b d", "more than two agents"),
        ("source,target", "no links"),
        ("0,1,0,0|1,0,1,0|0,1,0,1|0,0,0,0", "'c' is linked to 'd', but not 'd' to 'c'"),
        ("0,1,0|1,0,1|0,1,0", "3 rows, but there are 4 agents"),
        ("1,-1,0,0|-1,2,-1,0|0,-1,2,-1|0,0,-1,1", "negative"),
        (",a,b,c,c|a,0,1,0,0|b,1,0,1,0|c,0,1,0,1|d,0,0,1,0", "repeat or lack c, d"),
        (",a,b,c,d,e|a,0,1,0,0,1|b,1,0,1,0,0|c,0,1,0,1,0|d,0,0,1,0,0|e,1,0,0,0,0", "'e' is not an agent"),
        ("<graphml><graph>", "not well-formed"),
        ("<html/>", "not a GraphML file"),
        ("", "is empty"),
    ],
)
def test_bad_graphs(save, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(save(text), IDS)


def test_ids_that_differ_only_in_case_stay_apart(save):
    assert read_graph(save("n,N|N,m"), ["n", "N", "m"]) == [(0, 1), (1, 2)]


def test_graphml_by_id_or_by_label(tmp_path, caplog):
    path = tmp_path / "network.graphml"
    nx.write_graphml(nx.path_graph(IDS), path)
    assert read_graph(path, IDS) == LINE
    assert not caplog.text
    drawn = nx.path_graph(4, nx.DiGraph)
    nx.set_node_attributes(drawn, dict(enumerate("bacd")), "label")
    nx.write_graphml(drawn, path)
    assert read_graph(path, IDS) == [(0, 1), (0, 2), (2, 3)]
    assert "directed" in caplog.text


def test_workbooks_and_arrays(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Source", "Target"], [1, 2], [2.0, 3], [3, 4]]:
        book.active.append([None, *row])
    book.save(tmp_path / "links.xlsx")
    assert read_graph(tmp_path / "links.xlsx", list("1234")) == LINE
    np.save(tmp_path / "links.npy", nx.to_numpy_array(nx.path_graph(4)))
    assert read_graph(tmp_path / "links.npy", IDS) == LINE


@pytest.mark.parametrize(
    "text",
    [
        "0.75,0.25|0.5,0.5",
        "0,75;0,25|0,5;0,5",
        "3/4 1/4|1/2 1/2",
        "a,b|0.75,0.25|0.5,0.5",
        "Weights|,b,a|a,0.25,0.75|b,0.5,0.5",
        "b,a|0.5,0.5|0.25,0.75",
    ],
)
def test_weights(save, text):
    assert read_weights(save(text), ["a", "b"]).tolist() == [[0.75, 0.25], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [("1,0|0,NaN", "row 2: 'NaN' is a missing"), ("1,0|1", "row 2: has 1 value"), ("1,0", "has 1 row")],
)
def test_bad_weights(save, text, message):
    with pytest.raises(InputError, match=message):
        read_weights(save(text), ["a", "b"])


@pytest.mark.parametrize(
    "text",
    [
        "0,2.5,a,b|10,20,d,c",
        "start,end,a,b|10,20,c,d|0,2.5,a,b",
        "Trace|Node 1;Node 2;End (s);Start (s)|A;B;2,5;0|c;d;20;10",
        "start,end,left,right|0,2.5,a,b|start,end,left,right|10,20,c,d",
        "time,duration,source,target,rssi|0,2.5,a,b,-70|10,10,c,d,-60",
        "2024-03-01 12:00:00,2024-03-01 12:00:02.5,a,b|2024-03-01T13:00:10+01:00,2024-03-01 12:00:20,c,d",
    ],
)
def test_contact_intervals(save, text):
    assert read_contacts(save(text), IDS) == [(0, 2.5, 0, 1), (10, 20, 2, 3)]


@pytest.mark.parametrize("text", ["5 0 1|7 2 1", "time,a,b|5,0,1|7,1,2|8,2,2", "i,j,t|0,1,5|1,2,7"])
def test_contact_instants(save, text):
    assert read_contacts(save(text), ["0", "1", "2"]) == [(5, 5, 0, 1), (7, 7, 1, 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,1,a,b", "ends before it starts"),
        ("1,a,e", "'e' is not an agent"),
        ("1,a,b|,b,c", "row 2: a time is missing"),
        ("time,a,b|01/02/2024,a,b", "row 2: '01/02/2024' is not a time"),
        ("1,a,b|1,2,a,b", "row 2: has 4 cells"),
        ("time,a,b", "no contacts"),
    ],
)
def test_bad_contacts(save, text, message):
    with pytest.raises(InputError, match=message):
        read_contacts(save(text), IDS)
