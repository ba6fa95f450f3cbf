"""A live run in the report, the dashboard and the other commands."""

import csv
import dataclasses
import json
import signal

import numpy as np
import pytest
from msgspec.structs import replace

import flockopt as fo
from flockopt.reporting.dashboard import step_record
from flockopt.reporting.dashboard.view import FolderView
from flockopt.reporting.report import live as figures
from flockopt.results.steps import FILE, OLDER_FILE, Decision
from support import live
from support.pages import MARKUP, PATIENCE_S, chromium, serving_command, visiting

expect = pytest.importorskip("playwright.sync_api").expect
CRASH = [{"step": 3, "action": "crash", "agent": "1"}, {"step": 5, "action": "restart", "agent": "1"}]
PLAIN = Decision(
    "0", 0, [0.0], True, False, 5, 0.0, [], 1.0, None, {}, {}, {"level": None}, 0, {"level": 0.0}
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def recorded(tmp_path, decisions, kind="mean", count=2, **keys):
    """A finished run's folder, with these decisions in place of its own."""
    fo.simulate(live.experiment(tmp_path, kind, count, live={"steps": 1}, **keys), out=tmp_path / "run")
    (tmp_path / "run" / FILE).write_bytes(lines(decisions))
    return tmp_path / "run"


def lines(decisions):
    return b"".join(each.line() for each in decisions)


def decisions(steps, agents="01"):
    return [replace(PLAIN, agent=id, step=step, x=[step + int(id) / 2]) for step in steps for id in agents]


def panels(result):
    """By title."""
    return {axes.get_title("left"): axes for each in figures.figures(result) for axes in each.figure.axes}


def charts(folder):
    """The dashboard's, by title, with their lines back in the values' units."""
    groups = FolderView(folder).state()["steps"]["groups"]
    return {
        chart["title"]: [np.interp(line, (0, 1000), chart["range"], left=np.nan) for line in chart["lines"]]
        for group in groups
        for chart in group["charts"]
    }


def marks(steps):
    return {
        mark["name"]: [steps["edges"][at] for at in mark["bins"]] for mark in steps["marks"] if mark["count"]
    }


def test_both_draw_the_inputs_decisions_use_and_prices_of_each_step(browser, tmp_path):
    levels = live.drifting(8, 3, speed=0.5)
    experiment = live.experiment(tmp_path, "dispatch", 3, levels, events=CRASH, name=MARKUP)
    result = fo.simulate(experiment, out=tmp_path / "run")
    present = [[0, 2] if step in (3, 4) else [0, 1, 2] for step in range(8)]
    best = [
        live.optimum("dispatch", {i: row[i] for i in own}) for row, own in zip(levels, present, strict=True)
    ]
    x = np.array([[each.get(i, np.nan) for each in best] for i in range(3)])
    expected = {
        "x": x,
        "level": np.where(np.isnan(x), np.nan, levels.T),
        "use of power": [[live.DEMAND] * 8],
        "price of power": x[:1],  # The marginal cost of x²/2.
        "objective": [np.nansum(np.arange(1, 4)[:, None] * x**2 / 2, axis=0)],
    }
    in_report = {title.partition(" (")[0]: axes for title, axes in panels(result).items()}
    on_page = charts(tmp_path / "run")
    for title, values in expected.items():
        drawn = [line.get_ydata()[::2] for line in in_report[title].lines[: len(values)]]
        np.testing.assert_allclose(drawn, values, rtol=1e-4)
        np.testing.assert_allclose(np.array(on_page[title])[:, ::2], values, rtol=5e-3)
    assert in_report["use of power"].lines[1].get_ydata()[0] == live.DEMAND
    assert marks(FolderView(tmp_path / "run").state()["steps"]) == {"lacked an agent": [3, 4]}

    with visiting(browser, fo.report(tmp_path / "run", formats=()).as_uri()) as page:
        shown = page.eval_on_selector_all("figure", "all => all.map(each => each.id)")
        assert shown == [
            f"{name}-steps" for name in ("marks", "decisions", "inputs", "resources", "rounds")
        ] + ["graph"]
        text = page.inner_text("body")
        assert "of 8 steps recorded" in text and "Disagreement" not in text and "no curves" not in text
    with (tmp_path / "run/report-files/steps.csv").open() as file:
        assert [row["step"] for row in csv.DictReader(file) if row["lacked_an_agent"] == "1"] == ["3", "4"]


def test_thinning_hides_no_mark_and_no_extreme(tmp_path):
    record = {(each.step, each.agent): each for each in decisions(range(20_000))}
    record[4_001, "1"] = replace(record[4_001, "1"], converged=False, x=[-1e6])
    record[8_002, "0"] = replace(record[8_002, "0"], converged=False, overrun=True)
    del record[12_003, "1"], record[16_004, "0"], record[16_004, "1"]
    folder = recorded(tmp_path, record.values())
    wanted = {"not converged": 4_001, "overran": 8_002, "lacked an agent": 12_003, "no record": 16_004}

    steps = FolderView(folder).state()["steps"]
    width = steps["edges"][1]
    assert len(json.dumps(steps)) < 30_000 and (steps["recorded"], steps["converged"]) == (19_999, 19_997)
    assert marks(steps) == {name: [step // width * width] for name, step in wanted.items()}
    drawn = panels(fo.load(folder))["x"]
    line = drawn.lines[1].get_ydata()
    assert len(line) <= 1002 and (line.min(), line.max()) == (-1e6, 19_999.5)
    for lane, step in zip(drawn.collections[::2], wanted.values(), strict=True):
        (bar,) = lane.get_paths()
        assert bar.vertices[:, 0].min() < step < bar.vertices[:, 0].max() < step + 100


def test_the_dashboard_reads_each_line_once_through_growth_rotation_and_another_run(tmp_path, monkeypatch):
    folder, parsed, parse = recorded(tmp_path, []), [], step_record.decisions_in
    monkeypatch.setattr(step_record, "decisions_in", lambda text: parsed.append(text) or parse(text))
    monkeypatch.setattr(step_record, "_CHUNK_BYTES", 700)
    view = FolderView(folder)
    assert view.state()["steps"] == {"taken": 0, "planned": 1, "period_s": None}
    # One agent's decisions come late, as after `attach`.
    text = lines(decisions(range(20), "0") + decisions(range(20), "1") + decisions(range(20, 60)))
    written, random = 0, np.random.default_rng(0)
    while written < len(text):
        piece = text[written : written + random.integers(1, 2000)]
        written += len(piece)
        head, newline, tail = piece.rpartition(b"\n")
        with (folder / FILE).open("ab") as file:
            file.write(head + newline)
        if newline and (folder / FILE).stat().st_size > 6000:
            (folder / FILE).replace(folder / OLDER_FILE)
        with (folder / FILE).open("ab") as file:
            file.write(tail)
        before = len(parsed)
        fresh = FolderView(folder).state()
        del parsed[before:]
        assert view.state() == fresh
    assert sorted(b"".join(parsed).splitlines()) == sorted(text.splitlines())
    steps = view.state()["steps"]
    assert steps["taken"] == 60 and steps["edges"][0] > 20 and marks(steps) == {}

    for first in (0, 2):
        (folder / OLDER_FILE).unlink(missing_ok=True)
        (folder / FILE).write_bytes(lines(decisions([0, *range(first + 1, 70)])))
        assert marks(view.state()["steps"]) == ({"no record": [1, 2]} if first else {})
    (folder / FILE).write_bytes(b"not JSON\n")
    assert view.state()["status"] == "unreadable"


def test_decisions_that_are_still_on_their_way_raise_no_alarm(tmp_path):
    shared = {"use": {"power": [5.0]}, "prices": {"power": [1.0]}}
    record = [replace(each, **shared) for each in decisions(range(3))[:-1]]
    folder = recorded(tmp_path, record, "dispatch")
    assert marks(FolderView(folder).state()["steps"]) == {"lacked an agent": [2]}
    result = json.loads((folder / "result.json").read_text())
    (folder / "result.json").write_text(json.dumps(result | {"status": "interrupted"}))
    assert marks(FolderView(folder).state()["steps"]) == {}
    np.testing.assert_allclose(charts(folder)["use of power"][0][::2], [10, 10, np.nan])


def test_many_agents_long_lists_and_odd_names(tmp_path):
    name, entries = f"$\\bad$ {MARKUP}", np.arange(30.0)
    record = [
        replace(
            PLAIN, agent=str(i), step=step, x=(entries[: 30 - i] + i).tolist(), age_s={name: 1.0},
            inputs={name: (entries * step).tolist()}, use={"power": [0.0, 0.0, 0.0, step / 12]},
            prices={"power": [0.0, 1.0, 2.0, 5.0]},
        )
        for step in range(3)
        for i in range(12)
    ]  # fmt: skip
    result = fo.load(recorded(tmp_path, record, "dispatch", 12))
    (power,) = result.links.spec.resources
    limit = dataclasses.replace(power, sense="at_most", total=(9.0, 9.0, 9.0, 1.0))
    result.links.spec = dataclasses.replace(result.links.spec, resources=(limit,))
    drawn = panels(result)
    assert len(drawn["x[5]"].lines) == 8 and "x[6]" not in drawn
    band = drawn["x[5]"].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (5, 16)
    assert drawn["x of 1"].collections[0].get_array()[:, 0].tolist() == (entries[:29] + 1).tolist()
    worst = next(axes for title, axes in drawn.items() if "worst entry" in title)
    np.testing.assert_allclose(worst.lines[0].get_ydata()[::2], [-1, 0, 1], atol=1e-12)
    assert drawn["price of power, mean and range"].lines[0].get_ydata()[0] == 2
    assert "<script" not in fo.report(result, formats=()).read_text()


def test_a_page_follows_a_running_run_to_its_stop(browser, tmp_path, lab):
    keys = {"period_s": 0.1, "record_mb": 0.006}
    path = lab.experiment(**live.keys_for(tmp_path, "counter", 2, live=keys, algorithm="admm"))
    arguments = ("run", path, "--out", "run", "--dashboard", "--processes", 1)
    with serving_command(*arguments, cwd=tmp_path) as (operator, url), visiting(browser, url) as page:
        line = page.locator('[data-group="Decisions"] .line >> nth=0')
        expect(line).not_to_have_attribute("d", line.get_attribute("d", timeout=PATIENCE_S * 1000))
        expect(page.locator("#figures")).to_contain_text("until stopped, every 0.1 s")
        expect(page.locator("#agents th")).to_contain_text(["Step", "Decision"])
        expect(page.locator("#marks text.middle >> nth=0")).not_to_have_text("0")  # The record has rotated.
        assert page.locator("#charts").is_hidden() and "Disagreement" not in page.inner_text("body")
        running = fo.report(tmp_path / "run", formats=()).read_text()
        assert 'id="decisions-steps"' in running and "is still going" in running
        operator.send_signal(signal.SIGINT)
        assert operator.wait(PATIENCE_S) == 130
        expect(page.locator("#notices")).to_contain_text("Stopped after")
        assert page.inner_text("#figures dd >> nth=0").split()[0] == str(
            fo.load(tmp_path / "run").steps.step[-1] + 1
        )


def test_a_run_without_a_step_has_a_report(tmp_path):
    assert "No step has been recorded" in fo.report(recorded(tmp_path, []), formats=()).read_text()


def test_check_explains_live(tmp_path):
    keys = {"period_s": 0.5, "inputs": {"level": 0.0, "forecast": [0.0, 0.0]}}
    explained = fo.check(live.experiment(tmp_path, "placement", 3, live.drifting(4, 3), keys))
    for words in (
        "4 steps, one every 0.5 s",
        "tolerance of 1e-06 (the default)",
        "level (a number, from the table)",
        "forecast (a list of 2)",
        "flockopt/input/<id>/<name>",
        "flockopt/output/<id>",
        "and again at each step",
    ):
        assert words in str(explained)
    assert json.loads(explained.to_json())["live"]["inputs"] == {"level": [], "forecast": [2]}
    given = str(
        fo.check(live.experiment(tmp_path, "mean", tolerance=1e-3, algorithm={"name": "extra", "step": 0.1}))
    )
    assert "until stopped" in given and "of 0.001, or" in given and "chosen" not in given


def test_compare_and_predict_refuse_a_live_run(tmp_path):
    keys = live.keys_for(tmp_path, "mean", live={"steps": 2})
    with pytest.raises(fo.InputError, match="live: a comparison follows the error of one problem"):
        fo.compare(keys | {"sweep": {"seed": [0, 1]}}, out=tmp_path / "sweep")
    with pytest.raises(fo.InputError, match="only a run that fits a table"):
        fo.predict(recorded(tmp_path, []), tmp_path / "rows.csv")
