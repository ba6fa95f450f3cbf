"""Bad input is refused with its key and its cause, before anything starts."""

import networkx as nx
import numpy as np
import pytest

import flockopt as fo
from support.cases import ANSWERS, quadratic_agents

ONE = {"cost": [{"kind": "squared-l2", "center": [1, 2]}]}


def agent(**keys):
    return {"agents": [ONE, ONE | keys]}


def trio(**keys):
    return {"agents": [ONE] * 3} | keys


BAD = [
    (trio(round=5), "round: unknown key; did you mean 'rounds'"),
    (trio(rounds=0), "rounds: must be greater than or equal to 1"),
    (trio(rounds="ten"), "rounds: must be a valid integer, not 'ten'"),
    (trio(algorithm={"name": "heavyball"}), "unknown algorithm 'heavyball'; did you mean 'heavy-ball'"),
    (trio(algorithm={"momentun": 0.1}), "unknown key 'momentun' for heavy-ball; did you mean 'momentum'"),
    (trio(algorithm={"step": float("nan")}), "algorithm.step: must be a number"),
    (trio(algorithm={"step": 0}), "algorithm.step: must be greater than 0"),
    (trio(algorithm={"step": [0.1, 0.2]}), "algorithm.step: lists 2 values, but there are 3 agents"),
    (
        trio(algorithm={"step": {"scale": 1, "pow": 1}}),
        "algorithm.step.pow: unknown key; did you mean 'power'",
    ),
    (trio(algorithm={"momentum": 1}), "algorithm.momentum: must be less than 1"),
    (trio(algorithm={"name": "extra", "momentum": 0.1}), "extra has none"),
    (trio(algorithm={"name": "ug", "coupling": "mix"}), "coupling: must be"),
    (trio(network={"grph": "ring"}), "network.grph: unknown key; did you mean 'graph'"),
    (trio(network="rign"), "did you mean 'ring'"),
    (trio(network=[[0, 1]]), "disconnected, with 2 components: {0, 1}, {2}"),
    (trio(network={"phases": [[[0, 1]], [[1, 7]]]}), "network.phases: no agent has the id '7'"),
    (trio(network={"phases": [[[0, 1]], [[1, 1]]]}), "cannot link to itself"),
    (
        trio(network={"phases": [[[0, 1]], [[1, 2]], []], "window": 2}),
        "smallest valid T of this schedule is 3",
    ),
    (trio(network={"schedule": "static", "density": 0.5}), "network.density: applies only to random"),
    (trio(network={"weights": [[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5]]}), "row 3 sums to 1.5"),
    (trio(network=nx.path_graph(4)), "has 4 nodes, but there are 3 agents"),
    (trio(links={"loss": 1.5}), "links.loss: must be less than or equal to 1"),
    (trio(links={"loss": 1}), "would wait for ever"),
    (
        trio(links={"overrides": [{"link": [0, 1], "los": 1}]}),
        "links.overrides[0].los: unknown key; did you mean 'loss'",
    ),
    (
        trio(events=[{"round": 3, "action": "restart", "agent": "1"}]),
        "events[0]: there is nothing to restart",
    ),
    (trio(events=[{"round": 3, "action": "cut"}]), "events[0]: cut needs `link`"),
    (
        trio(events=[{"round": 3, "action": "crash", "agent": 0}], links={"on_silence": "wait"}),
        "wait for ever",
    ),
    (trio(problem={"kind": "cournot", "agents": 5}), "has 5 agents, but [[agents]] lists 3"),
    ({"problem": "l1-logisitc"}, "did you mean 'l1-logistic'"),
    ({"problem": {"kind": "placement", "wieght": 2}}, "problem.wieght: unknown key; did you mean 'weight'"),
    ({"problem": {"kind": "logistic", "agents": 2, "data": "nowhere.csv"}}, "nowhere.csv"),
    ({"problem": {"kind": "python", "agents": 2, "factory": "nowhere.py:f"}}, "nowhere.py: no such file"),
    ({}, "nothing to solve"),
    ({"agents": [{"cost": [{"kind": "l1"}]}]}, "how many variables"),
    (agent(id="0"), "the id '0' is a duplicate"),
    *[(agent(id=id), "cannot be an MQTT topic level") for id in ("a/b", "+", "#", "", "a b", "$SYS", "a\n")],
    (agent(start=[1, 2, 3]), "agents[1]: the numbers of variables differ: cost[0] has 2, start has 3"),
    (agent(cost=[{"kind": "linear", "c": [1, 2, 3]}]), "agent 0 has 2 shared variables, but agent 1 has 3"),
    (agent(start=[1, float("nan")]), "agents[1]: start[1]: is NaN"),
    (agent(start=[1, "2"]), "start: must be a number or a list of numbers"),
    (
        agent(cost=[{"kind": "quadratic", "Q": [[1, 0], [0, -1]]}]),
        "cost[0]: Q: has the eigenvalue -1, so the cost is not convex",
    ),
    (agent(cost=[{"kind": "quadratic", "Q": [[1, 0], [0]]}]), "Q: must be a list of rows of equal length"),
    (agent(cost=[{"kind": "l1", "weight": -1}]), "weight: must not be negative"),
    (agent(cost=[{"kind": "ball"}]), "unknown kind 'ball'"),
    (agent(cost=[np.sum]), "wrap it in flockopt.Function"),
    (agent(set=[{"kind": "ball"}]), "ball needs the key 'radius'"),
    (agent(set=[{"kind": "ball", "radius": 1, "centre": 0}]), "did you mean 'center'"),
    (agent(set=[{"kind": "box", "lower": [0, 2], "upper": 1}]), "set[0]: the box is empty"),
    (agent(set=[{"kind": "affine", "A": [[1, 1], [2, 2]], "b": [1, 3]}]), "the affine set is empty"),
    (
        agent(set=[{"kind": "polyhedron", "A": [[1, 1], [-1, -1]], "b": [-1, -1]}]),
        "agent 1: the set is empty",
    ),
    (agent(set=[fo.Ball(1), fo.Box(2, 3)]), "agent 1: the set is empty"),
    (agent(set=[fo.Box(0, 1), fo.Box(2, 3)]), "agent 1: the set is empty"),
    (agent(set=[fo.Ball(1), fo.Ball(1, [3, 0])]), "agent 1: the set is empty"),
]


