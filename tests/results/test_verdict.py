"""An answer that is not the optimum must not pass for it in silence."""

import asyncio

import numpy as np
import pytest

import flockopt as fo


def pulled_to(*centers):
    return [fo.Agent(fo.SquaredL2(center=[center])) for center in centers]


def event(k, action, agent):
    return {"round": k, "action": action, "agent": agent}


DIRECTED = {"weights": [[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]]}
TANGENT = [fo.Agent(fo.SquaredL2(center=[0, 0.1]), fo.Ball(1, [side, 0])) for side in (-1.001, 1.001)]
CASES = {
    "no ledger": {
        "agents": pulled_to(0, 1, 5),
        "network": DIRECTED,
        "events": [event(50, "crash", 2), event(60, "restart", 2)],
        "tolerance": 1e-9,
    },
    "no common point": {"agents": TANGENT, "tolerance": 1e-2},
    "no minimiser": {"agents": [fo.Agent(fo.Linear([1]))] * 2, "tolerance": 1e-2},
    "has not settled": {"agents": pulled_to(0, 1, 2, 3), "rounds": 300, "events": [event(299, "crash", 3)]},
    "from the reference optimum": {
        "agents": pulled_to(99, 101),
        "algorithm": {"step": 1e-8},
        "tolerance": 1e-4,
    },
    "still on their way": {
        "agents": pulled_to(99, 101),
        "algorithm": {"step": 1e-5},
        "reference": False,
        "tolerance": 1e-2,
    },
}


@pytest.mark.parametrize("warning", CASES)
def test_a_wrong_answer_carries_a_warning(warning):
    result = fo.simulate(fo.Experiment(**CASES[warning]))
    assert result.status == ("degraded" if warning == "has not settled" else "completed")
    assert any(warning in text for text in result.warnings)


def test_a_run_does_not_converge_before_its_last_scripted_event():
    events = [event(600, "crash", 2)]
    result = fo.simulate(fo.Experiment(agents=pulled_to(0, 1, 5), events=events, tolerance=1e-8))
    assert result.missing == ["2"] and result.x == pytest.approx(0.5)


def test_the_turning_point_of_an_oscillation_is_not_convergence():
    """Heavy-ball overshoots, and stands still for a round far from the optimum."""
    algorithm = {"step": 0.5, "momentum": 0.6}
    agent = fo.Agent(fo.SquaredL2(center=[1.0]), start=[0.0])
    free = fo.simulate(fo.Experiment(agents=[agent], algorithm=algorithm, rounds=12)).metrics
    turn = 1 + free["movement"][1:6].argmin()
    tolerance = 1.01 * free["movement"][turn]
    assert free["distance"][turn] > 10 * tolerance
    result = fo.simulate(fo.Experiment(agents=[agent], algorithm=algorithm, tolerance=tolerance))
    assert result.status == "converged" and result.rounds > turn


def test_gathering_speed_early_on_is_not_running_away():
    """Momentum takes the agents to a steady speed a hundred times their first."""
    algorithm = {"step": 1e-7, "momentum": 0.99}
    result = fo.simulate(fo.Experiment(agents=pulled_to(99, 101), algorithm=algorithm))
    assert result.metrics["movement"][-1] > 10 * result.metrics["movement"][4]
    assert result.status == "completed" and result.warnings


def test_a_bounded_oscillation_that_began_small_is_not_running_away():
    agent = fo.Agent(fo.Huber([[1.0]], [0.0]), start=[1e-6])
    result = fo.simulate(fo.Experiment(agents=[agent], algorithm={"step": 3.0}))
    assert result.status == "completed" and result.warnings


def test_slow_growth_is_running_away():
    result = fo.simulate(fo.Experiment(agents=pulled_to(1), algorithm={"step": 2.01}))
    assert result.status == "diverged" and "speeding up" in result.message


def test_a_right_answer_carries_none():
    assert fo.simulate(fo.Experiment(agents=pulled_to(0, 1, 5))).warnings == []


