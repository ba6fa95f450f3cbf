"""A fleet on two bridged Mosquittos."""

import asyncio
import time

import pytest

import flockopt as fo
from flockopt_broker import bridges
from flockopt_broker.address import resolve
from support.cases import error, quadratic_agents, quadratic_optimum
from support.processes import Lab, until


@pytest.fixture
def far(tmp_path):
    (tmp_path / "far").mkdir()
    with Lab(tmp_path / "far") as started:
        yield started


def bridge(to):
    return "connection site", f"address 127.0.0.1:{to.port}", "topic flockopt/# both 0", "restart_timeout 1"


@pytest.mark.parametrize(("delivery", "dialler"), [("reliable", "near"), ("best-effort", "far")])
def test_an_outage_of_the_far_broker_drops_nobody(lab, far, delivery, dialler):
    if dialler == "far":
        lab.mosquitto()
    settings = bridge(lab) if dialler == "far" else ()
    broker = far.mosquitto(*settings)
    if dialler == "near":
        lab.mosquitto(*bridge(far))
    for id, site in enumerate((lab, lab, far, far)):
        site.node(id)
    links = {"delivery": delivery, "delay_ms": 2, "gone_after_s": 2.0}
    algorithm = {"name": "gradient-tracking", "step": 0.05}
    experiment = lab.experiment(rounds=600, agents=quadratic_agents(4), algorithm=algorithm, links=links)
    run = lab.flockopt(
        "run", experiment, "--fleet", "--broker", lab.url, "--out", "out", "--json", "--wait", 90
    )
    lab.reach_round(20)
    broker.kill()
    run.says("is down")
    # Longer than anyone waits for a silent node.
    time.sleep(5)
    assert run.poll() is None, run.log
    far.mosquitto(*settings)
    result = run.result()
    assert result["status"] == "completed" and "gone" not in run.log
    assert error(result, quadratic_optimum(4)) < 1e-8


async def test_a_bridge_that_stays_down_is_given_up_and_named_by_the_doctor(lab, far, monkeypatch):
    broker = far.mosquitto()
    lab.mosquitto(*bridge(far))
    watcher = bridges.Bridges(resolve(f"{lab.url}/any/prefix"))
    task = asyncio.create_task(watcher.watch())
    await asyncio.to_thread(until, lambda: any(watcher.states.values()), "the bridge")
    assert not watcher.outage
    broker.kill()
    await asyncio.to_thread(until, lambda: watcher.outage, "the outage")
    monkeypatch.setattr(bridges, "PATIENCE_S", 0.0)
    assert not watcher.outage
    task.cancel()
    assert (
        "Note: the broker's bridge" in (said := str(await fo.doctor_async(broker=lab.url)))
        and "is down" in said
    )
