"""A run that is stopped or collected stays so."""

import json
import signal

import psutil

import flockopt as fo
from support.fleets import fleet_run, hurry, is_right, paced
from support.processes import until


def test_a_device_that_was_off_at_ctrl_c_or_stop_learns_of_it_from_the_broker(lab):
    lab.mosquitto()
    nodes = [lab.node(id) for id in "01"]
    for way in ("Ctrl-C", "stop"):
        operator = fleet_run(lab, paced(lab), out=way)
        lab.reach_round(1, way)
        nodes[1].kill()
        if way == "stop":
            operator.kill()
            assert fo.stop(broker=lab.url) == ["0"]
        else:
            operator.send_signal(signal.SIGINT)
            operator.ends(130)
        nodes[1] = lab.node("1")
        nodes[1].says("is serving")
        assert fo.doctor(broker=lab.url).nodes["1"]["run"] is None


def test_without_retained_messages_a_device_that_missed_stop_is_freed_by_the_next_run(lab):
    lab.mosquitto("retain_available false")
    nodes = [lab.node(id) for id in "01"]
    operator = fleet_run(lab, paced(lab))
    lab.reach_round(1)
    nodes[1].send_signal(signal.SIGSTOP)
    operator.kill()
    assert fo.stop(broker=lab.url) == ["0"]
    nodes[1].send_signal(signal.SIGCONT)
    assert any("1 missed the end of run" in problem for problem in fo.doctor(broker=lab.url).problems)
    hurry(lab)
    assert is_right(fo.run(paced(lab, rounds=200), fleet=True, broker=lab.url))


def test_stop_attach_and_doctor_leave_a_local_run_alone(lab):
    lab.mosquitto()
    local = lab.flockopt("run", paced(lab), "--broker", lab.url, "--out", "out", "--json")
    lab.reach_round(1)
    stop, attach, doctor = (lab.flockopt(verb, "--broker", lab.url) for verb in ("stop", "attach", "doctor"))
    assert "No run is under way" in stop.ends().output and "is in a run" in attach.ends(1).log
    doctor.wait()
    assert "from its own machine" in doctor.output and "No node is connected" in doctor.output
    hurry(lab)
    assert is_right(local.result())


def test_a_computation_that_outlasts_its_run_is_ended_or_named(lab):
    lab.mosquitto()
    hurry(lab)
    lab.node("0")
    node = psutil.Process(lab.node("1").pid)

    def interrupted(stall):
        (lab.folder / "stalling").unlink(missing_ok=True)
        operator = fleet_run(lab, paced(lab, stall=stall), "--overwrite")
        until((lab.folder / "stalling").exists, "the computation")
        operator.send_signal(signal.SIGINT)
        operator.ends(130)

    interrupted("while True:\n try: sum(range(100))\n except Exception: pass")
    until(lambda: node.cpu_percent(0.5) < 5, "the loop to end", 20)
    interrupted("time.sleep(600)")
    named = until(
        lambda: [each for each in fo.doctor(broker=lab.url).problems if "computation" in each], "it"
    )
    assert len(named) == 1 and named[0].startswith("1 is still in")


def test_a_woken_operator_leaves_a_collected_run_alone(lab):
    broker = lab.mosquitto()
    lab.node("0"), lab.node("1")
    relay = lab.relay()
    operator = fleet_run(lab, paced(lab), via=relay)
    lab.reach_round(2)
    operator.send_signal(signal.SIGSTOP)
    relay.go_dead()
    hurry(lab)
    assert is_right(lab.flockopt("attach", "--broker", lab.url, "--out", "out", "--json").result())
    collected = {file: file.read_bytes() for file in (lab.folder / "out").iterdir()}
    broker.kill()
    operator.send_signal(signal.SIGCONT)
    assert "Another operator has collected" in operator.result(130)["message"]
    assert {file: file.read_bytes() for file in (lab.folder / "out").iterdir()} == collected
    assert is_right(json.loads(collected[lab.folder / "out/result.json"]))
