"""`node`, `run --fleet`, `attach`, `stop`, `doctor` and `broker`."""

import asyncio
import re
import shutil
import sys

import numpy as np
import pytest

import flockopt as fo
from flockopt.runtime.messages import Figures, Status
from flockopt.runtime.node.health import Health
from flockopt.runtime.operator.doctor import node_problems
from flockopt_broker.errors import with_cure
from flockopt_broker.local import free_port
from support.cases import ROOT, error, points, quadratic_agents, quadratic_optimum
from support.fleets import fleet_run
from support.processes import listening, until

PACED = {"agents": quadratic_agents(3), "algorithm": {"step": 0.01}, "links": {"delay_ms": 2}}


def test_nodes_start_in_any_order_keep_their_rows_and_serve_run_after_run(lab):
    header, *rows = (ROOT / "node/flockopt/experiment/templates/machines.csv").read_text().splitlines()
    lab.port, plants = free_port(), ["east", "north", "west"]
    for plant in plants:
        (lab.folder / plant).mkdir()
        own = [header] + [row for row in rows if row.startswith(plant)]
        # One device has its columns in another order.
        own = [",".join(line.split(",")[::-1]) for line in own] if plant == "west" else own
        (lab.folder / plant / "rows.csv").write_text("\n".join(own))
        nodes = lab.node(plant, "--folder", plant)
    nodes.says("Waiting for the broker")
    lab.mosquitto()
    problem = {"kind": "logistic", "label": "failed", "standardize": True, "l2": 1.0}
    agents = [{"id": plant, "data": "rows.csv"} for plant in plants]
    private = fo.Experiment(
        problem=problem | {"ignore": ["plant"]}, agents=agents, rounds=200, folder=lab.folder
    )
    pooled = fo.Experiment(
        problem=problem
        | {"data": str(ROOT / "node/flockopt/experiment/templates/machines.csv"), "partition_by": "plant"},
        rounds=200,
    )
    expected = points(fo.simulate(pooled))
    results = [fo.run(experiment, fleet=True, broker=lab.url) for experiment in (private, pooled, private)]
    assert all(error(result, expected) < 1e-9 for result in results)
    assert results[0].devices["east"]["memory_mb"][-1] > 20


def test_a_node_loads_code_from_its_own_folder_only(lab):
    lab.mosquitto()
    (device := lab.folder / "device").mkdir()
    path, code = fo.init(lab.folder / "laptop", template="python")
    shutil.copy(code, device)
    (device / "link.py").symlink_to(code)
    lab.node("0", "--folder", device)
    alone = fo.Experiment.from_file(path).replace({"problem.agents": 1, "rounds": 50})
    for factory in ("../laptop/problem.py", str(code), "link.py"):
        with pytest.raises(fo.InputError, match=r"node 0: .*outside this node's folder"):
            fo.run(alone.replace({"problem.factory": f"{factory}:make_agent"}), fleet=True, broker=lab.url)
    with pytest.raises(fo.InputError, match="no code travels through the broker"):
        fo.run(fo.Experiment(agents=[fo.Agent(fo.Function(np.sum), start=[0])]), fleet=True, broker=lab.url)
    assert error(fo.run(alone, fleet=True, broker=lab.url), points(fo.simulate(alone))) < 1e-12


def test_attach_returns_the_optimum_after_broker_node_and_operator_are_killed(lab):
    broker = lab.mosquitto()
    nodes = [lab.node(id) for id in "012"]
    operator = fleet_run(lab, lab.experiment(**PACED, rounds=2500))
    lab.reach_round(20)
    broker.kill()
    broker.wait()
    lab.mosquitto()
    lab.reach_round(lab.progress()["rounds"] + 100)
    nodes[2].kill()
    lab.node("2")
    operator.says("2 restarted")
    operator.kill()
    result = lab.flockopt("attach", "out", "--json").result()
    assert result["status"] == "completed" and error(result, quadratic_optimum(3)) < 1e-8
    rounds = fo.load(lab.folder / "out").metrics["round"]
    assert rounds[0] == 0 and rounds[-1] == 2500 and (np.diff(rounds) > 0).all()


