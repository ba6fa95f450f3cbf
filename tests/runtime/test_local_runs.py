"""`flockopt run` with real processes and a real broker."""

import asyncio
import contextlib
import json
import runpy
import shutil
import signal
import sys
import time

import msgpack
import numpy as np
import psutil
import pytest

import flockopt as fo
from flockopt.problems.builtin.district import read_constants, storage_matrix
from flockopt_broker import mosquitto
from support.cases import ANSWERS, ROOT, error, points, quadratic_agents, quadratic_optimum, smooth_case
from support.processes import alive, until

WISCONSIN = [0.6, 0.493332, 0.775052, 0.426578, 0.122060, 0.8, 0.631467, 0.408736, 0.182308, -0.5]
ENDLESS = {"agents": quadratic_agents(3), "rounds": 10**9}


@pytest.fixture
def wisconsin(tmp_path):

    runpy.run_path(shutil.copy(ROOT / "examples/wisconsin_data.py", tmp_path))
    return shutil.copy(ROOT / "examples/wisconsin.toml", tmp_path)


@pytest.mark.parametrize("kind", ["mosquitto", "embedded"])
def test_the_main_job(lab, wisconsin, kind):
    if kind == "mosquitto" and not mosquitto.find():
        pytest.skip("Mosquitto is not installed")
    command = lab.flockopt("run", wisconsin, "--json", environment={"FLOCKOPT_BROKER_KIND": kind})
    result = command.result()
    assert len({agent["device"]["pid"] for agent in result["agents"].values()}) == 6
    assert error(result, WISCONSIN) < 0.01 and result["optimum"] == pytest.approx(112.87653, abs=1e-5)
    assert "Dropped 16 of 699 rows" in command.log and "rounds/s" in command.log


def test_proximal_tracking_solves_the_main_job_on_a_fixed_ring(wisconsin):
    algorithm = {"name": "proximal-tracking", "step": 0.05}
    result = fo.simulate(
        fo.Experiment.from_file(wisconsin).replace(algorithm=algorithm, network="ring", rounds=300)
    )
    assert error(result, WISCONSIN) < 1e-5


def test_district_cooling_on_the_alternating_graph():
    result = fo.run(ROOT / "examples/district_cooling.toml")
    assert result.objective == pytest.approx(7.195868, rel=1e-3)
    constants = read_constants()
    for agent, warmest in zip(result.agents.values(), constants["theta_max"], strict=True):
        stored = storage_matrix(constants) @ agent.x
        assert agent.private.min() >= 24 - 1e-8 and (agent.private <= warmest + 1e-8).all()
        assert stored.min() >= -1e-8 and stored.max() <= 15 + 1e-8 and np.abs(agent.x).max() <= 2 + 1e-8


def test_faults_change_no_bit_under_reliable_delivery():
    clean = fo.Experiment.from_file(ANSWERS / "subgradient-averaging.toml").replace(rounds=60)
    links = {
        "loss": 0.2,
        "burst": 3,
        "delay_ms": 2,
        "jitter_ms": 2,
        "duplicate": 0.2,
        "reorder": 0.2,
        "rate_kbit": 500,
    }
    events = [{"round": 10, "action": "partition", "groups": [["0", "1"]]}, {"round": 50, "action": "heal"}]
    first, second, rough = (
        fo.run(clean),
        fo.run(clean, processes=2),
        fo.run(clean.replace(links=links, events=events)),
    )
    assert points(first).tobytes() == points(second).tobytes() == points(rough).tobytes()
    assert rough.status == "completed" and rough.messages["resent"] > 50 and first.messages["resent"] == 0


@pytest.mark.parametrize(
    "links",
    [
        {"loss": 0.3, "burst": 4},
        {"loss": 0.3, "compensation": "none", "noise": 0.01},
        {"loss": 0.2, "compensation": "self", "stale": 2},
        {"delivery": "reliable", "loss": 0.05, "gone_after_s": 5, "round_ms": 1000},
    ],
    ids=["ledger", "noise", "stale", "reliable"],
)
def test_both_engines_emulate_the_same_faults(links):
    events = [
        {"round": 9, "action": "crash", "agent": "1"},
        {"round": 14, "action": "cut", "link": ["2", "3"]},
        {"round": 20, "action": "restart", "agent": "1"},
        {"round": 31, "action": "restore", "link": ["2", "3"]},
    ]
    experiment = fo.Experiment(
        agents=quadratic_agents(5),
        algorithm={"name": "ugnh", "step": 0.02, "momentum": 0.1, "coupling": "mixing", "gain": 1.0},
        network={"graph": "complete", "density": 0.7},
        links={"delivery": "best-effort", "deadline_ms": 5000} | links,
        events=events,
        rounds=45,
    )
    simulated, real = fo.simulate(experiment), fo.run(experiment, processes=2)
    assert error(real, points(simulated)) < 1e-10
    assert real.window == simulated.window and np.array_equal(
        real.links.carried(0, 45), simulated.links.carried(0, 45)
    )


