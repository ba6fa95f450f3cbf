"""The largest αL that is safe for push-pull on a network, found by trying steps on quadratic costs.

No short formula gives it: it is about 15 / N³ on a one-way ring, about 1 / N around a hub, and near 1 on a
two-way ring. The trial loses no message, as loss only raises it. It has no units.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt_topologies.basics import canonical
from flockopt_topologies.connectivity import mixing
from flockopt_topologies.draws import Purpose, streams, uniform
from flockopt_topologies.network import Network
from flockopt_topologies.outages import Outages
from flockopt_topologies.schedules import Schedule

_MARGIN = 0.5
_STEPS = 1.6 * 0.5 ** (np.arange(48).reshape(-1, 6) / 2)
"""Each row is tried at once."""
_LEAST_ROUNDS, _MOST_ROUNDS, _MOST_LINK_ROUNDS = 200, 2000, 20_000_000
_MOST_OUTAGES = 3


def push_pull_limit(network: Network, outages: Outages, mixing_rate: float) -> float:
    return _MARGIN * (_limit(network, outages, mixing_rate) if len(network.edges) else float(_STEPS[0, 0]))


def _limit(network: Network, outages: Outages, mixing_rate: float) -> float:
    from scipy.sparse.csgraph import shortest_path

    period = network.schedule.period
    mixing_time = max(1 / max(1 - mixing_rate, 1e-12), period or 1)
    affordable = min(_MOST_ROUNDS, max(40, _MOST_LINK_ROUNDS // len(network.arcs)))
    rounds = int(min(max(_LEAST_ROUNDS, 10 * mixing_time), affordable))
    limit = min(_largest_stable(network, arcs, rounds) for arcs in _stages(network, outages))
    if rounds >= 5 * mixing_time:
        return limit
    # Growth may be too slow to show, so also keep within the limit of a simpler network.
    if period != 1:
        links = canonical(network.arcs[network.carrying], directed=True)
        steady = Network(network.count, Schedule(links), directed=True)
        share = float(network.schedule.up(0, network.block).mean())
        return min(limit, _limit(steady, outages, mixing(steady).rate) * min(1.0, max(4 * share, 0.01)))
    forth, back = np.split(network.carrying, 2)
    if np.array_equal(forth, back):
        return limit
    hops = shortest_path(_adjacency(network, network.carrying), unweighted=True, indices=0)
    return min(limit, 15 / (1 + float(hops.max())) ** 3)


def _stages(network: Network, outages: Outages) -> Iterator[Mask]:
    """The arcs in use at the start, and after the first scripted outages that leave a problem to solve."""
    from scipy.sparse.csgraph import connected_components

    yield network.carrying
    for k in sorted({cut.start for cut in outages.cuts if cut.stop > cut.start})[:_MOST_OUTAGES]:
        left = network.carrying & ~np.tile(outages.down(network.edges, k, k + 1)[0], 2)
        group = connected_components(_adjacency(network, left), connection="strong")[1]
        if not np.ptp(group[network.arcs[left]], axis=1).any():
            yield left


def _largest_stable(network: Network, arcs: Mask, rounds: int) -> float:
    for steps in _STEPS:
        with np.errstate(all="ignore"):
            stable = _are_stable(network, arcs, steps, rounds)
        if stable[-1]:
            return float(steps[np.flatnonzero(~stable).max(initial=-1) + 1])
    return float(_STEPS[-1, -1])


def _are_stable(network: Network, arcs: Mask, steps: Array, rounds: int) -> Mask:
    """Each step gets three columns: all agents with curvature 1, and a random half and the other half."""
    count = network.count
    draws = uniform(
        streams(0, Purpose.NOISE, np.c_[np.arange(count), np.arange(count)])[:, None], np.arange(4)
    )
    curvature = np.tile(np.c_[np.ones(count), draws[:, 3] < 0.5, draws[:, 3] >= 0.5], len(steps))
    step, x = np.repeat(steps, 3), np.tile(2 * draws[:, :3] - 1, len(steps))
    share = 1 / (1 + np.bincount(network.arcs[network.carrying, 0], minlength=count)[:, None])
    y, peaks = curvature * x, np.zeros((4, len(step)))
    for k, (up, heard, told) in enumerate(_rounds(network, arcs, rounds)):
        v, part = x - step * y, share * y
        after = (v + up @ v) / (1 + heard)
        x, y = after, y - told * part + up @ part + curvature * (after - x)
        quarter = peaks[4 * k // rounds]
        np.maximum(quarter, np.abs(x).max(axis=0), out=quarter)
        if not quarter[-3:].max() < 100:
            return np.zeros(len(steps), bool)
    calm = (peaks[3] <= 1.001 * peaks[1] + 1e-12) & (peaks.max(axis=0) < 100)
    return np.asarray(calm.reshape(-1, 3).all(axis=1))


def _rounds(network: Network, arcs: Mask, rounds: int) -> Iterator[tuple[Any, Any, Any]]:
    """For each round: the matrix of who hears whom, and how many each agent hears and is heard by."""
    senders, receivers = network.arcs.T
    order = np.lexsort((senders, receivers))
    matrix = _adjacency(network, np.ones(len(arcs), bool)).T.tocsr().sorted_indices()
    period = network.schedule.period
    for start in range(0, rounds, network.block):
        stop = min(start + network.block, rounds)
        for k, weights in enumerate(network.arc_weights(start, stop), start):
            if not k or period != 1:
                up = ((weights > 0) & arcs).astype(float)
                matrix.data = up[order]
                heard, told = (np.bincount(ends, up, network.count)[:, None] for ends in (receivers, senders))
            yield matrix, heard, told


def _adjacency(network: Network, arcs: Mask) -> Any:
    from scipy.sparse import csr_array

    senders, receivers = network.arcs[arcs].T.astype(np.int32)
    return csr_array((np.ones(len(senders)), (senders, receivers)), shape=(network.count, network.count))
