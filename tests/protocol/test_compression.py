"""The codes, and compressing participants on a network that does its worst."""

import zlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flockopt as fo
from flockopt.protocol import references
from flockopt.protocol.codes import Reference, code_for
from flockopt.protocol.messages import Encoder, Kind, Packed, decode
from flockopt.protocol.rules import Compression
from support.cases import points, quadratic_optimum
from support.fake_network import FakeNetwork
from support.fault_schedules import check_compressed_sums, check_the_compressed_answer
from support.thin_links import quartics

KINDS = [
    *(Compression("quantize", bits=bits) for bits in (2, 3, 4, 7, 8, 13, 16)),
    Compression("float32"),
    *(Compression("top-k", share=share) for share in (0.01, 0.1, 1.0)),
]


def walk(seed, count):
    """Values that settle, with leaps and pauses."""
    draw = np.random.RandomState(seed)
    moves = (
        draw.randn(12, count) * 0.7 ** np.arange(12)[:, None] * draw.choice([0, 1, 1, 1, 1e6], (12, count))
    )
    return moves.cumsum(axis=0)[:, None]


def decoded(code, states):
    reference = Reference.whole(states[0])
    for values in states[1:]:
        coded = code.encode(values, reference)
        data = code.write(coded)
        theirs = code.decode(code.read(data, values.size), reference)
        reference = code.decode(coded, reference)
        assert np.array_equal(theirs, reference) and code.sizes(coded) == [len(data)]
        yield reference.values


@settings(max_examples=60)
@given(st.sampled_from(KINDS), st.integers(2, 150), st.integers(0, 999))
def test_both_ends_decode_alike_whatever_the_units(kind, count, seed):
    code, states = code_for(kind), walk(seed, count)
    units = 2.0 ** np.random.RandomState(seed).randint(-200, 200, count)
    assert np.array_equal([*decoded(code, states)], np.array([*decoded(code, states * units)]) / units)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_values_that_stand_still_arrive_exactly(kind):
    states = walk(0, 20) + 1e9 * (np.arange(20) % 2)
    *_, last = decoded(code_for(kind), [*states, *[states[-1]] * (2500 if kind.share else 150)])
    assert np.array_equal(last, states[-1])


def test_the_bytes_of_a_code_are_those_of_the_specification():
    # A step of 0.5, the levels 3, -7 and 0, and -2.5 in two bytes.
    data = bytes([0xE0, 0x3F, 0xB0, 0x18, 0x04, 0xC0])
    code = code_for(Compression("quantize", bits=4))
    reference = Reference(np.full((1, 4), 10.0), np.array([[2.0, 0.0, 1.0, 4.0]]))
    values, moves = code.decode(code.read(data, 4), reference)
    assert values.tolist() == [[13.0, 7.5, 6.5, 10.0]] and moves.tolist() == [[3.28125, 2.5, 3.5, 6.5625]]


def test_notes_travel_exactly_and_in_fewer_bytes():
    notes = np.r_[np.arange(300.0), np.pi, -0.0, 5e-324]
    header, layout = (0, 7, 1, 1, 0, 16, 8, 0), (("x", (2,)), ("some?", (303,)))
    payload = Encoder().packed_state(header, layout, notes.tobytes(), 0, Packed(8, 8, b"abc"))
    assert decode(payload).values.tobytes() == notes.tobytes() and len(payload) < notes.nbytes / 3


BOLD = {"name": "gradient-tracking", "step": 0.06}
TWO_EXCHANGES = {"name": "ug", "step": 0.02, "coupling": "mixing", "gain": 1.0}


@pytest.mark.parametrize(
    ("algorithm", "compression"),
    [(None, "top-k"), (TWO_EXCHANGES, "quantize"), ({"name": "admm"}, "quantize")],
)
def test_reliable_delivery_changes_no_bit(algorithm, compression):
    keys = {
        "network": {"graph": "complete", "density": 0.6},
        "algorithm": algorithm,
        "compression": compression,
    }
    rough = FakeNetwork(3, 30, "reliable", loss=0.4, chaos=0.4, **keys).run()
    assert rough.states("x").tobytes() == FakeNetwork(3, 30, "reliable", **keys).run().states("x").tobytes()