@pytest.mark.parametrize("loss", [{"loss": 0.3, "burst": 5}, {"loss": 0.5}], ids=["bursts", "half"])
@pytest.mark.parametrize("name", ["gradient-tracking", "dagt-hb"])
def test_the_ledger_keeps_the_optimum_over_a_broker(name, loss):
    keys, optimum = smooth_case(name, 4)
    result = fo.run(
        fo.Experiment(**keys, links={"delivery": "best-effort"} | loss, rounds=20_000, tolerance=1e-11)
    )
    assert error(result, optimum) < 1e-8 and result.messages["resent"] == 0


def test_a_run_with_real_deadlines_is_replayed_by_the_simulator():
    links = {"delivery": "best-effort", "loss": 0.2, "deadline_ms": 3, "realtime": True}
    experiment = fo.Experiment(agents=quadratic_agents(4), algorithm={"step": 0.002}, links=links, rounds=150)
    real = fo.run(experiment)
    assert error(fo.simulate(experiment, replay=real), points(real)) < 1e-10
    assert error(fo.simulate(experiment), points(real)) > 1e-7


@pytest.mark.parametrize("count", [1, 2, 30])
def test_few_and_many_agents_on_a_random_schedule(count):
    network = {"graph": "erdos-renyi", "density": 0.4, "window": 5}
    experiment = fo.Experiment(problem={"kind": "l1-logistic", "agents": count}, network=network, rounds=80)
    result = fo.run(experiment)
    assert result.status == "completed" and error(result, points(fo.simulate(experiment))) < 1e-9


