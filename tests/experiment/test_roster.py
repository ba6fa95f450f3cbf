"""Agents from a network file, and a disconnected network's largest component."""

import networkx as nx
import numpy as np
import pytest

import flockopt as fo

TOWNS = "source,target|New York,Old Town|Old Town,Harbour|Far Isle,Rock"


@pytest.fixture
def experiment(tmp_path):
    def make(text, key="graph", problem="random-quadratic", agents=None, **network):
        (tmp_path / "net.txt").write_text(text.replace("|", "\n"))
        return fo.Experiment(
            network={key: "net.txt"} | network, problem=problem, agents=agents, folder=tmp_path
        )

    return make


def labelled(*names):
    graph = nx.path_graph(len(names))
    nx.set_node_attributes(graph, dict(enumerate(names)), "label")
    return "".join(nx.generate_graphml(graph))


def pulled(**centres):
    return [{"id": id, "cost": {"kind": "squared-l2", "center": [at]}} for id, at in centres.items()]


@pytest.mark.parametrize(
    ("text", "keys", "ids"),
    [
        (labelled("Old Town", "Harbour", "Harbour"), {}, "Old_Town Harbour Harbour_2"),
        ("1 2|2 3", {"problem": {"kind": "random-quadratic", "agents": 3}}, "1 2 3"),
        ("0 1|1 2", {}, "0 1 2"),
        ("20 0 1 A B|40 1 2 B B|60 0 2 A B", {"key": "trace"}, "0 1 2"),
        ("1 CONN p1 p2 up|5 CONN p2 p3 up", {"key": "trace"}, "p1 p2 p3"),
        ("a 0 0|b 3 4", {"key": "positions", "radius": 5}, "a b"),
        ("p,q|0.5,0.5|0.5,0.5", {"key": "weights"}, "p q"),
    ],
)
def test_a_file_supplies_the_agents(experiment, text, keys, ids):
    assert fo.check(experiment(text, **keys)).agents == ids.split()


def test_numbered_nodes_keep_the_default_ids_where_the_count_was_given(experiment):
    for problem, count in (({"kind": "random-quadratic", "agents": 2}, 2), ("random-quadratic", 10)):
        names = labelled(*"abcdefghij"[:count])
        assert fo.check(experiment(names, problem=problem)).agents == list("0123456789"[:count])


def test_listed_agents_are_matched_by_the_rule_for_ids(experiment):
    agents = pulled(harbour=0, old_town=1, New_York=5)
    result = fo.simulate(experiment(TOWNS.rpartition("|")[0], problem=None, agents=agents))
    assert result.links.edges.tolist() == [[0, 1], [1, 2]] and result.warnings == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"problem": {"kind": "random-quadratic", "agents": 4}}, "has 5 agents, but the experiment has 4"),
        ({"problem": {"kind": "random-quadratic", "agents": 9}}, "has 5 agents, but the experiment has 9"),
        ({"problem": "district-cooling"}, "has 5 agents, but the experiment has 6"),
        (
            {"agents": pulled(Harbour=0, Mill=1)},
            "Only the file has Far_Isle, .* Only the experiment has Mill",
        ),
        ({}, "2 components: .* largest_component = true"),
        ({"agents": pulled(Harbour=0), "largest_component": True}, "largest component has 3 agents"),
        ({"radius": 3}, "network.radius: applies only to"),
        ({"key": "positions"}, "network.radius: is missing"),
    ],
)
def test_refusals(experiment, keys, message):
    with pytest.raises(fo.InputError, match=message):
        fo.check(experiment(TOWNS, **keys))


@pytest.mark.parametrize("rest", [{}, {"Rock": 100}, {"Rock": 100, "Far_Isle": 7}])
def test_the_largest_component_is_solved_and_the_rest_is_named(experiment, rest):
    agents = pulled(**rest, New_York=0, Old_Town=1, Harbour=5)
    result = fo.simulate(experiment(TOWNS, problem=None, agents=agents, largest_component=True))
    assert list(result.agents) == ["New_York", "Old_Town", "Harbour"] and result.x == pytest.approx([2])
    assert len(result.warnings) == 1 and all(
        name in result.warnings[0] for name in ("3 of 5", "Rock", "Far_Isle")
    )


def test_the_largest_component_of_a_trace_and_of_a_list(experiment):
    assert fo.check(experiment("1 a b|2 x y|3 b c", "trace", largest_component=True)).agents == list("abc")
    network = {"graph": [["a", "c"]], "largest_component": True}
    assert fo.simulate(fo.Experiment(agents=pulled(a=0, b=9, c=2), network=network)).x == pytest.approx([1])


def test_a_table_is_dealt_to_those_who_remain(experiment):
    towns = ["New York", "Old Town", "Harbour", "Far Isle", "Rock"] * 2
    table = {"town": towns, "u": np.ones(10), "y": np.arange(10.0)}
    problem = {"kind": "least-squares", "data": table, "intercept": False, "l2": 2.0}
    every = fo.simulate(experiment(TOWNS, problem=problem | {"ignore": ["town"]}, largest_component=True))
    assert every.x == pytest.approx([45 / 12])
    own = fo.simulate(experiment(TOWNS, problem=problem | {"partition_by": "town"}, largest_component=True))
    assert own.x == pytest.approx([21 / 8]) and "(rows 4-5, 9-10)" in own.warnings[1]
