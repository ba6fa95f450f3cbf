"""A small fleet whose run lasts until the test lets it end."""

from support.cases import error

PROBLEM = """import ctypes, pathlib, time
import flockopt

def make(agent, stall=None):
    here, calls = pathlib.Path(__file__).parent, [0]

    def gradient(x):
        calls[0] += 1
        if agent.id == "1" and calls[0] == 30 and stall:
            (here / "stalling").touch()
            exec(stall, {"ctypes": ctypes, "time": time})
        if not (here / "hurry").exists():
            time.sleep(0.05)
        return x - 4.0 * agent.index

    cost = flockopt.Function(lambda x: (x[0] - 4.0 * agent.index) ** 2 / 2, gradient, smoothness=1.0)
    return flockopt.Agent(cost, start=[0.0])
"""


def paced(lab, name="experiment.toml", rounds=1200, stall=None, **links):
    """Two agents whose optimum is 2. They take 20 rounds a second until `hurry`."""
    (lab.folder / "paced.py").write_text(PROBLEM)
    problem = {"kind": "python", "factory": "paced.py:make", "agents": 2, "options": {"stall": stall or ""}}
    algorithm = {"name": "gradient-tracking", "step": 0.2}
    return lab.experiment(
        name, problem=problem, algorithm=algorithm, rounds=rounds, links=links, reference=False
    )


def hurry(lab):
    (lab.folder / "hurry").touch()


def is_right(result):
    status = result["status"] if isinstance(result, dict) else result.status
    return status == "completed" and error(result, 2.0) < 1e-9


def fleet_run(lab, path, *more, out="out", via=None):
    return lab.flockopt("run", path, "--fleet", "--broker", (via or lab).url, "--out", out, "--json", *more)