@pytest.mark.parametrize("seed", range(10))
def test_the_sums_are_restored_after_any_mishaps(seed):
    check_compressed_sums(seed)


@pytest.mark.parametrize("seed", range(5))
def test_a_run_ends_at_the_optimum_of_those_that_it_names_or_warns(seed):
    assert check_the_compressed_answer(seed).endswith(("right", "warned", "nobody left"))


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_references_begin_afresh_when_the_step_is_halved(delivery):
    keys = {"algorithm": {"name": "heavy-ball"}, "keys": {"agents": quartics()}, "compression": "quantize"}
    network = FakeNetwork(4, 120, delivery, loss=0.2, chaos=0.1, **keys).run()
    assert all(agent.iteration.guard.halvings[0] > 1 for agent in network.agents.values())
    assert [agent.endpoint.counts.rejected for agent in network.agents.values()] == [0] * 4
    if delivery == "reliable":
        simulated = points(fo.simulate(network.resolved.experiment))
        assert network.states("x") == pytest.approx(simulated, abs=1e-10)


def test_without_acknowledgements_little_is_kept_and_nothing_goes_wrong(monkeypatch):
    monkeypatch.setattr(references, "window", lambda count: 4)
    network = FakeNetwork(2, 400, "best-effort", compression="quantize", algorithm=BOLD, loss=0.2, chaos=0.2)
    network.run(lambda: min(network.rounds) > 20)
    network.blocked = lambda sender, _, message: sender == 1 and message.kind == Kind.STATE
    network.run(lambda: min(network.rounds) > 60)
    assert len(network.links(0)[1].references[0].sent) == 4
    assert len(network.links(1)[0].references[0].theirs) == 5
    network.blocked = lambda *_: False
    assert np.abs(network.run().states("x") - quadratic_optimum(2)).max() < 1e-9
    assert [agent.endpoint.counts.rejected for agent in network.agents.values()] == [0, 0]


def test_a_device_much_slower_than_the_deadline_keeps_taking_part():
    network = FakeNetwork(3, 500, "best-effort", compression="quantize", algorithm=BOLD)
    network.compute_s = {2: 0.1}
    assert np.abs(network.run().states("x") - quadratic_optimum(3)).max() < 1e-6


def test_large_states_after_a_gap_get_several_deadlines():
    network = FakeNetwork(2, 40, "best-effort", compression="quantize")

    def thin(sender, receiver, message):
        if message.kind != Kind.STATE:
            return False
        lost, large = 5 <= message.at // 8 < 20, message.at - message.packed.reference > 80
        # All that follows a large state queues behind it.
        network.delay_s[sender, receiver] = 0.1 if large and not lost else 0.002
        return lost

    network.blocked = thin
    assert [agent.endpoint.counts.lost for agent in network.run().agents.values()] == [15, 15]


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_bad_states_are_counted_and_change_nothing(delivery):
    network, caught = FakeNetwork(2, 40, delivery, compression="quantize"), []
    deliver = network.deliver

    def after_bad_ones(sender, receiver, payload):
        fields = msgpack.unpackb(payload)
        if (sender, fields[1], fields[6]) == (1, Kind.STATE, 80):
            code = fields[14]
            for place, value in [
                (14, b""), (14, code + b"\0"), (14, b"\xf0\x7f\x11\x11\x11"), (14, "text"), (12, 1), (12, -1),
                (12, 80), (13, None), (11, 101), (10, bytes(8)), (10, bytes(3)), (10, [b"junk"]), (10, [7]),
                (10, [zlib.compress(bytes(40_000_000), 1)]), (9, [["x", [6]]]), (9, 7), (9, []), (6, 85),
            ]:  # fmt: skip
                caught.append(msgpack.packb([*fields[:place], value, *fields[place + 1 :]]))
            caught.append(msgpack.packb([*fields[:10], bytes(48)]))
            for bad in caught:
                deliver(sender, receiver, bad)
        deliver(sender, receiver, payload)

    network.deliver = after_bad_ones
    clean = FakeNetwork(2, 40, delivery, compression="quantize").run()
    assert np.array_equal(network.run().states("x"), clean.states("x"))
    assert network.agents[0].endpoint.counts.rejected == len(caught) == 19
