"""The total stays whole, whoever comes and goes."""

import signal

import numpy as np
import pytest

import flockopt as fo
from support.fleets import fleet_run
from support.processes import until
from support.sharing import LOSSY, dispatched, events, generators, sharing

FACTORY = """import flockopt

def make(agent):
    size = 1 + agent.index
    return flockopt.Agent(flockopt.SquaredL2(center=[4.0] * size), uses={"r": [1.0] * size})
"""


@pytest.mark.parametrize("gone", [[0], [2], [0, 1, 2]], ids=["the root", "another", "most"])
def test_the_others_make_up_for_generators_that_trip(gone):
    result = fo.simulate(sharing(130, events=events(*[(60, "crash", f"g{i}") for i in gone]), reference=None))
    x, price, cost = dispatched(130, [i for i in range(5) if i not in gone])
    assert result.status == "degraded" and not result.warnings
    assert result.x == pytest.approx(x, abs=1e-4) and result.prices["power"] == pytest.approx([price])
    assert result.survivors["optimum"] == pytest.approx(cost)


def test_the_optimum_returns_after_a_long_time_in_which_the_demand_could_not_be_met():
    result = fo.simulate(sharing(330, events=events((50, "crash", "g0"), (400, "restart", "g0"))))
    assert result.metrics["violation.power"][result.metrics["round"] == 384] == pytest.approx([50])
    assert result.status == "converged" and result.x == pytest.approx(dispatched(330)[0], abs=1e-4)


def test_an_agent_takes_its_fixed_amount_with_it():
    house = {"id": "house", "uses": {"power": {"b": -40.0}}}
    experiment = sharing(200, agents=[*generators(), house])
    assert fo.simulate(experiment).x[:5] == pytest.approx(dispatched(240)[0], abs=1e-4)
    left = fo.simulate(experiment.replace(events=events((40, "crash", "house"))))
    assert left.x == pytest.approx(dispatched(200)[0], abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_shares_add_up_after_random_crashes_and_returns_on_switching_links(seed):
    random, count = np.random.default_rng(seed), 14
    chosen = random.permutation(count)[:6].tolist()
    crashes = random.integers(0, 40, 6).tolist()
    steps = [(k, "crash", str(i)) for k, i in zip(crashes, chosen, strict=True)]
    steps += [(k + int(random.integers(1, 30)), "restart", id) for k, _, id in steps[:3]]
    result = fo.simulate(
        sharing(
            77.0,
            agents=[fo.Agent(fo.SquaredL2(), uses={"power": 1.0})] * count,
            network={"graph": "regular", "degree": 4, "schedule": "random", "density": 0.6},
            events=events(*sorted(steps)),
            seed=seed,
        )
    )
    assert not result.components and result.x == pytest.approx([7.0] * 11, rel=1e-5)


def test_when_a_car_leaves_the_feeder_keeps_its_limit():
    problem = {"kind": "charging", "agents": 8, "slots": 8, "limit": 12.0}
    result = fo.simulate(
        fo.Experiment(problem=problem, events=events((30, "crash", "0")), tolerance=1e-6, links=LOSSY)
    )
    assert result.x.reshape(7, 8).sum(axis=0).max() == pytest.approx(12, rel=1e-5)
    assert result.objective == pytest.approx(result.survivors["optimum"], rel=1e-5)


def test_a_split_is_told_with_its_excess_and_heals():
    split = [{"round": 50, "action": "partition", "groups": [["g0", "g1"], ["g2", "g3", "g4"]]}]
    result = fo.simulate(sharing(150, events=split, rounds=300))
    assert result.status == "degraded" and "Each component took the whole of power" in result.message
    assert "power is missed by 150" in result.message and result.violation == pytest.approx(150)
    assert result.agents["g0"].prices["power"] == pytest.approx([dispatched(150, [0, 1])[1]])
    healed = fo.simulate(sharing(150, events=[*split, {"round": 150, "action": "heal"}]))
    assert healed.status == "converged" and healed.x == pytest.approx(dispatched(150)[0], abs=1e-4)


def test_both_engines_agree_through_loss_a_crash_and_a_return():
    steps = events((20, "crash", "g0"), (45, "restart", "g0"))
    experiment = sharing(events=steps, rounds=70, tolerance=None, links={"loss": 0.2})
    real, simulated = fo.run(experiment, processes=1), fo.simulate(experiment)
    assert real.x == pytest.approx(simulated.x, rel=1e-9)
    assert real.metrics["price.power"] == pytest.approx(simulated.metrics["price.power"], rel=1e-9)
    assert real.residuals == pytest.approx(simulated.residuals, rel=1e-6)


def test_a_killed_node_is_made_up_for_and_takes_part_again(lab):
    def settled_at(among):
        _, price, cost = dispatched(150, among)
        now = lab.progress()
        found = [now["objective"], *now["prices"]["power"], *now["resources"]["power"]["use"]]
        return found == pytest.approx([cost, price, 150], rel=1e-6)

    lab.mosquitto()
    nodes = [lab.node(f"g{i}") for i in range(3)]
    links = {"delay_ms": 3, "gone_after_s": 1.5}
    keys = {"agents": generators()[:3], "resources": {"power": {"equal": 150}}, "links": links}
    operator = fleet_run(lab, lab.experiment(**keys, rounds=10**6, sample_every=20))
    lab.reach_round(20)
    until(lambda: settled_at([0, 1, 2]), "the optimum")
    nodes[1].kill()
    until(lambda: settled_at([0, 2]), "the others' optimum")
    assert "counts 2 of the 3 agents" in nodes[0].log + nodes[2].log
    lab.node("g1")
    until(lambda: settled_at([0, 1, 2]), "the first optimum")
    operator.send_signal(signal.SIGINT)
    outputs = [agent["x"][0] for agent in operator.result(130)["agents"].values()]
    assert outputs == pytest.approx(dispatched(150, [0, 1, 2])[0], abs=1e-3)


def test_factories_on_devices_are_judged_without_their_costs(lab):
    lab.mosquitto()
    (lab.folder / "own.py").write_text(FACTORY)
    for id in "01":
        lab.node(id)
    problem = {"kind": "python", "factory": "own.py:make", "agents": 2}
    experiment = fo.Experiment(problem=problem, resources={"r": {"at_most": 3}}, folder=lab.folder)
    result = fo.run(experiment.replace(tolerance=1e-7), fleet=True, broker=lab.url)
    assert result.status == "converged" and result.optimum is None
    assert result.x == pytest.approx([1, 1, 1]) and result.prices["r"] == pytest.approx([-3])
    boxed = [{"set": [{"kind": "box", "lower": 2}]}] * 2
    result = fo.run(experiment.replace(agents=boxed, rounds=60), fleet=True, broker=lab.url)
    assert result.status == "failed" and "cannot meet r," in result.message
    with pytest.raises(fo.InputError, match=r"agent [01]: uses\.r: unknown resource"):
        fo.run(experiment.replace(resources={"other": {"equal": 1}}), fleet=True, broker=lab.url)
