"""flockopt against its peers and its limits, in one run: `make bench`. Name groups to run only those."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import bare_mqtt
import numpy as np
import paho.mqtt.client as paho
import workload
from harness import FLOCKOPT, medians, mosquitto, show, tracking
from scipy import sparse
from thin_links import thin_links

import flockopt

HERE = Path(__file__).parent
ENVIRONMENTS = HERE.parent / ".bench"


def peer_python(name, *packages):
    """Each peer lives in an environment of its own."""
    python, ready = ENVIRONMENTS / name / "bin/python", ENVIRONMENTS / name / "ready"
    if not ready.exists():
        print(f"Installing {name} in {ENVIRONMENTS / name}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENTS / name], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True, stdout=sys.stderr)
        ready.touch()
    return python


def figures_from(*command):
    output = subprocess.run(
        list(map(str, command)), cwd=HERE, check=True, stdout=subprocess.PIPE, text=True
    ).stdout
    return [float(word) for word in output.splitlines()[-1].split()]


def disropt(agents, cost, rounds):
    if not shutil.which("mpirun"):
        sys.exit("DISROPT needs Open MPI: apt install openmpi-bin")
    mpirun = ["mpirun", "--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0), "-n", agents]
    local = ["--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
    python = peer_python("disropt", "disropt==0.1.9", "mpi4py")
    speed, answer = figures_from(*mpirun, *local, python, "-m", "peers.disropt_ring", cost, rounds)
    ours = flockopt.simulate(tracking(agents, rounds, cost)).agents["0"].x[0]
    assert abs(answer - ours) < 1e-6, f"DISROPT solved another problem: {answer} against {ours}"
    return speed


def over_mqtt(url, *arguments, **keys):
    result = flockopt.run(tracking(*arguments, **keys), broker=url)
    assert result.status == "completed", result.message
    return result.rounds_per_second


def mqtt(url):
    port = int(url.rpartition(":")[2])
    for agents, rounds in ((2, 10_000), (8, 2500)):
        work = f"MQTT rounds/s, {agents} processes"
        quadratic, peer, library, sockets = medians(
            partial(over_mqtt, url, agents, rounds),
            partial(disropt, agents, "quadratic", rounds // 20),
            partial(bare_mqtt.rounds_per_second, bare_mqtt.with_aiomqtt, agents, port, rounds // 2),
            partial(bare_mqtt.rounds_per_second, bare_mqtt.with_sockets, agents, port, rounds),
        )
        show(f"{work}, quadratic", quadratic, "DISROPT", peer, at_least=4)
        logistic, peer = medians(
            partial(over_mqtt, url, agents, rounds, "logistic"),
            partial(disropt, agents, "logistic", rounds // 80),
        )
        show(f"{work}, logistic", logistic, "DISROPT", peer, at_least=10)
        show(f"{work}, telemetry on", quadratic, "bare aiomqtt", library, at_least=0.75)
        show(f"{work}, telemetry on", quadratic, "bare sockets", sockets)


def bare_loop(agents, rounds):
    Q, c = workload.quadratics(agents)
    i, j = np.array(workload.degree_four(agents)).T
    half = sparse.csr_array((np.full(len(i), 0.2), (i, j)), shape=(agents, agents))
    W = (half + half.T + 0.2 * sparse.eye_array(agents)).tocsr()
    x, s, g = np.zeros_like(c), c, c
    began = time.perf_counter()
    for _ in range(rounds):
        x = W @ x - workload.STEP * s
        before, g = g, (Q @ x[:, :, None])[:, :, 0] + c
        s = W @ s + g - before
    return rounds / (time.perf_counter() - began)


def simulator(_):
    for agents, rounds in ((1000, 3000), (10_000, 1000)):
        clean = tracking(agents, rounds, network=workload.degree_four(agents))
        rough = clean.replace({"network.density": 0.5}, links={"delivery": "best-effort", "loss": 0.2})
        ours, lossy, limit = medians(
            lambda experiment=clean: flockopt.simulate(experiment).rounds_per_second,
            lambda experiment=rough: flockopt.simulate(experiment).rounds_per_second,
            partial(bare_loop, agents, rounds),
        )
        work = f"simulator rounds/s, {agents:,} agents"
        if agents == 1000:
            command = (peer_python("tvopt", "tvopt==0.2.7"), "-m", "peers.tvopt_tracking", agents, 30)
            show(
                work, ours, "tvopt", *medians(lambda command=command: figures_from(*command)[0]), at_least=50
            )
        show(work, ours, "bare NumPy", limit, at_least=0.6)
        show(f"{work}, random links, 20% loss, ledger", lossy, "bare NumPy", limit, at_least=0.25)


def loss(url):
    speeds = medians(
        *[partial(over_mqtt, url, 8, 500, links={"delay_ms": 5, "loss": share}) for share in (0.1, 0)]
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
            repeats=7,
        )
    show("`flockopt --help`, ms", usage, "the two imports", imports, at_most=1)
    show("a whole 8-agent run of one round, ms", first, "the two imports", imports, at_most=15)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (mqtt, simulator, loss, thin_links, traffic, start)}
    print("| work | flockopt | baseline | its figure | ratio | target |\n|---|---|---|---|---|---|")
    with mosquitto() as broker:
        for name in sys.argv[1:] or groups:
            groups[name](broker)
