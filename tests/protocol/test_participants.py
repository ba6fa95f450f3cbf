"""The I/O-free protocol, driven through a network that does its worst."""

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flockopt.protocol.events import Sampled, Skipped
from flockopt.protocol.messages import Kind
from flockopt.protocol.states import AgentState, LinkState
from support.cases import quadratic_optimum
from support.fake_network import RUN, FakeNetwork
from support.fault_schedules import check_sums_after_mishaps

SHAPES = st.sampled_from(
    ["ring", "complete", {"graph": "complete", "density": 0.4}, {"schedule": "matching"}]
)
TWO_EXCHANGES = {"name": "ug", "step": 0.02, "coupling": "mixing", "gain": 1.0}


@settings(max_examples=25)
@given(
    st.integers(2, 5),
    SHAPES,
    st.sampled_from([None, TWO_EXCHANGES]),
    st.floats(0, 0.6),
    st.floats(0, 0.4),
    st.integers(0, 999),
)
def test_reliable_delivery_changes_no_bit(count, network, algorithm, loss, chaos, seed):
    keys = {"network": network, "algorithm": algorithm}
    clean = FakeNetwork(count, 30, "reliable", **keys).run()
    rough = FakeNetwork(count, 30, "reliable", seed=seed, loss=loss, chaos=chaos, **keys)
    rough.wait(0.03)
    rough.blocked = lambda sender, receiver, _: (sender == 0) != (receiver == 0)
    rough.wait(0.7)
    rough.blocked = lambda *_: False
    assert rough.run().states("x").tobytes() == clean.states("x").tobytes()


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_the_loss_of_a_runs_very_last_message(delivery):
    network, dropped = FakeNetwork(2, 10, delivery), []

    def last_state_once(sender, _, message):
        return (
            sender == 0 and message.kind == Kind.STATE and message.at == 9 * 8 and not dropped.append(message)
        )

    network.blocked = last_state_once
    network.run()
    assert len(dropped) == 1
    same = np.array_equal(network.states("x"), FakeNetwork(2, 10, delivery).run().states("x"))
    assert same == (delivery == "reliable")


@pytest.mark.parametrize("seed", range(30))
def test_no_deadlock_and_the_sums_are_restored_after_any_mishaps(seed):
    check_sums_after_mishaps(seed)


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_survivors_reach_their_own_optimum(delivery):
    network = FakeNetwork(4, 900, delivery, loss=0.2)
    network.wait(0.3)
    del network.agents[1]
    assert np.abs(network.run().states("x") - quadratic_optimum(4, among=[0, 2, 3])).max() < 1e-9


def test_heavy_loss_does_not_wind_the_resend_timer_up():
    """With round trips of 4 ms, an exchange at 50% loss takes tens of attempts: well under a second."""
    assert FakeNetwork(5, 60, "reliable", loss=0.5, network="complete", seed=1).run().now < 30


def test_agents_told_to_wait_do_so_until_the_restart():
    network = FakeNetwork(3, 700, "reliable", on_silence="wait")
    network.wait(0.1)
    del network.agents[1]
    network.wait(20)
    assert max(agent.round for agent in network.agents.values()) < 60
    network.restart(1)
    assert np.abs(network.run().states("x") - quadratic_optimum(3)).max() < 1e-9


@pytest.mark.parametrize("algorithm", [None, {"name": "ugnh", "step": 0.02, "momentum": 0.2}, TWO_EXCHANGES])
def test_a_device_much_slower_than_the_deadline_keeps_taking_part(algorithm):
    network = FakeNetwork(4, 5000, "best-effort", algorithm=algorithm)
    network.compute_s = {2: 0.1}
    network.run()
    skips = [event for event in network.events[2] if isinstance(event, Skipped)]
    assert sum(stop - start for start, stop in skips) > 2500
    assert np.abs(network.states("x") - quadratic_optimum(4)).max() < 1e-6


