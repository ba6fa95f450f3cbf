"""The table of docs/faults.md: each fault, how the run ends, and its distance from the right answer."""

import contextlib
import signal
import subprocess
import threading
import time

import numpy as np
import psutil
import workload
from harness import mosquitto, started, tracking

import flockopt

AGENTS = 6
IDS = [str(index) for index in range(AGENTS)]
BASE = tracking(AGENTS, 3000, network=workload.degree_four(AGENTS)).replace({"algorithm.step": 0.02})
BEST_EFFORT = {"delivery": "best-effort"}
CRASH = {"round": 50, "action": "crash", "agent": "2"}
SPLIT = {"round": 50, "action": "partition", "groups": [["0", "1", "2"]]}
EMULATED = {
    "30% loss": ({"loss": 0.3}, []),
    "50% loss in bursts of 10": ({"loss": 0.5, "burst": 10}, []),
    "delay, jitter, copies, reordering": (
        {"delay_ms": 1, "jitter_ms": 1, "duplicate": 0.2, "reorder": 0.1},
        [],
    ),
    "noise of 0.001": ({"noise": 0.001}, []),
    "crash": ({}, [CRASH]),
    "crash and restart": ({}, [CRASH, {"round": 300, "action": "restart", "agent": "2"}]),
    "partition": ({}, [SPLIT]),
    "partition, healed": ({}, [SPLIT, {"round": 300, "action": "heal"}]),
}


def outcome(result):
    """Each group of survivors is held to the optimum of its own costs."""
    Q, c = workload.quadratics(AGENTS)
    errors = []
    for group in result.components or [[id for id in IDS if id not in result.missing]]:
        rows = list(map(int, group))
        optimum = np.linalg.solve(Q[rows].sum(axis=0), -c[rows].sum(axis=0))
        errors += [np.abs(result.agents[id].x - optimum).max() for id in group]
    return f"{result.status}, {max(errors):.0e}"


def struck(url, delivery, strike):
    """A run on six nodes, paced by a delay, with something done to it after round 50."""
    with contextlib.ExitStack() as stack:

        def boot(id):
            return stack.enter_context(
                started("node", "--id", id, "--broker", url, stderr=subprocess.DEVNULL)
            )

        nodes, striker = [boot(id) for id in IDS], []

        def watch(progress):
            if progress.round > 50 and not striker:
                striker.append(threading.Thread(target=strike, args=(nodes[2], lambda: boot("2"))))
                striker[0].start()

        links = delivery | {"delay_ms": 2, "gone_after_s": 2}
        result = flockopt.run(BASE.replace(links=links), fleet=True, broker=url, on_progress=watch)
        striker[0].join()
        return result


def kill(node, boot):
    node.kill()


def kill_and_restart(node, boot):
    node.kill()
    time.sleep(3)
    boot()


def freeze(node, boot):
    node.send_signal(signal.SIGSTOP)
    time.sleep(3)
    node.send_signal(signal.SIGCONT)


def kill_broker(node, boot):
    """`flockopt broker` starts it again, with nothing remembered."""
    (broker,) = [child for child in psutil.Process().children(recursive=True) if child.name() == "mosquitto"]
    broker.kill()


if __name__ == "__main__":
    print("| fault | reliable | best-effort |\n|---|---|---|")
    with mosquitto() as url:
        for fault, (links, events) in EMULATED.items():
            runs = [
                BASE.replace(links=links | delivery, events=events, tolerance=1e-12)
                for delivery in ({}, BEST_EFFORT)
            ]
            print(
                f"| {fault} |", *[f"{outcome(flockopt.run(run, broker=url))} |" for run in runs], flush=True
            )
        for strike in (kill, kill_and_restart, freeze, kill_broker):
            print(
                f"| {strike.__name__} |",
                *[f"{outcome(struck(url, each, strike))} |" for each in ({}, BEST_EFFORT)],
                flush=True,
            )
