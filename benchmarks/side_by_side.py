"""flockopt against its peers and its limits, in one run: `make bench`. Name parts to run only those."""

import compileall
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import bare_mqtt
import bare_numpy
import harness
import numpy as np
import paho.mqtt.client as paho
import peer_environments
import workload
from answer import HEADER as ANSWER_HEADER
from answer import answer
from harness import FLOCKOPT, mosquitto, show, tracking
from thin_links import thin_links

import flockopt

HEADER = "| work | flockopt | baseline | its figure | ratio | target |"
medians = partial(harness.medians, repeats=3)


def disropt(agents, cost, rounds):
    speed, first = map(float, peer_environments.disropt(agents, "disropt_ring", cost, rounds).split())
    ours = flockopt.simulate(tracking(agents, rounds, cost)).agents["0"].x[0]
    assert abs(first - ours) < 1e-6, f"DISROPT solved another problem: {first} against {ours}"
    return speed


def over_mqtt(url, *arguments, **keys):
    result = flockopt.run(tracking(*arguments, **keys), broker=url)
    assert result.status == "completed", result.message
    return result.rounds_per_second


def mqtt(url):
    port = int(url.rpartition(":")[2])
    for agents, rounds in ((2, 10_000), (8, 2000)):
        work = f"MQTT rounds/s, {agents} processes"
        quadratic, peer, library, sockets = medians(
            partial(over_mqtt, url, agents, rounds),
            partial(disropt, agents, "quadratic", rounds // 20),
            partial(bare_mqtt.rounds_per_second, bare_mqtt.with_aiomqtt, agents, port, rounds // 2),
            partial(bare_mqtt.rounds_per_second, bare_mqtt.with_sockets, agents, port, rounds),
        )
        show(f"{work}, quadratic", quadratic, "DISROPT", peer, at_least=8)
        logistic, peer = medians(
            partial(over_mqtt, url, agents, rounds, "logistic"),
            partial(disropt, agents, "logistic", rounds // 80),
        )
        show(f"{work}, logistic", logistic, "DISROPT", peer, at_least=10)
        show(f"{work}, telemetry on", quadratic, "bare aiomqtt", library, at_least=0.75)
        show(f"{work}, telemetry on", quadratic, "bare sockets", sockets, at_least=0.27)


def admm(_, agents=1000, rounds=100):
    experiment = flockopt.Experiment(
        agents=[
            flockopt.Agent(flockopt.Logistic(*own))
            for own in zip(*workload.logistic_rows(agents), strict=True)
        ],
        network=workload.random_degree_four(agents),
        algorithm="admm",
        rounds=rounds,
        reference=False,
    )
    answers = []

    def simulated():
        result = flockopt.simulate(experiment)
        answers.append([agent.x for agent in result.agents.values()])
        return result.rounds_per_second

    def bare():
        speed, x = bare_numpy.admm(agents, rounds)
        apart = np.abs(x - answers[-1]).max() / np.abs(x).max()
        assert apart < 1e-5, f"the bare loop's answer is {apart:.0e} from ours"
        return speed

    ours, limit = medians(simulated, bare)
    show(f"simulated `admm` rounds/s, {agents:,} agents, logistic", ours, "bare NumPy", limit, at_least=0.4)


def simulator(_):
    for agents, rounds in ((1000, 3000), (10_000, 1000)):
        clean = tracking(agents, rounds, network=workload.degree_four(agents))
        rough = clean.replace({"network.density": 0.5}, links={"delivery": "best-effort", "loss": 0.2})
        ours, lossy, limit = medians(
            lambda experiment=clean: flockopt.simulate(experiment).rounds_per_second,
            lambda experiment=rough: flockopt.simulate(experiment).rounds_per_second,
            partial(bare_numpy.tracking, agents, rounds),
        )
        work = f"simulator rounds/s, {agents:,} agents"
        if agents == 1000:
            (peer,) = medians(lambda: float(peer_environments.tvopt("tvopt_tracking", 1000, 20)))
            show(work, ours, "tvopt", peer, at_least=50)
        show(work, ours, "bare NumPy", limit, at_least=0.6)
        show(f"{work}, random links, 20% loss, ledger", lossy, "bare NumPy", limit, at_least=0.25)


def loss(url):
    speeds = medians(
        *[partial(over_mqtt, url, 8, 200, links={"delay_ms": 5, "loss": share}) for share in (0.1, 0)]
    )
    show("reliable rounds/s, 8 processes, 5 ms, 10% loss", speeds[0], "no loss", speeds[1], at_least=0.3)


def traffic(url):
    """Every PUBLISH packet of a run, telemetry and set-up included, as an outside client sees it."""
    sizes, subscribed, ended = [], threading.Event(), threading.Event()

    def count(client, data, message):
        if message.topic == "flockopt/end":
            ended.set()
        body = 2 + len(message.topic) + len(message.payload)
        sizes.append(body + 2 + (body >= 128) + (body >= 16_384))

    spy = paho.Client(paho.CallbackAPIVersion.VERSION2)
    spy.on_message, spy.on_subscribe = count, lambda *_: subscribed.set()
    spy.connect("127.0.0.1", int(url.rpartition(":")[2]))
    spy.subscribe("flockopt/#")
    spy.loop_start()
    assert subscribed.wait(10)
    over_mqtt(url, 8, 2000)
    spy.publish("flockopt/end")
    assert ended.wait(30)
    spy.disconnect()
    raw = 2 * 8 * workload.VARIABLES
    show(
        "MQTT bytes per state, all traffic included",
        sum(sizes) / (8 * 2 * 2000),
        "raw float64",
        raw,
        at_most=1.4,
    )


def milliseconds(*command):
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return 1000 * (time.perf_counter() - began)


def start(_):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "one.toml")
        file.write_text('rounds = 1\n[problem]\nkind = "random-quadratic"\nagents = 8\nvariables = 21\n')
        usage, first, imports = medians(
            partial(milliseconds, *FLOCKOPT, "--help"),
            partial(milliseconds, *FLOCKOPT, "run", file, "--out", folder, "--overwrite"),
            partial(milliseconds, sys.executable, "-c", "import numpy, aiomqtt"),
            repeats=5,
        )
    show("`flockopt --help`, ms", usage, "the two imports", imports, at_most=1)
    show("a whole 8-agent run of one round, ms", first, "the two imports", imports, at_most=15)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (answer, admm, mqtt, thin_links, simulator, loss, traffic, start)
    }
    if unknown := [name for name in sys.argv[1:] if name not in parts]:
        sys.exit(f"There is no part {unknown[0]!r}. The parts are {', '.join(parts)}.")
    # As pip does. Else, under PYTHONDONTWRITEBYTECODE, each process would compile the source as it starts.
    for package in ("node", "broker", "topologies"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    shown = None
    with mosquitto() as broker:
        for name in sys.argv[1:] or parts:
            if (header := ANSWER_HEADER if name == "answer" else HEADER) != shown:
                print(f"\n{header}\n{'|---' * (header.count('|') - 1)}|", flush=True)
            shown, began = header, time.perf_counter()
            parts[name](broker)
            print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)
