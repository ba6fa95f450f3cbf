"""Seeded fault schedules, and what must hold after each. CI runs fixed seeds, and `make soak` fresh ones."""

import random

import numpy as np

from support.fake_network import FakeNetwork

SHAPES = ["ring", "line", "complete", {"graph": "complete", "density": 0.4}, {"schedule": "matching"}]
WALLS = {
    "isolate": lambda who: lambda a, b, _: who in (a, b),
    "deafen": lambda who: lambda a, b, _: b == who,
    "split": lambda who: lambda a, b, _: (a in (0, who)) != (b in (0, who)),
    "heal": lambda who: lambda *_: False,
}


def check_sums_after_mishaps(seed):
    """Whatever happens, there is no deadlock, every link reopens, and the trackers' sum is restored."""
    draw = random.Random(seed)
    delivery = draw.choice(["reliable", "best-effort"])
    faults = {"loss": draw.uniform(0, 0.5), "chaos": draw.uniform(0, 0.3)}
    network = FakeNetwork(4, 10**6, delivery, seed=seed, network=draw.choice(SHAPES), **faults)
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


CHECKS = [check_sums_after_mishaps]
