"""`flockopt report`: what its figures draw, and what its page says in a browser."""

import csv
import subprocess
import sys
import time

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import flockopt
from flockopt.reporting.dashboard.activity import Absence, absences
from flockopt.reporting.report import convergence, devices, network, trajectories
from flockopt.reporting.report.figures import GREY, ORANGE
from support.pages import MARKUP, chromium, visiting

QUADRATIC = flockopt.Experiment(
    rounds=60,
    algorithm="gradient-tracking",
    network="ring",
    problem={"kind": "random-quadratic", "agents": 4, "variables": 1},
)
LOSSY = QUADRATIC.replace(
    name=f"=1+1 {MARKUP}",
    seed=4711,
    links={"delivery": "best-effort", "loss": 0.2},
    events=[{"round": 30, "action": "crash", "agent": "2"}],
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def shown(browser, run, **options):
    return visiting(browser, flockopt.report(run, formats=(), **options).as_uri())


def figures_on(page):
    return page.eval_on_selector_all(
        "figure", "all => all.filter(each => each.firstChild.naturalWidth).map(each => each.id)"
    )


def curves(drawn):
    return {axes.get_ylabel(): axes.lines[0].get_xydata() for axes in drawn.figure.axes}


def legend_of(drawn):
    return [text.get_text() for legend in drawn.figure.legends for text in legend.get_texts()]


def test_the_command_writes_an_offline_page_figures_and_tables(browser, tmp_path):
    result = flockopt.simulate(LOSSY, out=tmp_path / "run")
    command = [sys.executable, "-m", "flockopt", "report", "run", "--format", "pdf"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert printed.stderr == ""
    alone = (tmp_path / printed.stdout.strip()).rename(tmp_path / "alone.html")
    assert str(tmp_path) not in alone.read_text("utf-8")
    names = [f"convergence-{scale}" for scale in ("rounds", "seconds", "bytes")]
    names += ["trajectories", "graph", "timeline"]
    with visiting(browser, alone.as_uri()) as page:
        assert figures_on(page) == names
        assert page.inner_text("h1") == f"=1+1 {MARKUP}"
        assert page.inner_text("#status") == "degraded"
        assert page.locator("#agents .badge").all_inner_texts() == ["finished"] * 2 + ["gone", "finished"]
        assert "4711" in page.inner_text("#facts")
        assert f"numpy {np.__version__}" in page.inner_text("#facts")

    files = tmp_path / "run" / "report-files"
    assert all((files / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in names)
    summary, agents = (
        list(csv.DictReader((files / name).read_text("utf-8").splitlines()))
        for name in ("summary.csv", "agents.csv")
    )
    assert summary[0]["name"] == f"'=1+1 {MARKUP}"
    assert [float(row["x_1"]) for row in agents] == [agent.x[0] for agent in result.agents.values()]


def test_the_curves_are_the_metrics(tmp_path):
    result = flockopt.simulate(flockopt.init(tmp_path / "basic.toml")[0])
    metrics = result.metrics
    scales = (metrics["round"], metrics["seconds"], metrics["bytes"] / 1000)
    series = {
        "optimality gap": np.abs(metrics["gap"]),
        "disagreement": metrics["consensus_error"],
        "constraint violation": metrics["violation"],
    }
    for drawn, along in zip(convergence.figures(result), scales, strict=True):
        for name, values in series.items():
            np.testing.assert_array_equal(curves(drawn)[name], np.column_stack((along, values)))
    (drawn,) = trajectories.figures(result)
    assert legend_of(drawn) == ["north", "east", "south", "west"]
    ends = [line.get_xydata()[-1] for line in drawn.figure.axes[2].lines[:4]]
    np.testing.assert_array_equal(ends, [agent.x for agent in result.agents.values()])


def test_the_timeline_shows_each_loss_and_the_crash():
    result = flockopt.simulate(LOSSY)
    _, timeline = network.figures(result)
    rows = np.split(np.asarray(timeline.figure.axes[0].images[0].get_array()), 5)[1:]

    def coloured(colour):
        return np.array([(row == to_rgb(colour)).all(axis=2).any(axis=0) for row in rows]).T

    crashed = (np.arange(60)[:, None] >= 30) & (result.links.edges == 2).any(axis=1)
    lost = ~result.links.carried(0, 60) & ~crashed
    assert lost.any()
    np.testing.assert_array_equal(coloured(ORANGE), lost)
    np.testing.assert_array_equal(coloured(GREY), crashed)
    assert timeline.figure.axes[0].get_yticklabels()[-1].get_text() == "agent 2"


def test_a_departure_lasts_until_the_restart_or_the_end():
    record = flockopt.simulate(QUADRATIC).links
    record.departures, record.joins = [(0, 10), (1, 15), (2, 20), (0, 40)], [(0, 25)]
    assert absences(record, {0, 1}, 60) == [
        Absence(0, 10, 25),
        Absence(1, 15, 60),
        Absence(2, 20, 20),
        Absence(0, 40, 60),
    ]


def test_the_slow_agent_is_named_the_straggler():
    def slow_gradient(x):
        time.sleep(0.02)
        return 2 * x

    slow = flockopt.Agent(
        flockopt.Function(lambda x: x @ x, slow_gradient, smoothness=2), start=[1], id="_slow"
    )
    quick = flockopt.Agent(flockopt.SquaredL2(), start=[0], id="quick")
    result = flockopt.run(QUADRATIC.replace(problem=None, agents=[quick, slow], rounds=25))
    (drawn,) = devices.figures(result)
    assert drawn.caption.startswith("The straggler is _slow")
    spent = devices.seconds_spent(result)
    assert spent["_slow"][0] >= 0.5
    assert spent["quick"][1] > spent["quick"][0]
    assert len(legend_of(next(trajectories.figures(result)))) == 2

    result.devices["quick"] = {"compute_s": np.array([1.0, 2.0, 0.5]), "wait_s": np.array([3.0, 4.0, 1.0])}
    assert devices.seconds_spent(result)["quick"] == (2.5, 5.0), "a restart sets a device's clocks back"


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_diverged_run_stays_in_its_plots(browser, tmp_path):
    result = flockopt.simulate(QUADRATIC.replace({"algorithm.step": 50.0}))
    result.metrics["gap"][-2:] = 1e308, np.inf
    figure = next(convergence.figures(result))
    assert legend_of(figure) == [f"diverged after round {result.rounds}"]
    assert np.isfinite(curves(figure)["optimality gap"]).all()
    with shown(browser, result, out=tmp_path / "named.html") as page:
        assert page.url.endswith("named.html")
        assert page.inner_text("#status") == "diverged"


def test_a_run_that_failed_at_once_says_why(browser, tmp_path):
    def fail(x):
        raise RuntimeError(MARKUP)

    agents = [flockopt.Agent(flockopt.Function(fail, fail), start=[0], id=id) for id in "ab"]
    flockopt.simulate(
        flockopt.Experiment(algorithm={"name": "dgd", "step": 0.1}, agents=agents), out=tmp_path
    )
    with shown(browser, tmp_path) as page:
        assert page.inner_text("#status") == "failed"
        assert MARKUP in page.inner_text(".notice")
        assert figures_on(page) == ["graph"]
    flockopt.report(tmp_path, formats=["PNG, svg"])
    assert (tmp_path / "report-files" / "graph.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "report-files" / "graph.svg").read_bytes().startswith(b"<?xml")


def test_a_thousand_agents_make_a_small_page(browser, tmp_path):
    changes = {"problem.agents": 1000, "algorithm.step": 0.01, "reference": False, "rounds": 10}
    flockopt.simulate(QUADRATIC.replace(changes), out=tmp_path)
    with shown(browser, tmp_path) as page:
        assert "No reference optimum" in page.inner_text("#convergence-rounds")
        assert "first 100 of 1,000 agents" in page.inner_text("#trajectories")
        assert "all 1,000 links" in page.inner_text("#timeline")
    assert (tmp_path / "report.html").stat().st_size < 2e6
    assert len((tmp_path / "report-files" / "agents.csv").read_text().splitlines()) == 1001


def test_one_agent_has_no_network_and_no_traffic():
    result = flockopt.simulate(QUADRATIC.replace({"problem.agents": 1}))
    names = [drawn.name for subject in (convergence, network) for drawn in subject.figures(result)]
    assert names == ["convergence-rounds", "convergence-seconds"]


def test_an_aggregative_run_shows_the_estimates(request):
    result = flockopt.simulate(request.path.parents[1] / "answers" / "dagt.toml")
    _, estimates = trajectories.figures(result)
    ends = [line.get_ydata()[-1] for line in estimates.figure.axes[0].lines]
    assert ends == [agent.aggregate[0] for agent in result.agents.values()]


def test_bad_input_is_refused_before_anything_is_written(tmp_path):
    result = flockopt.simulate(QUADRATIC)
    (tmp_path / "file").touch()
    for run, options, cause in (
        (tmp_path, {}, "is not a run folder"),
        (result, {}, "has no run folder"),
        (result, {"out": tmp_path, "formats": "pgn"}, "did you mean 'png'"),
        (result, {"out": tmp_path / "file"}, "cannot be written"),
    ):
        with pytest.raises(flockopt.InputError, match=cause):
            flockopt.report(run, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
