"""Live runs in the simulator, against closed forms."""

import json

import numpy as np
import pytest

import flockopt as fo
from support import live

METHODS = [("mean", name) for name in ("admm", "heavy-ball", "extra", "ugnh", "proximal-tracking")]
METHODS += [("placement", "dagt"), ("placement", "dagt-nes"), ("dispatch", "admm")]


@pytest.mark.parametrize(("kind", "method"), METHODS)
def test_each_step_is_solved_and_a_drift_needs_half_the_rounds(tmp_path, kind, method):
    levels = live.drifting(12, 6, speed=0.002)
    result = fo.simulate(live.experiment(tmp_path, kind, 6, levels, algorithm=method, tolerance=1e-4))
    steps = result.steps
    assert result.status == "completed" and steps.converged.all()
    assert live.errors(kind, steps).max() < 1e-4 * 10
    assert steps.rounds[1:, 0].mean() <= steps.rounds[0, 0] / 2


@pytest.mark.parametrize(
    ("kind", "method"), [("mean", "admm"), ("mean", "heavy-ball"), ("placement", "dagt")]
)
@pytest.mark.parametrize(("scale", "offset"), [(1e-7, 0), (1e7, 0), (1, 1.7e9)])
def test_converged_does_not_depend_on_units(tmp_path, kind, method, scale, offset):
    levels = np.r_[np.zeros((1, 4)), offset + scale * live.drifting(4, 4, speed=1.0)]
    steps = fo.simulate(live.experiment(tmp_path, kind, 4, levels, algorithm=method)).steps
    assert steps.converged.all()
    # Where each agent has its own x, its length is its way from the start.
    assert live.errors(kind, steps).max() < 3e-5 * scale + (1e-6 if kind == "placement" else 1e-14) * offset


@pytest.mark.parametrize("method", ["admm", "heavy-ball"])
@pytest.mark.parametrize("wild", [1e13, 1e90])
def test_a_wild_reading_leaves_nothing_behind(tmp_path, method, wild):
    levels = live.drifting(6, 3, speed=1.0)
    levels[2, 1] = wild
    steps = fo.simulate(live.experiment(tmp_path, "mean", 3, levels, algorithm=method)).steps
    assert steps.converged[3:].all() and all(np.isfinite(x).all() for x in steps.x.values())
    steps.converged[2] = False
    assert live.errors("mean", steps).max() < 1e-5


@pytest.mark.parametrize(
    ("kind", "method"), [("placement", "dagt"), ("median", "admm"), ("mean", "admm"), ("dispatch", "admm")]
)
@pytest.mark.parametrize("first", [1.0, 0.0])
def test_the_way_back_from_a_spike_does_not_make_errors_look_small(tmp_path, kind, method, first):
    usual = np.array([1.0, 2.0, 5.0])
    levels = [first * usual, usual + 1e8 * np.array([kind == "median"] * 2 + [1]), usual, usual]
    steps = fo.simulate(live.experiment(tmp_path, kind, 3, levels, algorithm=method)).steps
    optimum = [2.0] * 3 if kind == "median" else [*live.optimum(kind, dict(enumerate(usual))).values()]
    assert steps.converged[-1].all()
    for row in np.flatnonzero(steps.converged[2:, 0]) + 2:
        assert [x[row, 0] for x in steps.x.values()] == pytest.approx(optimum, abs=3e-5)


@pytest.mark.parametrize(
    ("kind", "method", "levels"),
    [
        ("mean", "heavy-ball", [0, 0, 0]), ("mean", "heavy-ball", [5, 2, -3]), ("mean", "admm", [0, 0, 0]),
        ("placement", "dagt", [0, 0, 0]), ("median", "admm", [0, 0, 0]), ("dispatch", "admm", [-1, -2, -7]),
    ],
)  # fmt: skip
def test_an_optimum_of_zero_converges(tmp_path, kind, method, levels):
    for rows in ([[1, 2, 5], *[levels] * 3], [levels] * 2):
        steps = fo.simulate(live.experiment(tmp_path, kind, 3, rows, algorithm=method)).steps
        assert steps.converged.all() and max(abs(x[-1, 0]) for x in steps.x.values()) < 1e-6


