"""Groups that share a broker, and ids that brokers stumble over."""

import flockopt as fo
from support.cases import error, quadratic_agents, quadratic_optimum

ALGORITHM = {"name": "gradient-tracking", "step": 0.05}


def test_a_group_runs_on_its_own_nodes_alone(lab):
    lab.mosquitto()
    ours, theirs = f"{lab.url}/lab/one", f"{lab.url}/lab/two"
    nodes = [
        lab.flockopt("node", "--id", id, "--broker", url) for id, url in ((0, ours), (1, ours), (0, theirs))
    ]
    for node in nodes:
        node.says("is serving")
    experiment = lab.experiment(rounds=400, agents=quadratic_agents(2), algorithm=ALGORITHM)
    lab.flockopt("run", experiment, "--fleet", "--wait", 2, "--broker", theirs).ends(1)
    assert not any("Joined" in node.log for node in nodes[:2])
    result = lab.flockopt("run", experiment, "--fleet", "--json", "--broker", ours).result()
    assert error(result, quadratic_optimum(2)) < 1e-8
    assert [list(fo.doctor(broker=url).nodes) for url in (theirs, lab.url)] == [["0"], []]


def test_ids_with_dots_on_the_embedded_broker(monkeypatch):
    monkeypatch.setenv("FLOCKOPT_BROKER_KIND", "embedded")
    agents = [agent | {"id": id} for id, agent in zip(("pi.1", "b"), quadratic_agents(2), strict=True)]
    experiment = fo.Experiment(rounds=20, agents=agents, algorithm=ALGORITHM)
    assert error(fo.run(experiment), [agent.x for agent in fo.simulate(experiment).agents.values()]) < 1e-12
