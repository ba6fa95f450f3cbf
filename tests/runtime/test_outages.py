"""Networks that drop, hang and crawl, and processes that fall silent."""

import signal
import subprocess
import threading
import time

import numpy as np
import pytest

import flockopt as fo
from flockopt_broker.local import free_port
from support.cases import error, points
from support.fleets import fleet_run, hurry, is_right, paced
from support.processes import FLOCKOPT, alive, until


def behind_relays(lab, kbit=None):
    lab.mosquitto()
    relays = [lab.relay(kbit) for _ in "01"]
    return relays, [lab.node(id, via=relay) for id, relay in zip("01", relays, strict=True)]


def go_on(lab):
    lab.reach_round(lab.progress()["rounds"] + 3)


def test_a_run_pauses_while_all_its_nodes_are_offline(lab):
    relays, _ = behind_relays(lab)
    operator = fleet_run(lab, paced(lab))
    lab.reach_round(2)
    for relay in relays:
        relay.up.clear()
    time.sleep(13)  # The default gone_after_s, and the operator's margin.
    hurry(lab)
    relays[1].go_dead()  # Even the connections that it has begun since.
    for relay in relays:
        relay.up.set()
    assert is_right(operator.result()) and "waiting for 0, 1 (silent)" in operator.log
    assert "gone" not in operator.log


@pytest.mark.parametrize(
    ("gone_after_s", "faults"),
    [(10, ["both"]), (2, ["node", "agents", "operator"])],
    ids=["default", "short"],
)
def test_a_half_open_connection_is_replaced_before_anyone_is_dropped(lab, gone_after_s, faults):
    (_, relay), _ = behind_relays(lab)
    own = lab.relay()
    operator = fleet_run(lab, paced(lab, gone_after_s=gone_after_s), via=own)
    lab.reach_round(2)
    until(lambda: len(relay.living + own.living) == 3, "the passing connections to close")
    node, agents = relay.living
    wires = {"both": [node, agents], "node": [node], "agents": [agents], "operator": own.living}
    for fault in faults:
        relay.go_dead(wires[fault])
        until(lambda: len(relay.living + own.living) == 3, "a new connection")
        go_on(lab)
    hurry(lab)
    result = operator.result()
    assert is_right(result) and result["window"] == 1 and "gone" not in operator.log


def retained(lab):
    arguments = ("-h", "127.0.0.1", "-p", lab.port, "-t", "#", "--retained-only", "-W", 1, "-F", "%t")
    listener = lab.start("mosquitto_sub", *arguments)
    listener.wait()
    return sorted(listener.output.split())


def table(lab, **keys):
    """Each of two agents gets 384 kB of rows."""
    rows = np.random.default_rng(0).standard_normal((6000, 15)).round(3)
    header = ",".join(f"c{column}" for column in range(16))
    np.savetxt(
        lab.folder / "rows.csv", np.c_[rows, rows.sum(axis=1)], "%.3f", ",", header=header, comments=""
    )
    problem = {"kind": "least-squares", "data": "rows.csv", "label": "c15", "agents": 2}
    return lab.experiment(problem=problem, algorithm={"name": "gradient-tracking"}, reference=False, **keys)


def test_a_table_crosses_a_slow_link_once_even_if_the_link_breaks(lab):
    (_, relay), _ = behind_relays(lab, kbit=600)
    own, path = lab.relay(), table(lab, rounds=20)
    operator = fleet_run(lab, path, "--wait", 20, via=own)
    until(lambda: relay.bytes_down > 200_000, "half of the table")
    relay.reset()
    assert error(operator.result(), points(fo.simulate(path))) < 1e-12
    assert "their data: 0." in operator.log
    assert 384_000 < relay.bytes_down < 1.3 * 384_000 and own.bytes_up < 1.3 * 2 * 384_000
    assert retained(lab) == ["flockopt/assign/0", "flockopt/assign/1"]


def test_a_node_that_restarts_without_an_operator_gets_its_table_from_the_broker(lab):
    lab.mosquitto()
    nodes = [lab.node(id) for id in "01"]
    operator = fleet_run(lab, table(lab, rounds=10**9, tolerance=1e-9, links={"delay_ms": 20}))
    lab.reach_round(1)
    operator.kill()
    nodes[1].kill()
    lab.node("1").says("Joined run")
    result = lab.flockopt("attach", "--broker", lab.url, "--json").result()
    assert result["status"] == "converged" and error(result, [1.0] * 15 + [0.0]) < 1e-4
    assert retained(lab) == ["flockopt/assign/0", "flockopt/assign/1"]


def test_states_and_samples_that_take_longer_than_gone_after_are_sent_once(lab):
    lab.mosquitto()
    fast, slow = lab.relay(), lab.relay(kbit=1200)
    lab.node("0", via=fast), lab.node("1", via=slow)
    (lab.folder / "wide.py").write_text(
        "import flockopt\ndef make(agent):\n"
        "    return flockopt.Agent(flockopt.SquaredL2(1.0, [agent.index] * 12_000))\n"
    )
    problem = {"kind": "python", "factory": "wide.py:make", "agents": 2}
    algorithm = {"name": "gradient-tracking", "step": 0.5}
    path = lab.experiment(problem=problem, algorithm=algorithm, rounds=1, links={"gone_after_s": 2.0})
    operator = fleet_run(lab, path)
    result = operator.result()
    assert error(result, points(fo.simulate(path))) < 1e-12 and "gone" not in operator.log
    assert result["messages"]["resent"] == 0 and slow.bytes_up < fast.bytes_up + 90_000  # Half a state.