def test_a_finished_run_waits_to_be_collected_from_anywhere(lab):
    lab.mosquitto()
    for id in "012":
        lab.node(id)
    path = lab.experiment(**PACED, rounds=600)
    operator = fleet_run(lab, path)
    lab.reach_round(5)
    operator.kill()

    def refusal():
        with pytest.raises(fo.FlockoptError) as refused:
            fo.run(path, fleet=True, broker=lab.url)
        return str(refused.value)

    until(lambda: "holds the result of run" in refusal(), "the run to finish")
    result = lab.flockopt("attach", "--broker", lab.url, "--json", "--out", "elsewhere").result()
    expected = fo.simulate(path)
    assert error(result, points(expected)) < 1e-12
    assert np.allclose(fo.load(lab.folder / "elsewhere").metrics["objective"], expected.metrics["objective"])


def test_a_busy_node_refuses_and_stop_frees_it(lab):
    lab.mosquitto()
    for id in "012":
        lab.node(id)
    operator = fleet_run(lab, lab.experiment(**PACED, rounds=10**9))
    lab.reach_round(5)
    short = lab.experiment("short.toml", **PACED, rounds=5)
    assert re.search(r"node \d is busy with run", fleet_run(lab, short, out="second").ends(1).log)
    assert "another process is already the node '1'" in lab.node("1").ends(2).log
    assert "Stopped the run on 0, 1, 2" in lab.flockopt("stop", "--broker", lab.url).ends().output
    assert operator.result(130)["status"] == "interrupted"
    assert fo.run(short, fleet=True, broker=lab.url).status == "completed"


def test_missing_and_mismatched_nodes_are_named(lab):
    lab.mosquitto()
    lab.node("1").says("is serving")
    path = lab.experiment(**PACED)
    log = lab.flockopt("run", path, "--fleet", "--broker", lab.url, "--wait", 2).ends(1).log
    assert "Waiting for the nodes 0, 2" in log and "gave up after 2 s of waiting for the nodes 0, 2" in log
    older = "import flockopt, flockopt.version; flockopt.version.__version__ = '0.0.1'"
    lab.start(sys.executable, "-c", f"{older}; flockopt.node('0', broker='{lab.url}')")
    with pytest.raises(fo.FlockoptError, match=r"node 0 runs flockopt 0\.0\.1"):
        fo.run(path, fleet=True, broker=lab.url)


def test_a_node_imports_none_of_the_heavy_libraries(lab):
    heavy = "{'scipy', 'networkx', 'pydantic', 'rich', 'cvxpy', 'matplotlib', 'openpyxl', 'amqtt'}"
    modules = "flockopt.cli, flockopt.runtime.node.api, flockopt.problems.learning"
    code = f"import sys, {modules}; print({heavy} & set(sys.modules))"
    assert lab.start(sys.executable, "-c", code).ends().output == "set()\n"
    node = lab.flockopt(
        "node",
        "--id",
        "a",
        "--broker",
        f"mqtt://127.0.0.1:{free_port()}",
        environment={"PYTHONPROFILEIMPORTTIME": "1"},
    )
    node.says("Waiting for the broker")
    assert " numpy\n" in node.log and "pydantic" not in node.log


@pytest.mark.parametrize("tuned", [True, False])
def test_the_doctor_lists_nodes_and_finds_the_40_ms_stall(lab, tuned):
    lab.mosquitto(tuned=tuned)
    lab.node("a").says("is serving")
    diagnosis = fo.doctor(broker=lab.url)
    assert diagnosis.nodes["a"]["round_trip_ms"] > 0
    assert any("set_tcp_nodelay" in problem for problem in diagnosis.problems) != tuned


def test_the_doctor_names_a_wrong_password_and_a_silent_acl(lab):
    if not shutil.which("mosquitto_passwd"):
        pytest.skip("Mosquitto is not installed")
    (lab.folder / "passwords").write_text("reader:right\n")
    lab.start("mosquitto_passwd", "-U", "passwords").ends()
    (lab.folder / "acl").write_text("user reader\ntopic read #\n")
    lab.mosquitto("allow_anonymous false", "password_file passwords", "acl_file acl")
    for password, cause in (("wrong", "password is wrong"), ("right", "its ACL does not let")):
        file = lab.experiment("credentials.toml", username="reader", password=password)
        file.chmod(0o600)
        assert cause in lab.flockopt("doctor", "--broker", lab.url, "--credentials", file).ends(1).output


