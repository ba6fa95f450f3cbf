import numpy as np

from flockopt.protocol.emulation import EmulatedArc
from flockopt.protocol.messages import Control, Kind, State
from flockopt.protocol.rules import Rules
from flockopt_topologies.faults import QUALITY_KEYS, Quality


def arc(rules=None, pauses=None, **faults):
    quality = Quality(**{key: np.array([float(faults.get(key, 0))]) for key in QUALITY_KEYS})
    return EmulatedArc(np.array([[0, 1]]), quality, 0, rules or Rules(), pauses or {})


def state(k, layout=(("x", (2,)),)):
    return State(Kind.STATE, 7, 1, 1, 0, 8 * k, -1, -1, layout, np.zeros(2))


def control(kind):
    return Control(kind, 7, 1, 1, 0, 8, 0, -1)


def test_duplicates_arrive_as_often_as_asked():
    doubling = arc(duplicate=0.3)
    copies = [len(doubling.arrivals(state(k), 0.0)) for k in range(1000)]
    assert set(copies) == {1, 2} and 250 < copies.count(2) < 350


def test_only_best_effort_delivery_is_told_of_a_loss_and_heartbeats_are_spared():
    assert arc(loss=1).arrivals(state(0), 0.0) == []
    assert arc(loss=1).arrivals(control(Kind.ASK), 0.0) == []
    ((delay, marker),) = arc(Rules(reliable=False), loss=1).arrivals(state(0), 0.0)
    assert (delay, marker.values) == (0, None)
    assert arc(loss=1).arrivals(control(Kind.HEARTBEAT), 0.0) == [(0, control(Kind.HEARTBEAT))]


def test_a_pause_drops_everything_for_its_seconds():
    pausing = arc(pauses={3: 2.0})
    assert [len(pausing.arrivals(state(k), now)) for k, now in ((2, 0), (3, 1), (3, 2.9), (3, 3.1))] == [
        1,
        0,
        0,
        1,
    ]


def test_noise_spares_notes_and_survives_a_malformed_layout():
    ((_, noisy),) = arc(noise=1).arrivals(state(0, (("x", (1,)), ("version?", (1,)))), 0.0)
    assert noisy.values[0] != 0 and noisy.values[1] == 0
    ((_, odd),) = arc(noise=1).arrivals(state(0, 7), 0.0)
    assert not odd.values.any()
