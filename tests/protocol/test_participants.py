"""The I/O-free protocol, driven through a network that does its worst."""

import heapq
import itertools
import random

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flockopt as fo
from flockopt.algorithms.iteration import Iteration
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.tuning import tune
from flockopt.protocol.link import FOUNDER, INBOX_SIZE
from flockopt.protocol.messages import BadMessageError, Kind, decode
from flockopt.protocol.participant import Participant
from support.cases import quadratic_agents, quadratic_optimum

RUN = 77


class FakeNetwork:
    """Participants joined by links that lose, copy, delay and reorder, on a clock of its own."""

    def __init__(
        self, count, rounds, delivery, *, seed=0, loss=0.0, chaos=0.0, network="ring", algorithm=None, **links
    ):
        self.resolved = ResolvedExperiment(
            fo.Experiment(
                agents=quadratic_agents(count),
                algorithm=algorithm or {"name": "gradient-tracking", "step": 0.02},
                network=network,
                rounds=rounds,
                links={"delivery": delivery, "gone_after_s": 2.0, "deadline_ms": 20} | links,
            )
        )
        self.loss, self.chaos, self.random = loss, chaos, random.Random(seed)
        self.now, self.blocked, self.compute_s = 0.0, lambda sender, receiver, message: False, {}
        self._queue, self._order, self._busy = [], itertools.count(), set()
        self.agents = {index: self.boot(index, FOUNDER) for index in range(count)}
        self.after(0, self._beat)

    def boot(self, index, incarnation):
        resolved = self.resolved
        problem = fo.Problem([resolved.agents[index]], [index], len(resolved.ids))
        self.after(0, self._advance, index)
        return Participant(
            Iteration(tune(resolved).method, problem), resolved.network, resolved.outages, resolved.rules,
            rounds=resolved.table.rounds, sample_every=None, run=RUN, incarnation=incarnation,
        )  # fmt: skip

    def restart(self, index):
        self.agents[index] = self.boot(index, self.random.randrange(2, 2**31))

    def after(self, seconds, action, *arguments):
        heapq.heappush(self._queue, (self.now + seconds, next(self._order), action, arguments))

    def run(self, until=None):
        """Until the condition holds; by default, until all are done."""
        until = until or (lambda: all(agent.done for agent in self.agents.values()))
        while not until():
            self.now, _, action, arguments = heapq.heappop(self._queue)
            assert self.now < 600, f"deadlock in rounds {[agent.round for agent in self.agents.values()]}"
            action(*arguments)
        return self

    def wait(self, seconds):
        end = self.now + seconds
        self.run(lambda: self.now >= end)

    def states(self, name):
        return np.array(
            [getattr(self.agents[index].iteration.state, name)[0] for index in sorted(self.agents)]
        )

    def deliver(self, sender, receiver, payload):
        if agent := self.agents.get(receiver):
            try:
                before = agent.endpoint.wake_at
                agent.endpoint.receive(sender, decode(payload), self.now)
                if agent.endpoint.wake_at != before:
                    self.after(agent.endpoint.wake_at - self.now + 1e-9, self._advance, receiver)
            except BadMessageError:
                agent.endpoint.counts.rejected += 1
            assert all(
                len(link.inbox) <= INBOX_SIZE and len(link.sent) <= 2
                for link in agent.endpoint.links.values()
            )
            self._advance(receiver)

    def _beat(self):
        for index, agent in self.agents.items():
            agent.endpoint.beat(0.25, online=True)
            self._advance(index)
        self.after(0.25, self._beat)

    def _advance(self, index):
        if (agent := self.agents.get(index)) is None:
            return
        endpoint = agent.endpoint
        if index not in self._busy:
            if endpoint.waiting and self.now >= endpoint.wake_at:
                endpoint.expire(self.now)
                self.after(endpoint.wake_at - self.now + 1e-9, self._advance, index)
            if agent.step():
                endpoint.start_waiting(self.now)
                if endpoint.waiting:
                    self.after(endpoint.wake_at - self.now + 1e-9, self._advance, index)
                self._busy.add(index)
                self.after(
                    1e-3 if endpoint.outgoing else self.compute_s.get(index, 1e-3), self._resume, index
                )
        outgoing, endpoint.outgoing = endpoint.outgoing, []
        for receiver, _, payload in outgoing:
            message = decode(payload)
            lost = self.random.random() < self.loss * (0.2 if message.kind == Kind.HEARTBEAT else 1)
            if not lost and not self.blocked(index, receiver, message):
                for _ in range(1 + (self.random.random() < self.chaos)):
                    late = self.random.expovariate(10) if self.random.random() < self.chaos else 0
                    self.after(0.002 + late, self.deliver, index, receiver, payload)

    def _resume(self, index):
        self._busy.discard(index)
        self._advance(index)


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


MISHAPS = st.lists(
    st.tuples(
        st.sampled_from(["restart", "isolate", "deafen", "split", "heal"]),
        st.integers(0, 3),
        st.sampled_from([0.001, 0.02, 0.4, 2.6]),
    ),
    max_size=6,
)


@settings(max_examples=30)
@given(
    st.sampled_from(["reliable", "best-effort"]),
    SHAPES,
    MISHAPS,
    st.floats(0, 0.5),
    st.floats(0, 0.3),
    st.integers(0, 999),
)
def test_no_deadlock_and_the_sums_are_restored_after_any_mishaps(delivery, shape, mishaps, loss, chaos, seed):
    network = FakeNetwork(4, 10**6, delivery, seed=seed, loss=loss, chaos=chaos, network=shape)
    network.compute_s = dict.fromkeys(range(4), 0.01)
    walls = {
        "isolate": lambda who: lambda a, b, _: who in (a, b),
        "deafen": lambda who: lambda a, b, _: b == who,
        "split": lambda who: lambda a, b, _: (a in (0, who)) != (b in (0, who)),
        "heal": lambda who: lambda *_: False,
    }
    network.wait(0.05)
    for mishap, who, seconds in mishaps:
        if mishap == "restart":
            network.restart(who)
        else:
            network.blocked = walls[mishap](who)
        network.wait(seconds)
    network.blocked, network.loss, network.chaos = walls["heal"](0), 0.0, 0.0
    network.wait(3.0)
    # Ending the run at a common round makes the trackers' sum comparable.
    last = max(agent.round for agent in network.agents.values()) + 40
    for agent in network.agents.values():
        agent._rounds = last
    network.run()
    excess = (network.states("s") - network.states("g")).sum(axis=0)
    # A deadline missed on a link's last exchange leaves one flow that no later message can settle.
    for index, agent in network.agents.items():
        for peer, link in agent.endpoint.links.items():
            theirs = network.agents[peer].endpoint.links[index].ledger
            if link.ledger.used not in (theirs.used, theirs.agreed):
                assert delivery == "best-effort" and link.ledger.used > 8 * (last - 20)
                excess -= link.ledger._unconfirmed[1][3:]
    assert np.abs(excess).max() < 1e-10
    assert all(
        link.opens < 8 * last for agent in network.agents.values() for link in agent.endpoint.links.values()
    )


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
    assert sum(stop - start for start, stop in network.agents[2].skips) > 2500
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
    assert network.agents[0].endpoint.plausible(1, decode(good))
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