@pytest.mark.parametrize("method", ["admm", "heavy-ball"])
def test_large_units_are_no_divergence(tmp_path, method):
    steps = fo.simulate(
        live.experiment(tmp_path, "mean", 3, 1e18 * live.drifting(2, 3), algorithm=method)
    ).steps
    assert steps.converged.all() and live.errors("mean", steps).max() < 1e13


def test_an_empty_row_is_a_step_and_the_table_takes_reading_options(tmp_path):
    (tmp_path / "in.csv").write_text("0.level;1.level\n;\n1.234;2.345\n;\n3;4\n")
    result = fo.simulate(live.experiment(tmp_path, "mean", 2, live={"table": "in.csv", "decimal": "."}))
    assert result.steps.inputs["0"]["level"].tolist() == [0, 1.234, 1.234, 3]
    assert "rows 2, 4 hold no values" in result.warnings[0]


def test_the_step_size_follows_the_curvature(tmp_path):
    levels = np.repeat([[1.0], [1.0], [1e6], [1e6], [1e-3]], 3, axis=1)
    steps = fo.simulate(live.experiment(tmp_path, "stiff", 3, levels, algorithm="heavy-ball")).steps
    assert steps.converged.all() and steps.x["0"][:, 0] == pytest.approx(range(5), abs=2e-5)


def test_admm_follows_a_steady_drift_and_does_not_repeat_a_jump(tmp_path):
    levels = np.arange(6) * (1 + 0.05 * np.arange(12)[:, None])
    levels = np.r_[levels, [levels[-1]] * 4, [levels[-1] + 9] * 3]
    steps = fo.simulate(live.experiment(tmp_path, "mean", 6, levels, tolerance=1e-4)).steps
    rounds = steps.rounds[:, 0]
    assert rounds[4:12].mean() <= rounds[0] / 3 and rounds[-2:].max() <= 4
    assert steps.converged.all() and live.errors("mean", steps).max() < 1e-3


def test_a_demand_that_cannot_be_met_is_not_converged_and_the_next_step_is(tmp_path):
    levels = live.drifting(5, 3)
    levels[1:3] = -50.0
    result = fo.simulate(live.experiment(tmp_path, "dispatch", 3, levels, rounds=400))
    assert result.steps.converged[:, 0].tolist() == [True, False, False, True, True]
    assert live.errors("dispatch", result.steps).max() < 3e-5
    assert "6 of 15 decisions did not reach the tolerance" in result.warnings[-1]
    assert result.resources["power"].violation < 1e-4


def test_the_factory_is_told_the_step_and_its_last_decision(tmp_path):
    result = fo.simulate(live.experiment(tmp_path, "counter", live={"steps": 6}, tolerance=1e-10))
    assert result.steps.x["1"][:, 0] == pytest.approx([0, 1, 3, 6, 10, 15], abs=1e-7)
    assert result.x == pytest.approx([15])


@pytest.mark.parametrize("kind", live.KINDS)
def test_events_count_in_steps_and_decisions_name_the_missing(tmp_path, kind):
    events = [
        {"step": 2, "action": "crash", "agent": "1"}, {"step": 4, "action": "restart", "agent": "1"},
        {"step": 5, "action": "partition", "groups": [["0", "1"], ["2", "3"]]}, {"step": 6, "action": "heal"},
    ]  # fmt: skip
    links = {"loss": 0.2, "delivery": "best-effort"}
    experiment = live.experiment(tmp_path, kind, 4, live.drifting(7, 4, 1.0), events=events, links=links)
    result = fo.simulate(experiment)
    steps = result.steps
    assert steps.missing["0"] == [[], [], ["1"], ["1"], [], ["2", "3"], []]
    assert (steps.converged == steps.decided).all() and steps.decided.sum() == 26
    assert live.errors(kind, steps).max() < 3e-5 and result.status == "completed"
    again = fo.simulate(experiment.replace(events=None), replay=result).steps
    assert again.missing == steps.missing
    np.testing.assert_allclose(again.x["0"], steps.x["0"], atol=3e-5)