def test_the_doctor_reads_a_pis_health(tmp_path):
    files = {
        "sys/class/thermal/thermal_zone0/temp": "81500\n",
        "sys/devices/platform/soc/soc:firmware/get_throttled": "50005\n",
        "proc/net/wireless": "Inter-| sta-\n face | tus\n wlan0: 0000   30.  -80.  -256  0 0\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    health = Health(tmp_path).read()
    assert (health["temperature_c"], health["throttled"], health["wifi_dbm"]) == (81.5, 5, -80)
    status = Status("boot", fo.__version__, True, None, False, [], Figures(**health))
    problems = " ".join(node_problems(status, 90.0, 1.0))
    assert all(cause in problems for cause in ("power saving", "weak signal", "under-voltage"))
    assert "clock" in with_cure("[SSL] certificate verify failed: certificate is not yet valid")


@pytest.mark.parametrize("kind", ["auto", "embedded"])
def test_the_broker_command_serves_until_it_is_ended(lab, kind):
    lab.port = free_port()
    broker = lab.flockopt("broker", "--port", lab.port, "--kind", kind)
    broker.says("is listening")
    assert fo.run(fo.Experiment(agents=quadratic_agents(2), rounds=5), broker=lab.url).status == "completed"
    broker.terminate()
    broker.ends()
    assert not listening(lab.port)


def test_an_open_broker_needs_a_flag_and_a_url_takes_no_password(lab):
    assert "--insecure" in lab.flockopt("broker", "--host", "0.0.0.0").ends(2).log
    log = lab.flockopt("doctor", "--broker", "mqtt://me:secret@127.0.0.1").ends(2).log
    assert "--credentials" in log and "secret" not in log


def test_attach_does_not_stop_short_of_an_agent_whose_early_samples_died_with_it(lab):
    if not shutil.which("mosquitto_sub"):
        pytest.skip("mosquitto_sub is not installed")
    lab.mosquitto()
    nodes = [lab.node(id) for id in "012"]
    path = lab.experiment(**PACED, rounds=10**9, tolerance=1e-6)
    operator = fleet_run(lab, path)
    lab.reach_round(1)
    operator.kill()
    spy = lab.start(
        "mosquitto_sub", "-p", lab.port, "-h", "127.0.0.1", "-t", "flockopt/+/link/2/0", "-C", 600
    )
    spy.wait(60)
    nodes[2].kill()
    lab.node("2").says("Joined run")
    result = lab.flockopt("attach", "--broker", lab.url, "--json").result()
    assert result["status"] == "converged" and error(result, quadratic_optimum(3)) < 1e-3


async def test_a_whole_fleet_from_the_async_twins(lab):
    lab.port = free_port()
    services = [asyncio.create_task(fo.broker_async(port=lab.port))]
    services += [asyncio.create_task(fo.node_async(id, broker=lab.url)) for id in "01"]
    try:
        await asyncio.to_thread(until, lambda: listening(lab.port), "the broker")
        result = await fo.run_async(
            fo.Experiment(agents=quadratic_agents(2), rounds=300), fleet=True, broker=lab.url
        )
        assert error(result, quadratic_optimum(2)) < 1e-8
        twins = (fo.doctor_async, fo.stop_async, fo.attach_async)
        diagnosis, stopped, attached = await asyncio.gather(
            *[twin(broker=lab.url) for twin in twins], return_exceptions=True
        )
        assert stopped == [] and "is in a run" in str(attached)
        # With all of these in one busy process, a node can be late for the doctor's census.
        async with asyncio.timeout(60):
            while sorted(diagnosis.nodes) != ["0", "1"]:
                diagnosis = await fo.doctor_async(broker=lab.url)
    finally:
        for service in services:
            service.cancel()
        await asyncio.wait(services)
    assert not listening(lab.port)
