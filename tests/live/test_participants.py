"""Steps on a network that does its worst."""

import pytest

from support.fake_steps import FakeSteps, check_steps_after_mishaps


@pytest.mark.parametrize("seed", range(16))
def test_no_agent_stops_early_or_waits_for_ever(seed):
    assert check_steps_after_mishaps(seed).endswith("right")


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_all_stop_in_the_same_round_of_every_step_under_loss(delivery):
    network = FakeSteps("mean", 5, delivery, steps=4, network="line", loss=0.3, chaos=0.1).run()
    network.check_answers()
    assert len(network.ended) == 20 and all(ended.converged for _, ended in network.ended)
    assert len({(ended.step, ended.rounds) for _, ended in network.ended}) == 4


def test_steps_that_end_in_the_middle_of_a_round_keep_the_trackers_sum():
    tracking = {"algorithm": {"name": "gradient-tracking", "step": 0.05}}
    network = FakeSteps("mean", 4, "reliable", steps=100, period_s=0.013, loss=0.3, keys=tracking)
    network.run(lambda: min(network.rounds) > 60)
    assert all(ended.cut_short for _, ended in network.ended)
    for clock in network.clocks.values():
        clock._period_s = None
    network.run(lambda: any(ended.converged for _, ended in network.ended))
    network.check_answers()
    assert network.agents[0].plan.beginnings == 0


def test_compressed_links_carry_steps():
    network = FakeSteps(
        "mean", 3, "reliable", steps=30, period_s=0.2, loss=0.1, compression={"kind": "quantize"}
    )
    network.run().check_answers()
    assert any(ended.cut_short for _, ended in network.ended)
    assert any(ended.converged for _, ended in network.ended[-30:])


def test_a_period_is_kept_without_drift_and_a_frozen_fleet_skips_what_it_missed():
    network = FakeSteps("mean", 3, "reliable", steps=None, period_s=1.0)
    network.wait(5.5)
    assert [ended.step for index, ended in network.ended if index == 0] == list(range(6))
    network.now += 10
    network._queue = [(at + 10, *rest) for at, *rest in network._queue]
    network.wait(1.0)
    assert [ended.step for index, ended in network.ended if index == 0][6:] == [15, 16]
