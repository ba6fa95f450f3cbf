"""Cars that charge behind one feeder: an agent for each car, and its power in each slot as x."""

from pathlib import Path

import numpy as np

from flockopt.arrays import Array
from flockopt.data.named_columns import read_columns
from flockopt.errors import InputError
from flockopt.problems.agent import Agent
from flockopt.problems.costs import Linear, SquaredL2
from flockopt.problems.resources import Resource
from flockopt.problems.sets import Affine, Box

_CARS, _SLOTS, _KW_FOR_EACH_CAR = 20, 24, 2.0
_MOST_CELLS = 100_000_000


def charging(
    agents: int | None = None,
    data: Path | None = None,
    prices: Path | None = None,
    slots: int | None = None,
    slot_hours: float | None = None,
    limit: float | list[float] | None = None,
    wear: float = 0.001,
    seed: int = 0,
) -> list[Agent]:
    """`data` is a table of cars and `prices` one of slots; the seed stands in for either."""
    for key, value in (("agents", agents), ("slots", slots), ("slot_hours", slot_hours)):
        if value is not None and value <= 0:
            raise InputError(f"{key}: must be greater than 0, not {value}")
    if wear < 0:
        raise InputError(f"wear: must not be negative, and is {wear:g}")
    random = np.random.RandomState(seed)
    cars = None if data is None else np.array(read_columns(data, "arrive", "leave", "energy", "power")).T
    tariff = None if prices is None else _read_tariff(prices)
    if cars is not None and agents not in (None, len(cars)):
        raise InputError(f"there are {agents} agents, but {data} has {len(cars)} cars")
    if tariff is not None and slots not in (None, len(tariff)):
        raise InputError(f"slots: is {slots}, but {prices} has {len(tariff)}")
    count = (agents or _CARS) if cars is None else len(cars)
    slots = (slots or _SLOTS) if tariff is None else len(tariff)
    if count * slots**2 > _MOST_CELLS:
        raise InputError(f"{count:,} cars over {slots:,} slots would take too much memory")
    hours = slot_hours or 24 / slots
    tariff = _drawn_tariff(random, slots) if tariff is None else tariff
    if limit is None and cars is not None:
        raise InputError("limit: is missing: give the feeder's limit, as a number or one for each slot")
    cars = _drawn_cars(random, count, slots, hours) if cars is None else cars
    limits = np.array(max(_KW_FOR_EACH_CAR * count, 11.0) if limit is None else limit, float)
    if limits.ndim and len(limits) != slots:
        raise InputError(f"limit: lists {len(limits)} values, but there are {slots} slots")
    feeder = [Resource("feeder", "at_most", tuple(np.broadcast_to(limits, slots).tolist()))]
    return [
        _car(f"{data}: car {number}", car, tariff, hours, wear).sharing(feeder)
        for number, car in enumerate(cars, 1)
    ]


def _car(where: str, car: Array, tariff: Array, hours: float, wear: float) -> Agent:
    (arrive, leave, energy, power), slots = car, len(tariff)
    if not 0 <= arrive < leave <= slots:
        raise InputError(
            f"{where}: needs 0 ≤ arrive < leave ≤ {slots}, counted in slots, and has {arrive:g} and {leave:g}"
        )
    if not 0 <= energy <= (reach := power * hours * (leave - arrive)) * (1 + 1e-12):
        raise InputError(
            f"{where}: its energy must be from 0 to the {reach:g} that its stay allows, not {energy:g}"
        )
    edges = np.arange(slots + 1.0).clip(arrive, leave)
    most = power * np.diff(edges)
    return Agent(
        [Linear(hours * tariff), SquaredL2(2 * hours * wear)],
        [Box(0.0, most), Affine(np.full((1, slots), hours), [min(energy, hours * most.sum())])],
        most * (energy / reach if reach else 0.0),
        uses={"feeder": np.eye(slots)},
    )


def _read_tariff(path: Path) -> Array:
    numbers, tariff = read_columns(path, "slot", "price")
    if (wrong := numbers != np.arange(len(numbers))).any():
        raise InputError(
            f"{path}: the slots must count up from 0, but slot {wrong.argmax()} is {numbers[wrong][0]:g}"
        )
    return tariff


def _drawn_tariff(random: np.random.RandomState, slots: int) -> Array:
    """From noon to noon: dear in the evening, and cheap at night."""
    day = (np.arange(slots) + 0.5) / slots
    return 0.2 + 0.1 * np.cos(2 * np.pi * (day - 0.15)) + 0.01 * random.standard_normal(slots)


def _drawn_cars(random: np.random.RandomState, count: int, slots: int, hours: float) -> Array:
    draws = random.uniform(size=(count, 4)).T
    arrive, leave = np.floor(slots * (0.1 + 0.3 * draws[0])), np.ceil(slots * (0.7 + 0.25 * draws[1]))
    power = np.array([3.7, 7.4, 11.0])[(3 * draws[2]).astype(int)]
    energy = np.minimum(5 + 25 * draws[3], 0.8 * power * (leave - arrive) * 24 / slots) * hours * slots / 24
    return np.column_stack((arrive, leave, energy, power))