def test_an_outside_client_sees_traffic_on_scheduled_links_only(lab):
    lab.mosquitto()
    client = ["-h", "127.0.0.1", "-p", lab.port]
    if not shutil.which("mosquitto_sub"):
        pytest.skip("mosquitto_sub is not installed")
    spy = lab.start("mosquitto_sub", *client, "-t", "flockopt/+/link/#", "-t", "mark", "-F", "%t %x")

    def marked(word):
        lab.start("mosquitto_pub", *client, "-t", "mark", "-m", word).wait()
        return f"mark {word.encode().hex()}" in spy.output

    until(lambda: marked("begin"), "the subscription")
    fo.run(ANSWERS / "heavy-ball.toml", broker=lab.url)
    until(lambda: marked("end"), "the last messages")
    lines = [line.split() for line in spy.output.splitlines() if "/link/" in line]
    seen = {
        (msgpack.unpackb(bytes.fromhex(data))[6] // 8, "".join(topic.split("/")[-2:]))
        for topic, data in lines
    }
    phases = [["01", "23"], ["12", "34", "14"], ["40", "02"]]
    assert seen == {(k, link[::way]) for k in range(25) for link in phases[k % 3] for way in (1, -1)}


def test_the_readmes_program_runs_on_both_engines(lab):
    program = (ROOT / "examples/own_cost.py").read_text()
    assert len(program.splitlines()) <= 15 and program in (ROOT / "README.md").read_text()
    lines = lab.start(sys.executable, ROOT / "examples/own_cost.py").ends().output.splitlines()
    assert np.allclose([np.fromstring(line.strip("[]"), sep=" ") for line in lines], [[1, 0], [1, 0]])


async def test_the_twins_work_inside_a_running_loop(tmp_path):
    path = ANSWERS / "extra.toml"
    results = [fo.run(path), *await asyncio.gather(fo.run_async(path), fo.simulate_async(path))]
    assert all(error(result, points(results[0])) < 1e-12 for result in results)
    before, moving = set(psutil.Process().children()), asyncio.Event()
    loop = asyncio.get_running_loop()

    def on_progress(progress):
        if progress.round:
            loop.call_soon_threadsafe(moving.set)

    task = asyncio.create_task(fo.run_async(fo.Experiment(**ENDLESS), out=tmp_path, on_progress=on_progress))
    await moving.wait()
    task.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await task
    assert (tmp_path / "result.json").exists() and set(psutil.Process().children()) <= before


@pytest.mark.parametrize("engine", ["run", "simulate"])
def test_ctrl_c_leaves_a_result_and_no_process(lab, engine):
    command = lab.flockopt(engine, lab.experiment(**ENDLESS), "--out", "out", "--json")
    lab.reach_round(50)
    started = command.descendants()
    command.send_signal(signal.SIGINT)
    result = command.result(130)
    assert result == json.loads((lab.folder / "out/result.json").read_text())
    assert (
        result["status"] == "interrupted" and result["rounds"] >= 50 and len(result["agents"]["0"]["x"]) == 3
    )
    assert len(started) == (5 if engine == "run" else 0) and not any(map(alive, started))


def test_killing_the_operator_leaves_no_orphan(lab):
    command = lab.flockopt("run", lab.experiment(**ENDLESS), "--out", "out")
    lab.reach_round(50)
    started = command.descendants()
    command.kill()
    until(lambda: not any(map(alive, started)), "the agents and the broker to end")
    assert fo.load(lab.folder / "out").status == "interrupted"


SLOW = """import time
import flockopt

def make(agent, pause, every):
    calls = iter(range(10**9))

    def gradient(x):
        if agent.id == "1" and (next(calls) - 10) % every == 0:  # The first calls are checks.
            time.sleep(pause)
        return x - agent.index

    return flockopt.Agent(flockopt.Function(lambda x: 0.0, gradient), start=[0.0])
"""


def slow_agent(lab, pause, every, **keys):
    (lab.folder / "slow.py").write_text(SLOW)
    problem = {
        "kind": "python",
        "factory": "slow.py:make",
        "agents": 3,
        "options": {"pause": pause, "every": every},
    }
    return lab.experiment(problem=problem, algorithm={"step": 0.2}, **keys)


def test_a_solve_longer_than_gone_after_drops_nobody(lab):
    began = time.monotonic()
    command = lab.flockopt(
        "run", slow_agent(lab, 4.0, 1000, rounds=20, links={"gone_after_s": 1.5}), "--json"
    )
    result = command.result()
    assert result["window"] == 1 and time.monotonic() - began > 4
    assert "waiting for 1 (computing)" in command.log


def test_a_device_ten_times_slower_than_the_deadline_keeps_taking_part(lab):
    links = {"delivery": "best-effort", "deadline_ms": 3}
    result = fo.run(slow_agent(lab, 0.03, 1, rounds=100_000, tolerance=1e-7, links=links))
    assert result.status == "converged" and error(result, 1.0) < 1e-5
    assert sum(stop - start for agent, start, stop in result.links.skips if agent == 1) > result.rounds / 2


@pytest.mark.parametrize("setting", ["max_packet_size 20000", "message_size_limit 20000"])
def test_a_state_too_large_for_the_broker_is_an_error(lab, setting):
    lab.mosquitto(setting)
    problem = {"kind": "random-quadratic", "agents": 2, "variables": 2000, "diagonal": True}
    result = fo.run(fo.Experiment(problem=problem), broker=lab.url)
    assert result.status == "failed" and "too large for the broker" in result.message


def test_states_of_100000_variables():
    problem = {"kind": "random-quadratic", "agents": 3, "variables": 100_000, "diagonal": True}
    experiment = fo.Experiment(problem=problem, rounds=10)
    assert error(fo.run(experiment), points(fo.simulate(experiment))) < 1e-12


def test_a_broker_that_is_not_there_is_named(lab):
    lab.mosquitto().kill()
    command = lab.flockopt("run", ANSWERS / "dgd.toml", "--broker", lab.url).ends(1)
    assert f"cannot use the broker {lab.url}" in command.log


def test_garbage_from_outside_is_counted_and_changes_nothing(lab):
    lab.mosquitto()
    command = lab.flockopt("run", lab.experiment(**ENDLESS), "--broker", lab.url, "--out", "out", "--json")
    devices = until(lambda: lab.progress().get("agents", {}).get("0", {}).get("device"), "an agent's report")
    run = devices["node"].split("-")[0]
    for topic in (
        f"{run}/link/1/0",
        f"{run}/ctl/2/0",
        f"{run}/report/{run}-0",
        f"command/{run}-0",
        f"assign/{run}-0",
    ):
        lab.start(
            "mosquitto_pub", "-h", "127.0.0.1", "-p", lab.port, "-t", f"flockopt/{topic}", "-m", "junk"
        ).wait()
    until(lambda: lab.progress()["messages"]["rejected"] == 2 and lab.progress()["rounds"] > 600, "the count")
    command.send_signal(signal.SIGINT)
    assert np.allclose(command.result(130)["agents"]["0"]["x"], quadratic_optimum(3), rtol=0, atol=1e-9)
