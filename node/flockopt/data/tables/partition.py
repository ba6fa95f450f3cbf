"""Deal the rows of one table to the agents.

Each device deals for itself, so the draws come from `random.Random.random`, the one stream that Python
promises never to change, and not from NumPy's `Generator` methods.
"""

import math
from collections.abc import Sequence
from random import Random
from typing import Literal

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.data.tables.dataset import Dataset
from flockopt.data.tables.names import counted, loose_id
from flockopt.errors import InputError, listing

_TARGET_BANDS = 4


def deal(
    dataset: Dataset,
    ids: Sequence[str],
    partition: Literal["blocks", "shuffled", "column", "dirichlet"],
    seed: int,
    concentration: float = 0.5,
) -> list[Indices]:
    """Each agent's row numbers, ascending. Every row goes to one agent, and every agent gets a row."""
    rows = len(dataset.labels)
    if not 0 < len(ids) <= rows:
        raise InputError(f"the data has {counted(rows, 'row')}, too few for {counted(len(ids), 'agent')}")
    match partition:
        case "blocks":
            shares = np.array_split(np.arange(rows, dtype=np.int64), len(ids))
        case "shuffled":
            shares = np.array_split(_shuffled(rows, Random(seed)), len(ids))
        case "column":
            shares = _by_group(dataset, ids)
        case "dirichlet":
            shares = _label_skewed(dataset, len(ids), concentration, Random(seed))
        case _:
            raise InputError(f"partition = {partition!r} must be blocks, shuffled, column or dirichlet")
    return [np.sort(share) for share in shares]


def hold_out(rows: int, share: float, seed: int, agent: int) -> tuple[Indices, Indices]:
    """Which of an agent's rows are fitted, and which are tested on. At least one is fitted."""
    order = _shuffled(rows, Random((agent + 1) << 32 | seed))
    count = min(rows - 1, max(1, round(share * rows)))
    return np.sort(order[count:]), np.sort(order[:count])


def _shuffled(count: int, draws: Random) -> Indices:
    keys = np.fromiter((draws.random() for _ in range(count)), np.float64, count)
    return np.argsort(keys, kind="stable").astype(np.int64)


def _by_group(dataset: Dataset, ids: Sequence[str]) -> list[Indices]:
    if dataset.groups is None:
        raise InputError('partition = "column" needs partition_by, the column that says whose each row is')
    names = dataset.group_names
    if len(names) != len(ids):
        raise InputError(
            f"the partition_by column has {counted(len(names), 'group')} ({listing(names)}) "
            f"for {counted(len(ids), 'agent')} ({listing(ids)}); each agent needs exactly one"
        )
    named = {loose_id(name): code for code, name in enumerate(names)}
    claimed = [named.pop(loose_id(agent), None) for agent in ids]
    taken = set(claimed)
    unclaimed = [code for code in range(len(names)) if code not in taken]
    # Sites 1..N for the default ids 0..N-1 overlap by accident, and are meant in order.
    if unclaimed and list(ids) == [str(count) for count in range(len(ids))]:
        claimed, unclaimed = [None] * len(ids), list(range(len(names)))
    rest = iter(unclaimed)
    codes = [next(rest) if code is None else code for code in claimed]
    order = np.argsort(dataset.groups, kind="stable").astype(np.int64)
    members = np.split(order, np.cumsum(np.bincount(dataset.groups))[:-1])
    return [members[code] for code in codes]


def _label_skewed(dataset: Dataset, agents: int, concentration: float, draws: Random) -> list[Indices]:
    """Split each class among the agents in proportions drawn from a symmetric Dirichlet distribution."""
    if not 1e-6 <= concentration <= 1e6:
        raise InputError(f"concentration = {concentration} must be between 1e-6 and 1e6")
    strata = _strata(dataset)
    order = _shuffled(len(strata), draws)
    pieces = []
    for stratum in np.unique(strata):
        members = order[strata[order] == stratum]
        ends = np.cumsum(_dirichlet(agents, concentration, draws)) * len(members)
        pieces.append(np.split(members, np.rint(ends[:-1]).astype(np.int64)))
    shares = [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
    for agent in range(agents):
        if len(shares[agent]) == 0:
            richest = max(range(agents), key=lambda other: len(shares[other]))
            shares[agent], shares[richest] = shares[richest][-1:], shares[richest][:-1]
    return shares


def _strata(dataset: Dataset) -> Indices:
    """The classes or, for a numeric target, its quartiles."""
    if dataset.classes:
        return dataset.labels.astype(np.int64)
    ranks = np.searchsorted(np.sort(dataset.labels), dataset.labels)
    return (ranks * _TARGET_BANDS // len(ranks)).astype(np.int64)


def _dirichlet(count: int, concentration: float, draws: Random) -> Array:
    logs = np.array([_log_gamma_draw(concentration, draws) for _ in range(count)])
    weights: Array = np.exp(logs - logs.max())
    return weights / float(weights.sum())


def _log_gamma_draw(shape: float, draws: Random) -> float:
    """Marsaglia and Tsang's method, in logarithms because small shapes underflow."""

    def log_uniform() -> float:
        return math.log(1 - draws.random())

    offset = shape + 2 / 3
    while True:
        normal = math.sqrt(-2 * log_uniform()) * math.cos(2 * math.pi * draws.random())
        cube = (1 + normal / math.sqrt(9 * offset)) ** 3
        if cube > 0 and log_uniform() < normal**2 / 2 + offset * (1 - cube + math.log(cube)):
            return math.log(offset * cube) + log_uniform() / shape