def test_different_sets_of_ones_own_are_not_taken_for_a_common_one():
    sets = [fo.Projection(lambda x, top=top: np.minimum(x, top)) for top in ([1000, 2000], [2000, 1000])]
    agents = [fo.Agent(fo.SquaredL2(center=[1001, 1001]), own) for own in sets]
    assert np.allclose(fo.simulate(fo.Experiment(agents=agents, rounds=3000)).x, 1000, rtol=0, atol=0.01)
    with pytest.raises(fo.InputError, match="sets that differ"):
        fo.check(fo.Experiment(agents=agents, algorithm="dual-averaging"))


@pytest.mark.parametrize(
    ("costs", "optimum", "accuracy"),
    [
        ([fo.Function(lambda x, c=c: np.abs(x - c).sum()) for c in (0, 1, 5)], 1, 0.02),
        ([fo.Function(lambda x: x**4 - x, lambda x: 4 * x**3 - 1)] * 2, 0.25 ** (1 / 3), 1e-8),
        (
            [
                fo.Function(lambda x, c=c: np.log(np.cosh(x - c)), lambda x, c=c: np.tanh(x - c))
                for c in (4, 5, 6)
            ],
            5,
            1e-8,
        ),
        ([fo.L2(center=[c]) for c in (100, 101, 102)], 101, 0.5),
    ],
    ids=["an undeclared kink", "flat at the start", "curved only further on", "far away"],
)
def test_the_chosen_step_looks_beyond_the_start(costs, optimum, accuracy):
    result = fo.simulate(fo.Experiment(agents=[fo.Agent(cost, start=[0]) for cost in costs]))
    assert result.x == pytest.approx(optimum, abs=accuracy)


def test_an_agent_that_never_hears_anything_is_a_component_of_its_own():
    links = {"delivery": "best-effort", "overrides": [{"link": [2, other], "loss": 1} for other in (0, 1)]}
    result = fo.simulate(fo.Experiment(agents=pulled_to(0, 1, 5), links=links))
    assert (result.status, result.components) == ("degraded", [["0", "1"], ["2"]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network": {"weights": [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}}, "never bring agents together"),
        (
            {"links": {"preset": "cellular", "delivery": "best-effort", "deadline_ms": 10}},
            "in less than 30 ms",
        ),
        ({"agents": [fo.Agent(fo.Function(np.sum, np.log), start=[0])]}, "gradient is not finite"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(fo.InputError, match=message):
        fo.simulate(fo.Experiment(**{"agents": pulled_to(0, 1, 5)} | keys))


def test_a_forgotten_return_is_named():
    agent = fo.Agent(fo.Function(np.sum, lambda x: None), start=[0])
    assert (
        "gradient returned None" in fo.simulate(fo.Experiment(agents=[agent], algorithm={"step": 1})).message
    )


@pytest.mark.parametrize("failure", [SystemExit, asyncio.CancelledError, KeyboardInterrupt])
def test_a_failure_over_mqtt_keeps_the_rounds_done(failure):
    def gradient(x):
        if x[0] < -1:
            raise failure
        return np.ones(1)

    agents = [fo.Agent(fo.Function(np.sum, gradient), start=[0]), fo.Agent(fo.Linear([1]))]
    result = fo.run(fo.Experiment(agents=agents, algorithm={"step": 0.01}))
    assert (result.status, result.rounds) == ("failed", 96) and result.x == pytest.approx(-0.96)


def test_an_agent_that_returns_after_a_long_crash_is_heard():
    events = [event(5, "crash", 2), event(400, "restart", 2)]
    links = {"delivery": "best-effort", "deadline_ms": 5000}
    experiment = fo.Experiment(agents=pulled_to(0, 1, 5), events=events, links=links, rounds=403)
    result = fo.run(experiment)
    assert result.messages["rejected"] == 0 and result.x == pytest.approx(
        fo.simulate(experiment).x, abs=1e-12
    )
