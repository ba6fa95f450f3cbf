"""`send`, through an algorithm of a user's own."""

from dataclasses import dataclass

import numpy as np
import pytest

import flockopt as fo
from support.cases import points

CENTERS = [0.0, 1.0, 5.0, 10.0]


def experiment(**keys):
    @dataclass
    class State:
        x: np.ndarray
        flow: np.ndarray

    class FlowUpdating(fo.Algorithm):
        """Averages by keeping on each link what has been handed over."""

        def init(self, problem):
            return State(problem.start, np.zeros((len(problem.links), 1)))

        def update(self, problem, state, now):
            links = problem.links
            x = state.x[links.agent]
            got = yield fo.send(x=x, flow=state.flow)
            flow = np.where(got.fresh[:, None], 0.0, state.flow)
            flow = np.where(got.arrived[:, None], (flow - got["flow"]) / 2 + now.step * (x - got["x"]), flow)
            return State(problem.start - links.sum(flow), flow)

    agents = [fo.Agent(fo.SquaredL2(center=[c]), start=[c]) for c in CENTERS]
    algorithm = {"name": FlowUpdating, "step": 0.15}
    return fo.Experiment(**{"agents": agents, "algorithm": algorithm, "rounds": 600} | keys)


LOSSY = {"delivery": "best-effort", "loss": 0.3, "deadline_ms": 5000}
CRASH = {"round": 20, "action": "crash", "agent": "3"}
RESTART = {"round": 40, "action": "restart", "agent": "3"}


@pytest.mark.parametrize(("events", "among"), [([], 4), ([CRASH], 3), ([CRASH, RESTART], 4)])
def test_it_averages_over_those_present(events, among):
    result = fo.simulate(
        experiment(links=LOSSY, events=events, network={"graph": "complete", "density": 0.7})
    )
    assert points(result) == pytest.approx(np.mean(CENTERS[:among]), abs=1e-9)


def test_the_engines_agree_in_mid_course():
    noisy = experiment(links=LOSSY | {"noise": 0.01}, events=[CRASH, RESTART], rounds=45, network="star")
    assert points(fo.run(noisy, processes=2)) == pytest.approx(points(fo.simulate(noisy)), abs=1e-13)


def test_a_lone_agent_has_no_links():
    assert fo.simulate(experiment(agents=[fo.Agent(start=[3.0])], rounds=2)).x == [3.0]


def test_stale_values_are_refused():
    assert "links.stale applies only to mixing" in fo.simulate(experiment(links={"stale": 1})).message


def test_an_array_without_a_row_for_each_link_is_named():
    class Mistaken(experiment().keys["algorithm"]["name"]):
        def update(self, problem, state, now):
            yield fo.send(x=state.x)

    result = fo.simulate(experiment().replace({"algorithm.name": Mistaken}))
    assert "needs a row for each of problem.links" in result.message
