"""`flockopt dashboard`, as real processes seen from a real browser."""

import http.client
import json
import os
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import flockopt
from flockopt.reporting.dashboard import serving
from flockopt.reporting.dashboard.curves import Curves
from flockopt.reporting.dashboard.drawing import draw
from flockopt.reporting.dashboard.hosts import answers_to
from flockopt.reporting.dashboard.view import FolderView
from support.pages import MARKUP, PATIENCE_S, chromium, serving_command, visiting
from support.processes import alive, until

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
ENDLESS = f"""
name = "{MARKUP}"
rounds = 1_000_000_000
algorithm = {{ name = "gradient-tracking" }}
network = {{ graph = "ring", schedule = "random", density = 0.5, window = 4 }}
problem = {{ kind = "random-quadratic", agents = 3, variables = 1 }}
links = {{ gone_after_s = 1.5, delay_ms = 10 }}
"""
SHORT = flockopt.Experiment(
    rounds=40,
    algorithm="gradient-tracking",
    network={"graph": "ring", "schedule": "random", "density": 0.5, "window": 4},
    problem={"kind": "random-quadratic", "agents": 4, "variables": 1},
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def status_of(url, path="/", method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)
    try:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def server_of(process):
    (server,) = [child for child in process.children() if "dashboard.server" in " ".join(child.cmdline())]
    return server


def test_a_live_run_shows_links_health_a_killed_agent_and_its_end(browser, tmp_path):
    (tmp_path / "endless.toml").write_text(ENDLESS)
    arguments = ("run", "endless.toml", "--out", "run", "--dashboard")
    with serving_command(*arguments, cwd=tmp_path) as (operator, url), visiting(browser, url) as page:
        server, row = server_of(operator), page.locator('tr[data-agent="1"]')
        expect(row).to_contain_text("MB")
        expect(row.locator(".badge")).to_have_text("running")
        assert page.inner_text("h1") == MARKUP
        assert server.nice() > operator.nice() or operator.nice() == 19
        for selector, name in (("#graph path.up", "d"), ("#charts .curve >> nth=0", "points")):
            drawn = page.locator(selector)
            expect(drawn).not_to_have_attribute(name, drawn.get_attribute(name))

        pid = int(row.inner_text().split()[-1])
        next(child for child in operator.children() if child.pid == pid).kill()
        expect(row.locator(".badge")).to_have_text("gone")
        expect(page.locator('#graph [data-agent="1"] .cross')).to_be_visible()
        expect(page.locator("#agents .badge")).to_have_text(["running", "gone", "running"])

        operator.send_signal(signal.SIGINT)
        assert operator.wait(PATIENCE_S) == 130
        assert not alive(server)
        expect(page.locator("#connection")).to_contain_text("has stopped")
        assert page.inner_text("#status") == "interrupted"
    with visiting(browser, flockopt.report(tmp_path / "run", formats=()).as_uri()) as page:
        assert page.locator("#agents .badge").all_inner_texts() == ["stopped", "gone", "stopped"]
        assert page.locator("#devices img").is_visible()


def test_a_killed_operator_reads_as_silent_and_then_as_interrupted(browser, tmp_path):
    (tmp_path / "endless.toml").write_text(ENDLESS)
    folder = tmp_path / "run"
    command = [sys.executable, "-m", "flockopt", "simulate", "endless.toml", "--out", folder]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as operator:
        try:
            until(lambda: FolderView(folder).state().get("round"), "a round", PATIENCE_S)
        finally:
            operator.kill()
    os.utime(folder / "progress.json", (0, 0))
    state = FolderView(folder).state()
    assert (state["status"], state["agents"][0]["status"]) == ("silent", "unknown")
    with visiting(browser, flockopt.report(folder, formats=()).as_uri()) as page:
        assert page.inner_text("#status") == "interrupted"
        assert "only the schedule is known" in page.inner_text("#timeline")


def test_a_page_follows_its_folder_from_nothing_through_several_runs(browser, tmp_path):
    folder = tmp_path / "run"
    with serving(folder) as url, visiting(browser, url) as page:
        expect(page.locator("#status")).to_have_text("starting")
        assert not folder.exists()
        for changes, status, agents, chart in (
            ({"algorithm.step": 50.0}, "diverged", 4, "Optimality gap"),
            (
                {"problem.agents": 1000, "algorithm.step": 0.01, "reference": False},
                "completed",
                1000,
                "Objective",
            ),
            ({"problem.agents": 1, "tolerance": 1.0}, "converged", 1, "Optimality gap"),
        ):
            flockopt.simulate(SHORT.replace(changes), out=folder, overwrite=True)
            expect(page.locator("#status")).to_have_text(status)
            expect(page.locator("#graph [data-agent]")).to_have_count(agents)
            expect(page.locator("#charts h2").first).to_have_text(chart)
            expect(page.locator("#charts .curve")).to_have_count(2)
        (folder / "result.json").write_text("{")
        expect(page.locator("#status")).to_have_text("unreadable")


def test_the_command_serves_the_newest_run_to_loopback_alone_and_dies_with_its_parent(tmp_path):
    for name in ("b", "newest", "z"):
        flockopt.simulate(SHORT, out=tmp_path / "runs" / name)
    for name in "bz":
        os.utime(tmp_path / "runs" / name / "metrics.csv", (0, 0))
    with serving_command("dashboard", cwd=tmp_path) as (command, url):
        server = server_of(command)
        assert str(tmp_path / "runs" / "newest") in server.cmdline()
        assert {link.laddr.ip for link in server.net_connections()} == {"127.0.0.1"}
        assert status_of(url) == status_of(url, Host="localhost:8000") == 200
        assert status_of(url, Host="example.org") == status_of(url, "/events", Host="example.org") == 403
        assert status_of(url, "/result.json") == status_of(url, "/../server.py") == 404
        command.kill()
        until(lambda: not alive(server), "the server to end", PATIENCE_S)


@pytest.mark.parametrize(
    ("header", "listening_on", "answered"),
    [
        ("[::1]:80", "::1", True),
        ("127.0.0.1.example.org", "127.0.0.1", False),
        ("192.0.2.7", "127.0.0.1", False),
        ("", "127.0.0.1", False),
        ("[", "127.0.0.1", False),
        ("192.0.2.7:8000", "0.0.0.0", True),
        (f"{socket.gethostname()}.local", "0.0.0.0", True),
        ("example.org", "0.0.0.0", False),
    ],
)
def test_only_this_machines_names_are_answered(header, listening_on, answered):
    assert answers_to(header, listening_on) is answered


def test_bad_input_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flockopt.simulate(SHORT, out="run")
    before = set(psutil.Process().children())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for run, options, cause in (
            (None, {}, "no run in runs/"),
            ("absent", {}, "not a run folder"),
            ("absent", {"host": "0.0.0.0"}, "--allow-remote"),
            ("absent", {"host": ""}, "--allow-remote"),
            ("run", {"port": 70000}, "from 0 to 65535"),
            ("run", {"port": taken.getsockname()[1]}, "cannot listen"),
        ):
            with pytest.raises(flockopt.InputError, match=cause):
                flockopt.dashboard(run, **options)
    assert set(psutil.Process().children()) <= before


def test_the_server_needs_no_extra():
    probe = "import sys, json, flockopt.reporting.dashboard.server; print(json.dumps(list(sys.modules)))"
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", probe]))
    assert not {"matplotlib", "cvxpy", "joblib"} & set(loaded)


def test_the_links_shown_are_those_of_the_record(tmp_path):
    lossy = SHORT.replace(links={"delivery": "best-effort", "loss": 0.3})
    record = flockopt.simulate(lossy, out=tmp_path).links
    links = FolderView(tmp_path).state()["links"]
    digits = np.array([list(map(int, row)) for row in links["recent"]]).T
    np.testing.assert_array_equal(digits > 0, record.scheduled(0, 40))
    np.testing.assert_array_equal(digits == 1, record.carried(0, 40))
    assert (digits == 2).any()
    assert links["now"] == "".join(map(str, digits[-1]))


def test_curves_stay_short_keep_the_last_whole_row_and_start_again_with_a_new_run(tmp_path):
    path, header = tmp_path / "metrics.csv", "round,objective,gap,consensus_error,violation\n"
    curves = Curves(path)
    path.write_text(header + "".join(f"{k},1,,0,0\n" for k in range(5000)) + "50")
    rounds = curves.read()["round"]
    assert (rounds[0], rounds[-1]) == (0, 4999)
    assert 300 <= len(rounds) <= 601
    with path.open("a") as file:
        file.write("00,1,,0,0\n")
    assert curves.read()["round"][-1] == 5000
    path.write_text(header + "".join(f"{k},2,,0,0\n" for k in range(6000)))
    assert set(curves.read()["objective"]) == {2}


@pytest.mark.parametrize("graph", ["ring", "line", "star", "grid", "complete"])
def test_no_agent_is_drawn_over_another(graph):
    record = flockopt.simulate(SHORT.replace({"network.graph": graph, "problem.agents": 16})).links
    points = draw(record.spec.network).points
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    assert distances[~np.eye(16, dtype=bool)].min() > 0.1
    assert np.abs(points).max() <= 1
