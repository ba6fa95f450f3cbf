"""What a run with resources says of itself, and what it refuses."""

import csv

import numpy as np
import pytest

import flockopt as fo
from flockopt.reporting.dashboard import serving
from support.pages import chromium, visiting
from support.sharing import dispatched, events, generators, sharing


@pytest.mark.parametrize("reference", [True, False])
@pytest.mark.parametrize("total", [{"equal": 400}, {"at_least": 380.01}, {"at_most": -1}])
def test_a_total_that_cannot_be_met_is_named(total, reference):
    resources = {"idle": {"at_most": 5}, "power": total}
    result = fo.simulate(sharing(resources=resources, rounds=200, reference=reference))
    assert result.status == "failed" and "cannot meet power together with" in result.message


def test_slots_that_are_each_wide_enough_may_be_too_few():
    problem = {"kind": "charging", "agents": 6, "slots": 6, "limit": 3.0}
    result = fo.simulate(fo.Experiment(problem=problem, rounds=150, reference=False))
    assert result.status == "failed" and "cannot meet feeder" in result.message


def test_survivors_that_fall_short_are_told_so():
    result = fo.simulate(sharing(330, events=events((30, "crash", "g0")), rounds=200))
    assert result.status == "degraded" and "remaining agents cannot meet power" in result.message
    assert "missed by 50" in result.message


@pytest.mark.parametrize("rounds", [1, 3, 8, 20])
def test_an_unfinished_run_says_by_how_much_it_misses_and_not_that_it_must(rounds):
    result = fo.simulate(sharing(rounds=rounds, tolerance=None))
    assert result.status == "completed" and result.violation == pytest.approx(abs(result.x.sum() - 250))
    assert f"power is missed by {result.violation:.3g}" in " ".join(result.warnings)


def test_room_in_other_units_is_not_taken_for_none():
    """The output is in MW, and tied to a variable in mW."""
    sets = [fo.Box(0, [np.inf, 2e10]), fo.Affine([[1e9, -1]], [0])]
    agents = [fo.Agent(fo.Linear([1e6, 0]), sets, uses={"power": [[1, 0]]})] * 2
    assert fo.simulate(sharing(30, agents=agents, rounds=3)).status == "completed"


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("curved", [1.0, 1e-3])
def test_converged_means_near_the_optimum(tolerance, curved):
    """Also with nearly straight costs, where prices that almost agree hide a large error in x."""
    agents = [fo.Agent(fo.Quadratic([[curved * q]], [20]), uses={"power": 1}) for q in (0.01, 0.02, 0.04)]
    result = fo.simulate(sharing(70, agents=agents, tolerance=tolerance))
    assert result.status == "converged" and result.x == pytest.approx([40, 20, 10], rel=3 * tolerance)


def test_a_limit_that_is_kept_with_a_price_is_not_yet_an_optimum():
    agents = [fo.Agent(fo.SquaredL2(center=[c]), uses={"r": 1}) for c in (9.0, 0.5, 0.25)]
    result = fo.simulate(sharing(agents=agents, resources={"r": {"at_most": 10}}))
    assert result.metrics["price.r"].min() < -0.01
    assert result.status == "converged" and result.x == pytest.approx([9, 0.5, 0.25], rel=1e-6)