def test_a_long_call_into_c_drops_nobody_from_a_local_run(lab):
    hurry(lab)
    path = paced(lab, rounds=200, stall="ctypes.PyDLL(None).sleep(5)", gone_after_s=2.0)
    command = lab.flockopt("run", path, "--out", "out", "--json")
    assert is_right(command.result()) and "waiting for 1 (computing)" in command.log
    assert not fo.load(lab.folder / "out").links.resets


def test_a_process_in_a_call_into_c_does_not_outlive_its_operator(lab):
    hurry(lab)
    command = lab.flockopt("run", paced(lab, stall="ctypes.PyDLL(None).sleep(100)"), "--out", "out")
    until((lab.folder / "stalling").exists, "the call")
    started = command.descendants()
    command.kill()
    until(lambda: not any(map(alive, started)), "the processes to end", 30)


def test_a_local_run_whose_processes_have_all_died_fails(lab):
    command = lab.flockopt("run", paced(lab), "--processes", 1, "--out", "out", "--json")
    lab.reach_round(2)
    next(child for child in command.descendants() if "node.process" in str(child.cmdline())).kill()
    assert command.result(1)["message"] == "Every agent is gone."


def test_wait_covers_a_broker_that_is_late_and_then_slow(lab):
    hurry(lab)
    lab.port = free_port()
    lab.node("0"), lab.node("1")
    late = fleet_run(lab, paced(lab, rounds=200), "--wait", 60)
    late.says("Waiting for the broker")
    broker = lab.mosquitto()
    broker.send_signal(signal.SIGSTOP)
    threading.Timer(4, broker.send_signal, [signal.SIGCONT]).start()
    assert is_right(late.result())


@pytest.mark.parametrize("retain", ["true", "false"])
def test_all_nodes_may_restart_at_once(lab, retain):
    lab.mosquitto(f"retain_available {retain}")
    nodes = [lab.node(id) for id in "01"]
    operator = fleet_run(lab, paced(lab, gone_after_s=1.0))
    lab.reach_round(5)
    for node in nodes:
        node.kill()
    operator.says("waiting for 0, 1 (silent)")
    hurry(lab)
    lab.node("0"), lab.node("1")
    result = operator.result()
    assert is_right(result) and [agent["device"]["restarts"] for agent in result["agents"].values()] == [1, 1]


def test_nodes_serve_when_their_logs_are_closed_or_never_read(lab):
    lab.mosquitto()
    hurry(lab)
    path = paced(lab, rounds=200, stall="print('chatter' * 100_000, flush=True)")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "cwd": lab.folder}
    nodes = [subprocess.Popen([*FLOCKOPT, "node", "--id", id, "--broker", lab.url], **pipes) for id in "01"]
    try:
        nodes[0].stdout.close()
        assert is_right(fo.run(path, fleet=True, broker=lab.url))
    finally:
        for node in nodes:
            node.kill()
            node.wait()
            node.stdout.close()


def test_wide_surveys_and_a_long_schedule_travel_in_parts_and_serve_attach(lab):
    lab.mosquitto("retain_available false")
    lab.node("0"), lab.node("1")
    rows, header = np.random.default_rng(0).standard_normal((4, 2500)), ",".join(f"c{n}" for n in range(2500))
    np.savetxt(lab.folder / "rows.csv", rows, "%.2f", ",", header=header, comments="")
    path = lab.experiment(
        problem={"kind": "least-squares", "label": "c0", "standardize": True},
        agents=[{"data": "rows.csv"}] * 2,
        algorithm={"name": "dgd", "step": 1e-4},
        network={"phases": [[], [["0", "1"]]] * 2000},
        links={"delay_ms": 100},
        rounds=60,
        reference=False,
    )
    operator = fleet_run(lab, path)
    lab.reach_round(4)
    operator.kill()
    result = lab.flockopt("attach", "--broker", lab.url, "--json").result()
    assert error(result, points(fo.simulate(path))) < 1e-10


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ("start=[0.0, 0.0]", "now has 2 values to agree on"),
        ("start=1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_node_that_restarts_with_files_that_no_longer_fit_stays_out(lab, edit, cause):
    lab.mosquitto()
    nodes = [lab.node(id) for id in "01"]
    operator = fleet_run(lab, paced(lab, rounds=150, gone_after_s=3.0))
    lab.reach_round(2)
    nodes[1].kill()
    code = lab.folder / "paced.py"
    code.write_text(code.read_text().replace("start=[0.0]", edit))
    lab.node("1").says(cause)
    operator.says("could not rejoin")
    hurry(lab)
    result = operator.result(3)
    assert result["missing"] == ["1"] and error(result, 0.0) < 1e-6
    assert cause in result["warnings"][0] and "loop.py" not in result["warnings"][0]
