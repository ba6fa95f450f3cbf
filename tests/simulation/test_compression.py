"""Compressed links keep the optimum: for every exact method, in any units, through faults."""

from dataclasses import dataclass

import numpy as np
import pytest

import flockopt as fo
from support.cases import ROOT, error, points, smooth_case
from support.real_tables import real_problem
from support.sharing import events
from support.thin_links import CENTERS, FOUR_BITS, LOSSY, quartics, separable

TRACKING = {"name": "gradient-tracking"}
EXACT = ["heavy-ball", "extra", "ugnh", "proximal-tracking", "admm", "push-pull", "dagt-nes"]
KINDS = [FOUR_BITS, "float32", {"kind": "top-k", "share": 0.3}]


@pytest.mark.parametrize("compression", KINDS, ids=["quantize", "float32", "top-k"])
@pytest.mark.parametrize("name", EXACT)
def test_the_survivors_reach_their_optimum(name, compression):
    keys, optimum = smooth_case(name, 5, among=[0, 1, 2, 3])
    story = events((15, "crash", "1"), (25, "restart", "1"), (40, "crash", "4"))
    links = LOSSY | {"compression": compression}
    experiment = fo.Experiment(
        **keys, links=links, events=story, rounds=3000, tolerance=1e-9, sample_every=50
    )
    assert error(fo.simulate(experiment), optimum) < 1e-8


@pytest.mark.parametrize("compression", KINDS, ids=["quantize", "float32", "top-k"])
@pytest.mark.parametrize(("name", "cost"), [("gradient-tracking", 1e-6), ("extra", 1e6), ("admm", 1e6)])
def test_each_variable_converges_in_its_own_unit(name, cost, compression):
    units = np.logspace(-6, 6, 40)
    offsets = units * np.resize([0, 1e6, -1e3], 40)
    links = LOSSY | {"compression": compression}
    keys = {"algorithm": {"name": name}, "links": links, "tolerance": None, "sample_every": 1000}
    rounds = 200 if name == "admm" else 900
    experiment, optimum = separable(4, 40, units, offsets, cost, rounds=rounds, **keys)
    assert np.abs((points(fo.simulate(experiment)) - optimum) / units).max() < 1e-7


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", ["salaries-lasso", "concrete-raw"])
def test_admm_bears_it_on_tables_whose_columns_are_far_from_independent(name, tmp_path):
    experiment, optimum = real_problem(name, tmp_path)
    experiment = experiment.replace(links=LOSSY, rounds=400, tolerance=1e-7, reference=False)
    plain, thin = fo.simulate(experiment), fo.simulate(experiment.replace({"links.compression": FOUR_BITS}))
    assert thin.status == "converged" and error(thin, optimum) < 1e-6 * np.abs(optimum).max()
    assert thin.messages["bytes"] < 0.7 * plain.messages["bytes"]


def test_a_step_is_halved_as_often_as_on_whole_links():
    experiment = fo.Experiment(agents=quartics(), links=LOSSY, rounds=3000, tolerance=1e-8, reference=False)
    plain, thin = fo.simulate(experiment), fo.simulate(experiment.replace({"links.compression": FOUR_BITS}))
    assert thin.status == "converged" and thin.algorithm["halvings"] == plain.algorithm["halvings"] > 0
    assert np.abs(((thin.x - CENTERS) ** 3).sum(axis=0)).max() < 1e-4


def test_a_users_method_that_hands_amounts_over_keeps_their_sum_and_its_counter():
    @dataclass
    class State:
        x: np.ndarray

    class HandingOver(fo.Algorithm):
        def init(self, problem):
            return State(problem.start)

        def update(self, problem, state, now):
            links = problem.links
            share, counter = now.step * state.x[links.agent], np.full(len(links), np.pi * now.k)
            got = yield fo.send(share=share, counter=counter)
            assert np.array_equal(got["counter"], counter)
            return State(state.x + links.sum(got["share"] - share))

    starts = np.random.RandomState(0).randn(5, 20)
    result = fo.simulate(
        fo.Experiment(
            agents=[fo.Agent(start=start) for start in starts],
            algorithm={"name": HandingOver, "step": 0.3},
            links={"compression": FOUR_BITS},
            rounds=100,
        )
    )
    assert error(result, starts.mean(axis=0)) < 1e-13


