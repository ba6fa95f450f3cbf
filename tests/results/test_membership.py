"""Whose problem the answer solves when agents die, however late. The timeouts are the defaults."""

import numpy as np
import pytest

import flockopt as fo
from flockopt.protocol.messages import Kind
from support.fake_fleet import FakeFleet
from support.fault_schedules import check_the_answer_after_deaths

METHODS = pytest.mark.parametrize("method", ["heavy-ball", "admm"])
DELIVERIES = pytest.mark.parametrize("delivery", ["reliable", "best-effort"])


def fleet(rounds, delivery, method, **keys):
    """The optimum is 26, and 1 without the last agent."""
    keys["agents"] = [fo.Agent(fo.SquaredL2(center=[center])) for center in (0, 1, 2, 101)]
    defaults = {"gone_after_s": 10.0, "deadline_ms": 100}
    return FakeFleet(
        4, rounds, delivery, network="complete", algorithm={"name": method}, keys=keys, **defaults
    )


def doubts(result):
    return [warning for warning in result.warnings if "outside the proof" not in warning]


@METHODS
def test_survivors_at_rest_do_not_settle_before_they_drop_the_dead(method):
    run = fleet(5000, "best-effort", method, tolerance=1e-6)
    run.run(lambda: max(run.rounds) >= 5).kill(3)
    result = run.result()
    assert (result.status, result.solves_for, doubts(result)) == ("degraded", ["0", "1", "2"], [])
    assert "the answer is to the remaining agents' problem" in result.message
    assert result.x == pytest.approx(1, abs=1e-5)


@METHODS
@DELIVERIES
@pytest.mark.parametrize("rounds_left", [2, 5])
def test_a_late_death_is_not_passed_off_as_the_survivors_answer(method, delivery, rounds_left):
    run = fleet(150, delivery, method)
    run.run(lambda: max(run.rounds) >= 150 - rounds_left).kill(3)
    result = run.result()
    assert result.missing == ["3"] and np.abs(result.x - 1) > 1e-4
    assert "not at the remaining agents' optimum" in result.message and "has not settled" in doubts(result)[0]


@METHODS
@DELIVERIES
def test_a_device_that_reboots_after_it_has_finished_still_counts(method, delivery):
    run = fleet(150, delivery, method)
    run.operator_present = False
    run.run().restart(3)
    result = run.result()
    assert result.x == pytest.approx(26) and result.solves_for == ["0", "1", "2", "3"]
    assert result.missing == ["3"] and "3 took part to the end" in result.message
    assert "remaining agents' problem" not in result.message and result.survivors is None


@pytest.mark.parametrize("seed", [*range(8), 985201121])
def test_a_run_ends_at_the_optimum_of_the_agents_that_it_names_or_warns(seed):
    assert check_the_answer_after_deaths(seed).endswith(("right", "warned"))


def test_an_agent_whose_states_are_always_late_is_not_said_to_have_taken_part():
    run = fleet(150, "best-effort", "heavy-ball")
    run.operator_present = False
    run.run(lambda: max(run.rounds) >= 5)
    run.blocked = lambda sender, receiver, message: 3 in (sender, receiver) and message.kind == Kind.STATE
    run.run().kill(3)
    run.recorder.messages |= {"sent": 100, "lost": 50}
    result = run.result()
    assert result.solves_for is None and "3 was neither heard nor given up" in result.message
    assert "raise links.deadline_ms" in result.warnings[-1]