def test_the_summary_folder_report_and_dashboard_give_prices_and_use(lab):
    resources = {"power": {"equal": 250}, "day": {"at_most": [1, 2]}, "year": {"at_most": [1.0] * 365}}
    path = lab.experiment(agents=generators(), resources=resources, tolerance=1e-9, rounds=2000)
    summary = lab.flockopt("simulate", path, "--out", "out").ends().output
    assert "power: use 250, against the total of 250" in summary and "power: [16]" in summary
    result = fo.load(lab.folder / "out")
    assert result.prices["power"] == pytest.approx([dispatched(250)[1]])
    assert result.resources["day"].total.tolist() == [1, 2] and result.agents["g1"].prices["day"].shape == (
        2,
    )
    assert result.metrics["use.power"][[0, -1]] == pytest.approx([0, 250]) and "price.day.1" in result.metrics
    assert fo.simulate(lab.folder / "out/resolved.toml").x == pytest.approx(result.x)
    assert "power (equal, size 1)" in str(fo.check(path))
    page = fo.report(result, formats=()).read_text()
    assert all(f'id="{part}"' in page for part in ("resources", "resource-1", "resource-3"))
    with (lab.folder / "out/report-files/resources.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 368 and float(rows[0]["price"]) == pytest.approx(16)
    with chromium() as browser, serving(lab.folder / "out") as url, visiting(browser, url) as page:
        assert page.locator("#figures div", has_text="Price of power").inner_text().split()[-1] == "16"
        assert page.locator('svg[aria-label^="Price of power"] .curve').is_visible()


def with_uses(uses, **keys):
    return {"agents": [*generators()[:2], generators()[2] | {"uses": uses} | keys]}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        (with_uses({"powr": [[1]]}), r"agent g2: uses\.powr: unknown resource; did you mean 'power'"),
        (
            with_uses({"power": [[1], [1]]}),
            r"agent g2: uses\.power: needs a row for each .* has 1, and it has 2",
        ),
        (with_uses({"power": [[1, 1]]}), r"'g2'.*cost\[0\] has 1, uses\.power has 2"),
        (with_uses({"power": {"A": [[1]], "b": [1, 2]}}), r"'g2'.*uses\.power: A has 1 rows but b has 2"),
        (with_uses({"power": {"a": [[1]]}}), r"'g2'.*uses\.power\.a: unknown key"),
        (with_uses({"power": [[np.nan]]}), r"'g2'.*uses\.power\[0\]\[0\]: is NaN"),
        (with_uses(["power"]), r"'g2'.*uses: must be a table"),
        (with_uses({}, cost=[], start=[0, 0], private=1), "agent g2: private: has no use"),
        ({"resources": {}}, r"agent g0: uses\.power: unknown resource; declare it as \[resources\.power\]"),
        (
            {"resources": {"power": {"at_most": 2, "equal": 1}}},
            r"resources\.power: has at_most and equal at once",
        ),
        ({"resources": {"power": {"equals": 1}}}, r"resources\.power\.equals: .*did you mean 'equal'"),
        ({"resources": {"power": {}}}, r"resources\.power: needs one of"),
        ({"resources": {"power": 250}}, r"resources\.power: must be a table"),
        ({"resources": {"power": {"equal": "all"}}}, r"resources\.power\.equal: must be a number"),
        ({"resources": {"=a,b": {"equal": 1}}}, "must be one word"),
        (
            {"algorithm": "heavy-ball"},
            "heavy-ball cannot solve a problem with shared resources. These can: admm.",
        ),
        ({"algorithm": "dagt"}, "These can: admm."),
    ],
)
def test_bad_input_is_refused_with_the_agent_and_the_key(keys, complaint):
    with pytest.raises(fo.InputError, match=complaint):
        fo.check(sharing(**keys))


def drawn_to(*centers):
    return [fo.Agent(fo.SquaredL2(1 / (1 + i), [c]), uses={"power": [1.0]}) for i, c in enumerate(centers)]


MUST_RUN = fo.Agent(fo.Linear([0]), fo.Box(1e9, 1e9), uses={"power": [1.0]})


@pytest.mark.parametrize(
    ("agents", "total", "tolerance", "price"),
    [
        (drawn_to(230, 230, 230), {"equal": 690.6}, 1e-3, 0.1),
        (drawn_to(1e6, 1e6, 1e6), {"at_most": 3e6 - 6}, 1e-6, -1),
        (drawn_to(1e7 + 3, -1e7), {"at_most": 0}, 1e-6, -1),
        ([*drawn_to(0, 0, 0), MUST_RUN], {"equal": 1e9 + 60}, 1e-6, 10),
        (drawn_to(1, 2, 3), {"equal": 6}, 1e-6, 0),
    ],
    ids=["volts", "an offset", "opposite flows", "a must-run unit", "a price of zero"],
)
def test_what_no_price_decides_does_not_make_an_error_look_small(agents, total, tolerance, price):
    keys = {"agents": agents, "resources": {"power": total}, "tolerance": tolerance, "reference": False}
    result = fo.simulate(fo.Experiment(**keys))
    assert result.status == "converged"
    assert result.prices["power"] == pytest.approx(price, rel=10 * tolerance, abs=1e-9)
