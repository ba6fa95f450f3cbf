"""push-pull on one-way links over a real broker, beside the simulator."""

import asyncio

import pytest

import flockopt as fo
from flockopt.runtime.operator.node_reports import NodeReports
from support.cases import error, points, quadratic_optimum
from support.one_way import CHORDS, event, experiment, lossy


@pytest.mark.parametrize("links", [{}, lossy(0.3), lossy(0.5)], ids=["0%", "30%", "50%"])
def test_the_chosen_step_reaches_the_optimum_on_a_one_way_ring(links):
    ring = experiment(links=links, tolerance=1e-9)
    simulated, real = fo.simulate(ring), fo.run(ring, processes=2)
    assert real.status == simulated.status == "converged" and real.rounds == simulated.rounds
    assert max(error(each, quadratic_optimum(5)) for each in (simulated, real)) < 1e-8
    assert (real.links.carried(0, real.rounds) == simulated.links.carried(0, real.rounds)).all()


@pytest.mark.parametrize("links", [{"loss": 0.2}, lossy(0.3)], ids=["reliable", "best-effort"])
def test_the_engines_agree_in_mid_course_and_send_no_state_against_a_link(links):
    events = [event(15, "crash", 0), event(30, "restart", 0)]
    short = experiment(network=CHORDS | {"density": 0.7}, links=links, events=events, rounds=45)
    simulated, real = fo.simulate(short), fo.run(short, processes=2)
    assert error(real, points(simulated)) < 1e-13
    due = (real.links.scheduled(0, 45) & ~real.links.down(0, 45)).sum()
    assert real.messages["sent"] - real.messages["resent"] == due


def test_the_engines_agree_when_an_agent_pushes_in_the_round_of_its_return():
    short = experiment(events=[event(5, "crash", 1), event(10, "restart", 1)], rounds=14)
    assert error(fo.run(short, processes=2), points(fo.simulate(short))) < 1e-13


def test_a_run_that_converges_at_once_counts_every_state_that_it_took(monkeypatch):
    """The counters come in a message of their own, after the samples."""
    read = NodeReports._read_report
    monkeypatch.setattr(
        NodeReports, "_read_report", lambda *given: asyncio.get_running_loop().call_later(0.02, read, *given)
    )
    result = fo.run(experiment(3, tolerance=1e-3), processes=1)
    assert result.status == "converged" and result.messages["sent"] >= 3 * result.rounds
    assert result.messages["bytes"] >= result.metrics["bytes"][-1]
