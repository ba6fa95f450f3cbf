"""Paper 1's district cooling (section V-B), which also serves for paper 3. Nothing in it is random."""

import functools

import numpy as np

from flockopt.arrays import Array
from flockopt.experiment.definition import Experiment
from flockopt.problems.builtin.district import read_constants, storage_matrix
from flockopt.reporting.papers.chart import Chart, Curve, Panel, level
from flockopt.reporting.papers.runs import RELATIVE_GAP, relative_gap, run, using
from flockopt.results.result import Result

_FIRST_HOUR, _CAPACITY, _COOLEST, _INITIAL = 20, 15.0, 24.0, 26.0
_HOURS = np.arange(24.0)
_HOUR_ENDS = np.arange(25.0)


def _experiment() -> Experiment:
    limits = {"capacity": _CAPACITY, "coolest_c": _COOLEST, "initial_c": _INITIAL}
    return Experiment(
        rounds=3000,
        problem={"kind": "district-cooling", **limits},
        network={"phases": [[[0, 1], [2, 3], [4, 5]], [[1, 2], [3, 4], [5, 0]]]},
        algorithm={"name": "heavy-ball", "momentum": 0.3, "step": {"scale": 1500, "power": 1, "offset": 100}},
    )


@functools.cache
def _solution() -> Result:
    return run(_experiment())


def _day(title: str, y_label: str, curves: list[Curve]) -> Panel:
    ticks = {float(hour): f"{(_FIRST_HOUR + hour) % 24}:00" for hour in range(0, 25, 4)}
    return Panel(title, y_label, curves, f"the day from {_FIRST_HOUR}:00", log="", x_ticks=ticks)


def _known(values: Array | None) -> Array:
    assert values is not None
    return values


def weather(seed: int) -> Chart:
    """District cooling: the day's prices and outdoor temperature, which are invented."""
    constants = read_constants()
    price = Curve("price", _HOURS, constants["price"], "hourly")
    outdoors = Curve("outdoors", _HOURS, constants["outdoor_c"], "hourly")
    return Chart([_day("electricity", "price per kWh", [price]), _day("outdoors", "°C", [outdoors])])


def temperatures(seed: int) -> Chart:
    """District cooling: the indoor temperatures that heavy-ball finds, at the end of each hour."""
    warmest = read_constants()["theta_max"]
    panels = []
    for i, agent in enumerate(_solution().agents.values()):
        curves = [
            Curve("indoors", _HOUR_ENDS, np.r_[_INITIAL, _known(agent.private)], "points"),
            Curve("comfort limit: upper", _HOUR_ENDS[1:], warmest[i], "guide"),
            level("comfort limit: lower", _HOUR_ENDS, _COOLEST),
        ]
        panels.append(_day(f"building {i + 1}", "°C", curves))
    return Chart(panels, shared_legend=True)


def storage(seed: int) -> Chart:
    """District cooling: the shared store, as building 1 plans it with heavy-ball."""
    result = _solution()
    plan = _known(result.agents["0"].x)
    stored = Curve("stored", _HOUR_ENDS, np.r_[0.0, storage_matrix(read_constants()) @ plan], "points")
    draws = [
        Curve(f"building {i}", _HOURS, hourly, "hourly")
        for i, hourly in enumerate(plan.reshape(-1, len(_HOURS)), 1)
    ]
    cost = f"the day costs {result.objective:.6f}; the optimum is {result.optimum:.6f}"
    return Chart(
        [
            _day(cost, "energy in the store (kWh)", [stored, level("capacity", _HOUR_ENDS, _CAPACITY)]),
            _day("below zero, a building fills the store", "draw from the store (kW)", draws),
        ],
        shared_legend=True,
    )


def proximal(seed: int) -> Chart:
    """Proximal minimisation and heavy-ball on district cooling."""
    step = {"scale": 100, "power": 1, "offset": 10}
    results = {
        "proximal-minimization, α = 100/(k+10)": run(
            using(_experiment(), "proximal-minimization", momentum=0, step=step).replace(rounds=300)
        ),
        "heavy-ball, α = 1500/(k+100), β = 0.3": _solution(),
    }
    gaps = [relative_gap(label, result) for label, result in results.items()]
    disagreements = [
        Curve(label, result.metrics["round"], result.metrics["consensus_error"])
        for label, result in results.items()
    ]
    panels = [
        Panel("cost", RELATIVE_GAP, gaps, log="xy"),
        Panel("disagreement", "largest difference from the mean", disagreements, log="xy"),
    ]
    return Chart(panels, shared_legend=True)
