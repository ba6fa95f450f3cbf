"""Seeded fault schedules, and what must hold after each. CI runs fixed seeds, and `make soak` fresh ones."""

import random

import numpy as np

from support.cases import quadratic_optimum
from support.fake_fleet import FakeFleet
from support.fake_network import FakeNetwork

SHAPES = ["ring", "line", "complete", {"graph": "complete", "density": 0.4}, {"schedule": "matching"}]
WALLS = {
    "isolate": lambda who: lambda a, b, _: who in (a, b),
    "deafen": lambda who: lambda a, b, _: b == who,
    "split": lambda who: lambda a, b, _: (a in (0, who)) != (b in (0, who)),
    "heal": lambda who: lambda *_: False,
}

COMPRESSIONS = [
    *({"kind": "quantize", "bits": bits} for bits in (3, 4, 8)),
    "float32",
    {"kind": "top-k", "share": 0.5},
]


def _befall(network, draw):
    network.compute_s = dict.fromkeys(range(4), 0.01)
    network.wait(0.05)
    for _ in range(draw.randrange(7)):
        mishap, who = draw.choice(["restart", "broker", *WALLS]), draw.randrange(4)
        network.broker_up = mishap != "broker"
        if mishap == "restart":
            network.restart(who)
        elif mishap in WALLS:
            network.blocked = WALLS[mishap](who)
        network.wait(draw.choice([0.001, 0.02, 0.4, 2.6]))
    network.blocked, network.loss, network.chaos, network.broker_up = WALLS["heal"](0), 0.0, 0.0, True
    network.wait(3.0)


def check_one_way_links_after_mishaps(seed):
    draw = random.Random(seed)
    shape = draw.choice(
        [{"graph": "ring"}, {"graph": "erdos-renyi", "density": 0.6}, {"schedule": "matching"}]
    )
    network = FakeNetwork(
        4, 10**6, draw.choice(["reliable", "best-effort"]),
        seed=seed, loss=draw.uniform(0, 0.5), chaos=draw.uniform(0, 0.3),
        network=shape | {"directed": True}, algorithm={"name": "push-pull"},
    )  # fmt: skip
    _befall(network, draw)
    optimum = quadratic_optimum(4)
    while np.abs(network.states("x") - optimum).max() > 1e-9:
        assert network.now < 120, network.rounds
        network.wait(0.5)
    return "push-pull: exact again"


def check_sums_after_mishaps(seed, compression=None):
    """Whatever happens, there is no deadlock, every link reopens, and the trackers' sum is restored."""
    draw = random.Random(seed)
    delivery = draw.choice(["reliable", "best-effort"])
    faults = {"loss": draw.uniform(0, 0.5), "chaos": draw.uniform(0, 0.3)}
    network = FakeNetwork(
        4, 10**6, delivery, seed=seed, network=draw.choice(SHAPES), compression=compression, **faults
    )
    _befall(network, draw)
    # Ending the run at a common round makes the trackers' sum comparable.
    last = max(agent.endpoint.at // 8 for agent in network.agents.values()) + 40
    for agent in network.agents.values():
        agent._rounds = last
    network.run()
    excess = (network.states("s") - network.states("g")).sum(axis=0)
    for index in network.agents:
        for peer, link in network.links(index).items():
            assert link.opens < 8 * last
            # A deadline missed on a link's last exchange leaves one flow that no later message can settle.
            theirs = network.links(peer)[index].ledger
            if link.ledger.used not in (theirs.used, theirs.agreed):
                assert delivery == "best-effort" and link.ledger.used > 8 * (last - 20)
                excess -= link.ledger._unconfirmed[1][3:]
    assert np.abs(excess).max() < 1e-10
    return "sums restored"


METHODS = {"tracking": {"name": "gradient-tracking", "step": 0.04}, "admm": {"name": "admm"}}


def check_the_answer_after_deaths(seed, compression=None):
    """With default timeouts, a run ends at the optimum of the agents that it names, or warns."""
    draw = random.Random(seed)
    method, count, rounds = draw.choice(list(METHODS)), draw.randint(2, 5), draw.choice([120, 400, 800])
    fleet = FakeFleet(
        count, rounds, draw.choice(["reliable", "best-effort"]),
        seed=seed, loss=draw.choice([0, 0, 0.1, 0.3]),
        network=draw.choice([*SHAPES, "star"]), algorithm=METHODS[method],
        keys={"tolerance": draw.choice([None, 1e-6])}, gone_after_s=10.0, deadline_ms=100,
        compression=compression,
    )  # fmt: skip
    return _judged_after_deaths(fleet, draw, method)


def check_one_way_links_after_deaths(seed):
    draw = random.Random(seed)
    shape = draw.choice(
        [{"graph": "ring"}, {"graph": "erdos-renyi", "probability": 0.6}, {"graph": "complete"}]
    )
    schedule = draw.choice([{}, {}, {"density": 0.6}, {"schedule": "matching"}])
    fleet = FakeFleet(
        draw.randint(2, 5), draw.choice([120, 400, 800]), draw.choice(["reliable", "best-effort"]),
        seed=seed, loss=draw.choice([0, 0, 0.1, 0.3]),
        network=shape | schedule | {"directed": True}, algorithm={"name": "push-pull"},
        keys={"tolerance": draw.choice([None, 1e-6]), "seed": seed}, gone_after_s=10.0, deadline_ms=100,
    )  # fmt: skip
    return _judged_after_deaths(fleet, draw, "push-pull")


def _judged_after_deaths(fleet, draw, method):
    count, rounds = fleet.count, fleet.resolved.table.rounds
    fleet.longest_s, fleet.operator_present = 3600, draw.random() < 0.8
    fleet.delay_s = {(i, j): draw.choice([0.002, 0.03]) for i in range(count) for j in range(count)}
    moments = [draw.choice([draw.randrange(rounds), rounds - draw.randrange(20), 0]) for _ in range(3)]
    for k in sorted(moments[: draw.randint(1, 3)]):
        fleet.run(lambda k=k: max(fleet.rounds) >= k or fleet.collector.complete)
        who = draw.randrange(count)
        victims = draw.choice([[who], [who], range(count), fleet.neighbours(who)])
        for index in victims:
            fleet.kill(index)
        if draw.random() < 0.6 or not fleet.agents:
            fleet.wait(draw.choice([0.5, 5, 13, 30]))
            for index in victims:
                fleet.restart(index)
    if (result := fleet.result()) is None:
        return f"{method}: nobody left"
    if [warning for warning in result.warnings if "outside the proof" not in warning]:
        return f"{method}: warned"
    remaining = [id for id in result.agents if id not in result.missing]
    for group in result.components or [remaining]:
        optimum = quadratic_optimum(count, among=[int(id) for id in result.solves_for or group])
        error = max(np.abs(result.agents[id].x - optimum).max() for id in group)
        # A run that is merely short may be a hundredth off without a warning.
        assert error < (1e-4 if result.links.disturbed_at is not None else 0.03), (error, result.message)
    return f"{method}: right"


def check_compressed_sums(seed):
    return "compressed " + check_sums_after_mishaps(seed, COMPRESSIONS[seed % len(COMPRESSIONS)])


def check_the_compressed_answer(seed):
    return "compressed " + check_the_answer_after_deaths(seed, COMPRESSIONS[seed % len(COMPRESSIONS)])


CHECKS = [
    check_sums_after_mishaps,
    check_the_answer_after_deaths,
    check_one_way_links_after_deaths,
    check_one_way_links_after_mishaps,
    check_compressed_sums,
    check_the_compressed_answer,
]
