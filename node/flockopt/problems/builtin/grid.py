"""The DC model of a power grid: how the generators' output spreads over the lines."""

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.errors import InputError, listing
from flockopt_topologies.connectivity import components

_MOST_BUSES = 5000


def require_connected(buses: Array, ends: Indices, in_use: Indices) -> Indices:
    """The buses of the one island that has generators or loads. `buses` holds their numbers in the file."""
    islands = [np.array(group) for group in components(range(len(buses)), ends)]
    live = [island for island in islands if np.isin(island, in_use).any()]
    if len(live) > 1:
        raise InputError(
            f"the grid falls into {len(live)} islands that cannot exchange power; no branch in service joins "
            f"bus {listing(f'{number:g}' for number in buses[min(live, key=len)])} to the rest"
        )
    return np.sort(live[0])


def flow_factors(ends: Indices, susceptance: Array, load: Array, sources: Indices) -> Array:
    """The flow on each branch for a unit from each source bus, which the loads take in their proportions.

    With that convention the loads cause no flow of their own, so a line's use is its whole flow.
    """
    if (count := len(load)) > _MOST_BUSES:
        raise InputError(f"line_limits: {count:,} buses are over the limit of {_MOST_BUSES:,}")
    laplacian, (i, j) = np.zeros((count, count)), ends.T
    for rows, columns, sign in ((i, i, 1), (j, j, 1), (i, j, -1), (j, i, -1)):
        np.add.at(laplacian, (rows, columns), sign * susceptance)
    injections = (np.arange(count)[:, None] == sources) - (load / load.sum())[:, None]
    angles = np.zeros(injections.shape)
    try:
        angles[1:] = np.linalg.solve(laplacian[1:, 1:], injections[1:])
    except np.linalg.LinAlgError:
        raise InputError("the branches' reactances leave the flows undetermined") from None
    factors = susceptance[:, None] * (angles[i] - angles[j])
    return np.where(np.abs(factors) > 1e-12, factors, 0.0)
