"""Paper 1's district cooling: buildings with chillers share one cold store over a day.

The shared variables are each building's hourly draw from the store, building by building.
A building's private variables are its hourly indoor temperatures.
"""

import json
from pathlib import Path

import numpy as np
from pydantic import NonNegativeFloat

from flockopt.arrays import Array
from flockopt.data.tables import read_text
from flockopt.errors import InputError
from flockopt.problems.agent import Agent
from flockopt.problems.losses import Quartic
from flockopt.problems.sets import Box, Polyhedron
from flockopt.problems.vectors import common_size, numbers

BUNDLED = Path(__file__).with_name("district.json")
_HOURLY = ("outdoor_c", "price")
_PER_BUILDING = ("c_air", "R", "c2", "c1", "c0", "E_max")


def read_constants(path: Path = BUNDLED) -> dict[str, Array]:
    dimensions = dict.fromkeys(_HOURLY + _PER_BUILDING, 1) | {"retention": 0, "theta_max": 2}
    text = read_text(path)
    try:
        stored = json.loads(text)
        constants = {key: numbers(key, stored[key], count) for key, count in dimensions.items()}
        common_size(**{key: constants[key] for key in (*_HOURLY, "theta_max")})
        common_size(theta_max=constants["theta_max"].T, **{key: constants[key] for key in _PER_BUILDING})
    except KeyError as error:
        raise InputError(f"{path}: the key {error} is missing") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: {error}") from None
    if (
        (constants["R"] <= 0).any()
        or (constants["c1"] <= 0).any()
        or (constants["E_max"] < constants["c0"]).any()
    ):
        raise InputError(f"{path}: R and c1 must be positive, and E_max at least c0")
    return constants


def storage_matrix(constants: dict[str, Array]) -> Array:
    """Maps the shared variables to the energy in the store, which starts empty, after each hour."""
    buildings, hours = constants["theta_max"].shape
    age = np.subtract.outer(np.arange(hours), np.arange(hours))
    return -np.tile(np.tril(constants["retention"] ** np.abs(age)), buildings)


def district_cooling(
    data: Path = BUNDLED,
    capacity: NonNegativeFloat = 15.0,
    exchange_limit: NonNegativeFloat = 2.0,
    coolest_c: float = 24.0,
    initial_c: float = 26.0,
) -> list[Agent]:
    constants = read_constants(data)
    buildings, hours = constants["theta_max"].shape
    shared = buildings * hours
    stored = np.c_[storage_matrix(constants), np.zeros((hours, hours))]
    agents = []
    for i, (heat_capacity, resistance, c2, c1, c0, most) in enumerate(
        zip(*(constants[key] for key in _PER_BUILDING), strict=True)
    ):
        # The cooling that the building needs is demand·x + load; its chiller makes what is not drawn.
        thermal = heat_capacity * np.eye(hours, k=-1) - (heat_capacity + 1 / resistance) * np.eye(hours)
        demand = np.c_[np.zeros((hours, shared)), thermal]
        load = constants["outdoor_c"] / resistance + heat_capacity * initial_c * np.eye(hours)[0]
        made = demand - np.eye(hours, shared + hours, k=i * hours)
        # The limit on electricity, solved for the chiller's output.
        largest = np.sqrt(2 * (most - c0) / (c1 + np.sqrt(c1**2 + 4 * c2 * (most - c0))))
        limits = Polyhedron(
            np.r_[stored, -stored, -demand, made, -made],
            np.r_[np.full(hours, capacity), np.zeros(hours), load, largest - load, largest + load],
        )
        box = Box(
            np.r_[np.full(shared, -exchange_limit), np.full(hours, coolest_c)],
            np.r_[np.full(shared, exchange_limit), constants["theta_max"][i]],
        )
        cost = Quartic(made, -load, c2, c1, c0, constants["price"], largest)
        agents.append(
            Agent(cost, [box, limits], np.r_[np.zeros(shared), np.full(hours, initial_c)], private=hours)
        )
    return agents