@pytest.mark.parametrize(("keys", "message"), BAD, ids=[message for _, message in BAD])
def test_refusals(keys, message, tmp_path):
    with pytest.raises(fo.InputError) as refusal:
        fo.run(fo.Experiment(**keys), out=tmp_path / "out")
    assert message in str(refusal.value)
    assert not (tmp_path / "out").exists()


def test_the_command_exits_with_2_and_one_line_that_names_the_file(lab):
    command = lab.flockopt("run", lab.experiment(**agent(id="0")), "--json").ends(2)
    assert command.output == "" and len(command.log.splitlines()) == 1
    assert "experiment.toml: agents: the id '0' is a duplicate" in command.log
    assert not (lab.folder / "runs").exists()


def test_an_existing_run_is_not_overwritten_unasked(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    fo.simulate(ANSWERS / "extra.toml", out=tmp_path)
    with pytest.raises(fo.InputError, match="already holds a run"):
        fo.simulate(ANSWERS / "dgd.toml", out=tmp_path)
    assert fo.load(tmp_path).name == "extra"
    fo.simulate(ANSWERS / "dgd.toml", out=tmp_path, overwrite=True)
    assert fo.load(tmp_path).name == "dgd" and len(fo.load(tmp_path).metrics["round"]) == 26
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_networks_come_from_graphs_and_files(tmp_path):
    (tmp_path / "links.csv").write_text("from,to\n0,2\n2,1\n")
    (tmp_path / "contacts.csv").write_text("time,a,b\n10,0,2\n30,2,1\n50,2,1\n")
    base = fo.Experiment(agents=quadratic_agents(3), folder=tmp_path, rounds=1)
    for network in (nx.Graph([(0, 2), (2, 1)]), "links.csv", {"schedule": "trace", "trace": "contacts.csv"}):
        assert fo.simulate(base.replace(network=network)).links.edges.tolist() == [[0, 2], [1, 2]]
    assert fo.check(base.replace(network={"trace": "contacts.csv"})).window == 3