def changed(payload, **changes):
    names = [
        "version",
        "kind",
        "run",
        "incarnation",
        "peer",
        "epoch",
        "at",
        "used",
        "agreed",
        "layout",
        "values",
    ]
    return msgpack.packb(list((dict(zip(names, msgpack.unpackb(payload), strict=True)) | changes).values()))


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_bad_messages_are_counted_and_change_nothing(delivery):
    network = FakeNetwork(2, 4000, delivery)
    network.wait(0.05)
    at = network.agents[0].endpoint.at + 8
    good = msgpack.packb([1, 0, RUN, 1, 1, 0, at, at - 8, at - 16, [["x", [3]], ["s", [3]]], bytes(48)])
    assert network.agents[0].endpoint.parse(1, good)
    bad = [
        b"", b"\xc1garbage", good[:-5], msgpack.packb({"x": 1}), b"\x91" * 5000, b"\xdd\xff\xff\xff\xff",
        changed(good, version=2), changed(good, run=RUN + 1), changed(good, kind=9), changed(good, at="8"),
        changed(good, at=at + 8 * 3000), changed(good, at=2**63), changed(good, at=at + 5),
        changed(good, epoch=3),
        changed(good, values=np.full(6, np.nan).tobytes()), changed(good, values=bytes(40)),
        changed(good, layout=[["x", [6]]]), changed(good, layout=7), changed(good, values=bytes(8_000_000)),
    ]  # fmt: skip
    for payload in bad:
        network.deliver(1, 0, payload)
    network.run(lambda: network.agents[0].round > 60)
    clean = FakeNetwork(2, 4000, delivery)
    clean.run(lambda: clean.agents[0].round > 60)
    assert network.agents[0].endpoint.counts.rejected == len(bad)
    assert np.array_equal(network.states("x")[0], clean.states("x")[0])


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_a_restarted_agent_that_nobody_answers_goes_on_alone(delivery):
    network = FakeNetwork(2, 1500, delivery)
    network.wait(0.05)
    del network.agents[0]
    network.restart(1)
    assert network.agents[1].endpoint.state is AgentState.JOINING
    assert np.abs(network.run().states("x") - quadratic_optimum(2, among=[1])).max() < 1e-9
    assert network.agents[1].endpoint.state is AgentState.ALONE


def test_no_deadline_expires_and_nobody_is_dropped_while_the_broker_is_down():
    network = FakeNetwork(3, 10**6, "best-effort")
    network.wait(0.1)
    network.broker_up = False
    network.wait(0.3)
    rounds = network.rounds
    network.wait(5)
    assert network.rounds == rounds
    network.broker_up = True
    network.wait(0.5)
    assert min(network.rounds) > max(rounds) and {link.epoch for link in network.links(0).values()} == {0}


def test_an_agent_is_alone_from_its_last_link_until_one_opens():
    network = FakeNetwork(3, 10**6, "reliable", network="line")
    network.compute_s = dict.fromkeys(range(3), 0.01)
    network.blocked = lambda sender, receiver, _: 0 in (sender, receiver)
    network.wait(2.6)
    assert [agent.endpoint.state.name for agent in network.agents.values()] == ["ALONE", "LINKED", "LINKED"]
    assert [link.state.name for link in network.links(1).values()] == ["GONE", "OPEN"]
    network.blocked = lambda *_: False
    network.run(lambda: network.links(0)[1].state is LinkState.OPEN)
    assert network.agents[0].endpoint.state is AgentState.LINKED


DEFAULTS = {"gone_after_s": 10.0, "deadline_ms": 100}


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
@pytest.mark.parametrize(
    ("network", "away"), [("line", [1]), ("star", [0]), ("ring", [1, 3]), ("ring", range(4))]
)
def test_an_agent_left_alone_is_still_there_when_its_neighbours_return(delivery, network, away):
    fleet = FakeNetwork(4, 1500, delivery, network=network, **DEFAULTS)
    fleet.compute_s = dict.fromkeys(range(4), 1e-4)
    fleet.delay_s = {(i, j): 0.03 for i in range(4) for j in range(4)}
    fleet.wait(1)
    for index in away:
        del fleet.agents[index]
    fleet.wait(20)
    assert max(fleet.rounds, default=0) < 600
    for index in away:
        fleet.restart(index)
    assert np.abs(fleet.run().states("x") - quadratic_optimum(4)).max() < 1e-6


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_an_agent_left_alone_for_good_ends_in_about_the_runs_time(delivery):
    network = FakeNetwork(2, 3000, delivery, **DEFAULTS)
    network.wait(0.05)
    del network.agents[1]
    assert 10 + 3000 * 0.003 < network.run().now < 15 + 2 * 3000 * 0.004


@pytest.mark.parametrize("visitors", [1, 2, 4])
def test_agents_that_are_rarely_linked_drag_nobody_along(visitors):
    """Agents 0 and 1 have a slow link. The others, in a line with quick ones, meet them in 3 rounds of 43."""
    quick = [[i, i + 1] for i in range(2, visitors + 1)]
    phases = [[[0, 1], *quick]] * 40 + [[[1, 2], *quick]] * 3
    network = FakeNetwork(2 + visitors, 200, "best-effort", network={"phases": phases}, **DEFAULTS)
    network.delay_s = {(0, 1): 0.03, (1, 0): 0.03}
    network.run()
    assert [
        event for events in network.events.values() for event in events if type(event) is not Sampled
    ] == []


def test_a_loss_on_a_rare_link_costs_about_one_deadline():
    network = FakeNetwork(2, 40, "best-effort", network={"phases": [[[0, 1]]] + [[]] * 19}, **DEFAULTS)
    network.blocked = lambda sender, _, message: message.kind == Kind.STATE and message.at == 20 * 8
    assert 0.1 < network.run().now < 0.25
