"""`directed = true`: every way to give one-way links, and what is refused."""

import json

import networkx as nx
import numpy as np
import pytest
from scipy.io import mmwrite
from scipy.sparse import coo_array

import flockopt as fo
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.reporting.dashboard.view import FolderView
from flockopt_topologies.network import AgentLinks, Network
from support.cases import points, quadratic_agents
from support.one_way import CHORDS, RING, event, experiment, lossy

LINKS = [[0, 1], [1, 0], [1, 2], [2, 0]]
DIGRAPH = nx.DiGraph(LINKS)
TABLE = nx.to_numpy_array(DIGRAPH, dtype=int)


def network(count=3, **keys):
    return ResolvedExperiment(experiment(count, network={"directed": True} | keys)).network


def text(content):
    return lambda path: path.write_text(content, "utf-8")


FILES = {
    "edges.csv": text("0,1\n1,0\n1,2\n2,0\n"),
    "headed.csv": text("to,from\n1,0\n0,1\n2,1\n0,2\n"),
    "arrows.txt": text("0 <-> 1\n1 -> 2\n0 <- 2\n"),
    "tight.txt": text("0↔1\n1->2\n0←2\n"),
    "table.csv": lambda path: np.savetxt(path, TABLE, "%d", ","),
    "named.csv": text(",0,1,2\n0,,x,\n1,x,,x\n2,x,,\n"),
    "table.npy": lambda path: np.save(path, TABLE),
    "graph.mtx": lambda path: mmwrite(path, coo_array(TABLE)),
    "graph.gml": lambda path: nx.write_gml(DIGRAPH, path),
    "graph.graphml": lambda path: nx.write_graphml(DIGRAPH, path),
    "mixed.graphml": text(
        '<graphml><graph edgedefault="directed"><edge source="0" target="1" directed="false"/>'
        '<edge source="1" target="2"/><edge source="2" target="0"/></graph></graphml>'
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_keeps_its_directions(name, tmp_path):
    FILES[name](tmp_path / name)
    assert network(graph=str(tmp_path / name)).links.tolist() == LINKS


def test_a_list_a_digraph_and_a_matrix_keep_their_directions():
    weights = (np.eye(3) + TABLE.T) / (1 + TABLE.sum(axis=0))[:, None]
    for keys in ({"graph": LINKS}, {"graph": DIGRAPH}, {"graph": LINKS, "weights": weights}):
        assert network(**keys).links.tolist() == LINKS
        assert np.allclose(network(**keys).matrix(0), weights)


def test_an_undirected_graph_gives_both_directions_with_a_warning(tmp_path, caplog):
    nx.write_gml(nx.path_graph(3), tmp_path / "line.gml")
    for graph in (nx.path_graph(3), str(tmp_path / "line.gml")):
        assert network(graph=graph).links.tolist() == [[0, 1], [1, 0], [1, 2], [2, 1]]
    assert caplog.text.count("a link in each direction") == 2


def test_named_graphs():
    assert network(4, graph="ring").links.tolist() == [[0, 1], [1, 2], [2, 3], [3, 0]]
    assert len(network(4, graph="complete").links) == 12
    drawn = network(20, graph="erdos-renyi", probability=0.2)
    assert nx.is_strongly_connected(nx.DiGraph(drawn.links.tolist())) and len(drawn.links) < len(drawn.arcs)


def test_a_trace_switches_each_direction_by_itself(tmp_path):
    (path := tmp_path / "trace.csv").write_text("time,from,to\n0,0,1\n1,1,0\n1,1,2\n2,2,0\n")
    traced = network(trace=str(path))
    assert traced.links.tolist() == LINKS
    assert traced.schedule.up(0, 3).astype(int).tolist() == [[1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize("schedule", ["static", "random", "matching"])
def test_an_agent_finds_its_weights_from_the_links_near_it(schedule):
    whole = network(14, graph="erdos-renyi", probability=0.2, schedule=schedule)
    for agent in range(14):
        links = AgentLinks(Network.from_plain(whole.around([agent]).to_plain()), agent)
        for k in range(6):
            W = whole.matrix(k)
            both = {j: (W[agent, j], W[j, agent]) for j in range(14) if j != agent}
            assert links.at(k) == {j: pair for j, pair in both.items() if any(pair)}


def test_the_largest_component_is_the_strongly_connected_one(caplog):
    links = [*LINKS, [3, 0], [2, 4]]
    assert network(5, graph=links, largest_component=True).links.tolist() == LINKS
    assert "Left out: 3, 4" in caplog.text


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ({"graph": [[0, 1], [1, 2], [2, 1]]}, r"not strongly connected: \{1, 2\} cannot reach \{0\}"),
        ({"phases": [[[0, 1], [1, 0]], [[1, 2]]]}, r"\{2\} cannot reach \{0, 1\}"),
        ({"phases": [[[0, 1]], [[1, 2]], [[2, 0]]], "window": 2}, "smallest valid T of this schedule is 3"),
        (
            {"graph": "ring", "phases": [[[1, 0], [1, 2], [2, 0]]]},
            "from 1 to 0 is used but is not in the graph",
        ),
        ({"graph": "star"}, "no one-way form.*ring, complete, erdos-renyi"),
        ({"speed": 0.1}, "linked both ways"),
        ({"graph": DIGRAPH, "directed": False}, "set directed = true"),
    ],
)
def test_refusals(keys, refusal):
    with pytest.raises(fo.InputError, match=refusal):
        network(**keys)


def test_an_override_names_a_link_by_its_direction():
    with pytest.raises(fo.InputError, match="the link leads from 0 to 1, not back"):
        fo.check(experiment(links={"overrides": [{"link": [1, 0], "loss": 0.5}]}))


def test_check_and_compare():
    assert "7 one-way links, static" in str(fo.check(experiment(network=CHORDS)))
    keys = {"agents": quadratic_agents(3), "algorithm": "push-pull", "rounds": 300}
    rows = fo.compare(keys | {"sweep": {"network.directed": [False, True]}}, jobs=1).rows
    assert (
        rows[0]["bytes_median"] / rows[0]["rounds_median"]
        == 2 * rows[1]["bytes_median"] / rows[1]["rounds_median"]
    )
    assert len(rows) == 2 and all(row["final_error"] < 1e-6 for row in rows)


def test_a_run_folder_shows_each_direction_and_runs_again(tmp_path):
    links = lossy(0.0, overrides=[{"link": [1, 0], "loss": 0.5}])
    events = [event(30, "crash", 2), event(35, "restart", 2)]
    keys = {"network": RING | {"graph": DIGRAPH}, "links": links, "events": events, "rounds": 40}
    result = fo.simulate(experiment(3, **keys), out=tmp_path / "run")
    carried = fo.load(tmp_path / "run").links.carried(0, 40).sum(axis=0)
    assert carried[[0, 2, 3]].tolist() == [40, 35, 35] and carried[1] == 40 - result.messages["lost"] < 35
    view = FolderView(tmp_path / "run")
    assert [row.count("3") for row in view.state()["links"]["recent"]] == [0, 0, 5, 5]
    assert json.loads(view.graph_json)["links"] == LINKS and json.loads(view.graph_json)["directed"]
    assert (points(fo.simulate(tmp_path / "run/resolved.toml")) == points(result)).all()
    assert "4 one-way links" in fo.report(tmp_path / "run").read_text("utf-8")
    with pytest.raises(fo.InputError, match="other agents, links or events"):
        fo.simulate(experiment(3, **keys | {"network": "ring"}), replay=result)