def test_a_run_that_compression_holds_back_is_not_called_converged():
    links = {"compression": {"kind": "top-k", "share": 0.01}}
    experiment, optimum = separable(4, 100, algorithm=TRACKING, links=links, rounds=300, tolerance=1e-3)
    result = fo.simulate(experiment)
    assert result.status == "completed" and result.warnings and error(result, optimum) > 1e-3


@pytest.mark.parametrize(("count", "size"), [(1, 3), (3, 1)])
def test_with_no_link_or_a_single_variable_nothing_changes(count, size):
    experiment, _ = separable(count, size, rounds=30)
    thin = fo.simulate(experiment.replace({"links.compression": FOUR_BITS}))
    assert error(thin, points(fo.simulate(experiment))) < 1e-14


def test_the_run_folder_holds_an_experiment_that_runs_again(tmp_path):
    experiment, _ = separable(3, 10, links=LOSSY | {"compression": "top-k"}, rounds=30)
    result = fo.simulate(experiment, out=tmp_path / "run")
    again = fo.simulate(tmp_path / "run/resolved.toml", replay=tmp_path / "run")
    assert np.array_equal(points(again), points(result)) and again.messages == result.messages


ONE_WAY = (np.eye(3) + np.roll(np.eye(3), 1, 1)) / 2
SLOW = {"delivery": "best-effort", "deadline_ms": 10}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"links.compression": "zip"}, "links.compression.kind: must be 'quantize'"),
        ({"links.compression": 4}, "links.compression: must be a table"),
        ({"links.compression": {"bits": 4}}, "links.compression.kind: is missing"),
        ({"links.compression": FOUR_BITS | {"bits": 1}}, "links.compression.bits: must be greater"),
        ({"links.compression": FOUR_BITS | {"bit": 3}}, "links.compression.bit: unknown key"),
        ({"links.compression": FOUR_BITS | {"share": 0.1}}, 'share: applies only to kind = "top-k"'),
        ({"links.compression": {"kind": "top-k", "share": 10}}, "links.compression.share: must be less"),
        ({"links.compression": "float32", "network.weights": ONE_WAY}, "needs links that work both ways"),
        (
            {"links.compression": "float32", "network.directed": True, "algorithm.name": "push-pull"},
            "both ways",
        ),
        (
            {"links": SLOW | {"compression": FOUR_BITS, "rate_kbit": 100}},
            "no message can arrive in less than 24",
        ),
        (
            {"links": SLOW | {"compression": {"kind": "top-k", "share": 0.01}, "rate_kbit": 100}},
            "first state travels whole",
        ),
    ],
)
def test_bad_settings_are_named(keys, complaint):
    with pytest.raises(fo.InputError, match=complaint):
        fo.simulate(separable(3, 400)[0].replace(keys))


@pytest.mark.parametrize("links", [{}, LOSSY])
def test_a_users_method_that_adds_flows_up_is_given_no_stale_values(links):
    """Exact diffusion blows up on them, and the more surely the smaller its step."""
    algorithm = {"name": f"{ROOT}/examples/own_algorithm.py:ExactDiffusion"}
    links = links | {"compression": "top-k"}
    experiment, optimum = separable(5, 6, algorithm=algorithm, links=links, rounds=1500, tolerance=1e-8)
    result = fo.simulate(experiment)
    assert result.status == "converged" and error(result, optimum) < 1e-7
    assert "quantized to 4 bits" in result.warnings[0]