def test_the_record_keeps_the_newest_steps_within_its_size(tmp_path):
    experiment = live.experiment(tmp_path, "mean", 3, live.drifting(60, 3), live={"record_mb": 0.01})
    result = fo.simulate(experiment, out=tmp_path / "out")
    assert 5000 < sum(path.stat().st_size for path in (tmp_path / "out").glob("steps*.jsonl")) <= 10_000
    steps = fo.load(tmp_path / "out").steps
    assert steps.step.tolist() == result.steps.step.tolist() == list(range(steps.step[0], 60))
    assert f"the record begins at step {steps.step[0]}" in result.warnings[-1]
    assert steps.inputs["2"]["level"][-1] == live.drifting(60, 3)[-1, 2]
    assert json.loads((tmp_path / "out/steps.jsonl").read_text().splitlines()[-1])["step"] == 59
    assert fo.simulate(tmp_path / "out/resolved.toml").x == pytest.approx(result.x)


def test_a_table_has_lists_gaps_and_columns_for_one_or_all(tmp_path):
    (tmp_path / "in.csv").write_text("step;level.0;level[1];1.level.0;note\n0;1,5;2;;a\n1;;4;7;b\n3;3;;;c\n")
    keys = {"inputs": {"level": [0, 0]}, "table": "in.csv", "period_s": 2.0}
    result = fo.simulate(live.experiment(tmp_path, "mean", 2, live=keys))
    steps = result.steps
    assert steps.inputs["0"]["level"].tolist() == [[1.5, 2], [1.5, 4], [1.5, 4], [3, 4]]
    assert steps.inputs["1"]["level"].tolist() == [[0, 2], [7, 4], [7, 4], [7, 4]]
    np.testing.assert_array_equal(steps.age_s["1"]["level"], [np.nan, 0, 2, 4])
    assert "No input is called 'note'" in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "table", "complaint"),
    [
        ({}, None, "live.steps: is missing"),
        ({"live": {"inputs": {"a/b": 1}}}, None, "must be one word"),
        ({"live": {"inputs": {"level": "high"}}}, None, "live.inputs.level: must be a number or a list"),
        ({"live": {"period": 1}}, None, "did you mean 'period_s'"),
        ({"algorithm": "dual-averaging"}, None, "adds up all past gradients"),
        ({"algorithm": "push-pull"}, None, "two-way links"),
        ({"events": [{"round": 3, "action": "crash", "agent": "0"}]}, None, "takes `step` instead"),
        ({}, "lvl\n1\n", "has 'lvl', and no input"),
        ({}, "level\n1\nhigh\n2\n", "row 3, column 'level'"),
        ({}, "level\n1\n1e200\n", "row 3, column 'level': 1e\\+200 is too large"),
        ({}, "step,level\n0,1\n0,2\n", "row 3, column 'step'"),
        ({"live": {"steps": 5}}, "level\n1\n2\n", "has rows for 2 steps"),
    ],
)
def test_bad_input_is_named(tmp_path, keys, table, complaint):
    if table:
        (tmp_path / "in.csv").write_text(table)
        keys = keys | {"live": keys.get("live", {}) | {"table": "in.csv"}}
    with pytest.raises(fo.InputError, match=complaint):
        fo.simulate(live.experiment(tmp_path, "mean", **keys))


def test_a_factory_that_fails_ends_the_run_with_its_step_and_line_and_keeps_the_record(tmp_path):
    result = fo.simulate(live.experiment(tmp_path, "root", 2, [[4, 4], [9, 9], [1, -1]]))
    assert result.status == "failed" and result.steps.x["0"][:, 0] == pytest.approx([2, 3], rel=1e-5)
    assert "step 2: agent 1" in result.message and "factories.py, line" in result.message
