"""A node's resident memory on the Wisconsin problem, over a long run and many short ones: [ROUNDS [RUNS]]."""

import contextlib
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from harness import mosquitto, started

import flockopt

EXAMPLES = Path(__file__).parents[1] / "examples"
ROUNDS, RUNS = (*map(int, sys.argv[1:]), *(100_000, 200)[len(sys.argv) - 1 :])

with tempfile.TemporaryDirectory() as folder, mosquitto() as url, contextlib.ExitStack() as stack:
    runpy.run_path(shutil.copy(EXAMPLES / "wisconsin_data.py", folder))
    pooled = flockopt.Experiment.from_file(shutil.copy(EXAMPLES / "wisconsin.toml", folder))
    header, *rows = Path(folder, "wisconsin.csv").read_text().splitlines()
    agents = [agent | {"data": f"{agent['id']}.csv"} for agent in pooled.keys["agents"]]
    nodes = []
    for index, agent in enumerate(agents):
        Path(folder, agent["data"]).write_text("\n".join([header, *rows[index::6]]))
        arguments = ("node", "--id", agent["id"], "--broker", url, "--folder", folder)
        nodes.append(psutil.Process(stack.enter_context(started(*arguments, stderr=subprocess.DEVNULL)).pid))
    experiment = pooled.replace({"problem.data": None}, agents=agents)

    def largest():
        return f"{max(node.memory_info().rss for node in nodes) / 1e6:.1f} MB"

    marks = [ROUNDS // 10, ROUNDS // 2, 9 * ROUNDS // 10]

    def watch(progress):
        if marks and progress.round >= marks[0]:
            print(f"round {marks.pop(0):,}: {largest()}", flush=True)

    assert (
        flockopt.run(experiment.replace(rounds=ROUNDS), fleet=True, broker=url, on_progress=watch).status
        == "completed"
    )
    for number in range(1, RUNS + 1):
        assert flockopt.run(experiment.replace(rounds=100), fleet=True, broker=url).status == "completed"
        if number in (1, RUNS // 2, RUNS):
            print(f"run {number}: {largest()}", flush=True)
