"""The deliveries on one-way links, with I/O-free agents."""

from collections import Counter

import numpy as np
import pytest

import flockopt as fo
from flockopt.protocol.messages import Kind
from flockopt.protocol.one_way import MOST_AHEAD
from support.cases import points, quadratic_optimum
from support.fake_fleet import FakeFleet
from support.fake_network import FakeNetwork
from support.fault_schedules import check_one_way_links_after_deaths, check_one_way_links_after_mishaps
from support.one_way import CHORDS, RING, event

PUSH_PULL = {"name": "push-pull"}


def ring(rounds, delivery, count=4, **keys):
    return FakeNetwork(count, rounds, delivery, **{"network": RING, "algorithm": PUSH_PULL} | keys)


def test_best_effort_needs_nothing_but_heartbeats_against_the_direction():
    network, backwards = ring(700, "best-effort", loss=0.3), Counter()

    def blocked(sender, receiver, message):
        if against := receiver != (sender + 1) % 4:
            backwards[message.kind] += 1
        return against and message.kind != Kind.HEARTBEAT

    network.blocked = blocked
    assert np.abs(network.run().states("x") - quadratic_optimum(4)).max() < 1e-8
    assert backwards.keys() <= {Kind.HEARTBEAT, Kind.PROBE, Kind.ANSWER}
    assert backwards[Kind.PROBE] + backwards[Kind.ANSWER] < 40


@pytest.mark.parametrize(
    ("algorithm", "network"),
    [
        (PUSH_PULL, RING),
        (PUSH_PULL, CHORDS | {"density": 0.4}),
        ({"name": "row-stochastic-subgradient"}, CHORDS),
        ({"name": "heavy-ball"}, RING | {"weights": (np.eye(5) + np.roll(np.eye(5), 1, 0)) / 2}),
    ],
)
def test_reliable_delivery_changes_no_value_whatever_the_links_do(algorithm, network):
    fake = ring(60, "reliable", 5, algorithm=algorithm, network=network, loss=0.3, chaos=0.2).run()
    assert np.allclose(fake.states("x"), points(fo.simulate(fake.resolved.experiment)), rtol=0, atol=1e-13)


def test_a_sender_that_hears_nobody_waits_for_a_distant_receiver():
    fake = ring(500, "reliable", keys={"events": [event(5, "crash", 3)]})
    fake.delay_s[0, 1], lead = 0.4, 0
    while not fake.agents[2].done:
        fake.wait(0.05)
        lead = max(lead, fake.rounds[0] - fake.rounds[1])
    assert MOST_AHEAD // 2 < lead <= MOST_AHEAD
    simulated = points(fo.simulate(fake.resolved.experiment))
    assert np.allclose(fake.states("x")[:3], simulated, rtol=0, atol=1e-12)


def test_an_agent_that_is_slower_than_the_deadline_keeps_taking_part():
    fake = ring(2500, "best-effort", 3)
    fake.compute_s[1] = 0.05
    assert np.abs(fake.run().states("x") - quadratic_optimum(3)).max() < 1e-6


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_a_broken_ring_keeps_its_pace_until_the_agent_is_back(delivery):
    fake = ring(1500, delivery, gone_after_s=0.5)
    fake.delay_s = {(i, j): 0.01 for i in range(4) for j in range(4)}
    fake.run(lambda: min(fake.rounds) > 50)
    del fake.agents[2]
    fake.wait(5)
    fake.restart(2)
    assert np.abs(fake.run().states("x") - quadratic_optimum(4)).max() < 1e-8


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
@pytest.mark.parametrize("network", [CHORDS, {"graph": "complete"}], ids=["one-way", "two-way"])
def test_a_death_and_a_return_are_replayed(delivery, network):
    fleet = FakeFleet(5, 160, delivery, network=network, algorithm=PUSH_PULL, gone_after_s=0.4)
    fleet.delay_s = {(i, j): 0.01 for i in range(5) for j in range(5)}
    fleet.run(lambda: min(fleet.rounds) > 30)
    fleet.kill(4)
    fleet.run(lambda: min(fleet.rounds) > 120)
    fleet.restart(4)
    real = fleet.result()
    assert real.links.joins and real.links.reopened
    real.links = type(real.links).from_plain(real.links.to_plain())
    replayed = fo.simulate(fleet.resolved.experiment, replay=real)
    assert np.allclose(points(replayed), points(real), rtol=0, atol=1e-13)
    assert not np.allclose(points(fo.simulate(fleet.resolved.experiment)), points(real), rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_after_deaths_the_answer_is_right_or_doubted(seed):
    check_one_way_links_after_deaths(seed)


@pytest.mark.parametrize("seed", range(3))
def test_after_partitions_and_restarts_the_answer_is_exact(seed):
    check_one_way_links_after_mishaps(seed)


def test_a_departure_that_leaves_a_longer_ring_halves_the_step():
    spokes = [link for i in range(7) for link in ([7, i], [i, 7])]
    wheel = RING | {"graph": [[i, (i + 1) % 7] for i in range(7)] + spokes}
    agents = [fo.Agent(fo.SquaredL2(1e12, [1e-6 * i])) for i in range(8)]
    fake = ring(2500, "reliable", 8, network=wheel, keys={"agents": agents})
    fake.run(lambda: min(fake.rounds) > 50)
    del fake.agents[7]
    assert np.abs(fake.run().states("x") / 3e-6 - 1).max() < 1e-6
    assert {int(agent.iteration.guard.halvings[0]) for agent in fake.agents.values()} in ({3}, {4}, {5})
