"""Paper 1's model, with invented constants, in eight slots of three hours from 20:00.

x is a building's balance in the store after each slot, and then its temperatures. A slot keeps its place
in x as the horizon rolls round the clock, so each step begins near its answer.
"""

from pathlib import Path

import numpy as np

import flockopt

FORECAST = np.array([30, 27.2, 26.1, 27.2, 30, 32.8, 33.9, 32.8])
PRICE, WARMEST = [0.11, 0.06, 0.06, 0.06, 0.11, 0.18, 0.18, 0.11], [27, 27, 27, 27, 25, 25, 25, 27]
AIR, WALLS = [0.5, 0.6, 0.55, 0.7, 0.5, 0.65], [1.0, 0.87, 1.13, 0.8, 1.07, 0.93]
CHILLERS = [(1.5e-4, 0.033), (0.7e-4, 0.023), (0.4e-4, 0.017)] * 2
EACH, KEPT = np.eye(8), 0.94


def model(i, now, outdoor, stored=0.0, indoor=26.0):
    """The cooling needed and that drawn from the store, each as A and b of A x + b; and the bill."""
    before = np.roll(EACH, 1, axis=0) * (1 - EACH[:, [now]])
    needed = np.c_[0 * EACH, AIR[i] * (before - EACH) - EACH / WALLS[i]]
    load = outdoor / WALLS[i] + AIR[i] * indoor * EACH[now]
    drawn, carried = np.c_[KEPT * before - EACH, 0 * EACH], KEPT * stored * EACH[now]
    chiller = dict(zip(("quartic", "quadratic"), CHILLERS[i], strict=True))
    bill = {"kind": "quartic", "A": needed - drawn, "b": carried - load, "weight": PRICE} | chiller
    return (needed, load), (drawn, carried), bill


def building(agent):
    now = agent.step % 8
    outdoor = FORECAST + agent.inputs["outdoor_c"] - FORECAST[now]  # It stays as wrong as it is now.
    state = () if agent.last is None else agent.last.reshape(2, 8)[:, now - 1]
    (needed, load), (drawn, carried), bill = model(agent.index, now, outdoor, *state)
    limits = flockopt.Polyhedron(np.r_[-needed, drawn, -drawn], np.r_[load, 6 - carried, 6 + carried])
    comfort = flockopt.Box(np.repeat([-np.inf, 24], 8), np.r_[np.full(8, np.inf), WARMEST])
    store = np.eye(8, 16)
    return flockopt.Agent(
        bill, [limits, comfort], np.repeat([0, 25], 8), uses={"full": store, "empty": store}
    )


def true_cost(plans, outdoor):
    """The chillers make up whatever the weather adds to these plans."""
    bills = [flockopt.Agent(model(i, 0, outdoor)[2]).costs[0] for i in range(len(plans))]
    return sum(float(bill.value(plan)) for bill, plan in zip(bills, plans, strict=True))


if __name__ == "__main__":
    steps = flockopt.simulate(Path(__file__).with_name("cooling.toml")).steps
    weather = steps.inputs["0"]["outdoor_c"]
    rolling = [np.r_[x.diagonal(), x.diagonal(8)] for x in steps.x.values()]
    print(f"day-ahead plan:  {true_cost([x[0] for x in steps.x.values()], weather):.3f}")
    print(f"rolling horizon: {true_cost(rolling, weather):.3f}")
