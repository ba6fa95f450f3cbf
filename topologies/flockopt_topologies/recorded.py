"""Periodic schedules from a list of phases, a contact trace, or agents that move."""

import math
from collections.abc import Sequence

import numpy as np

from flockopt_topologies.basics import Indices, TopologyError, canonical, locate
from flockopt_topologies.draws import Purpose, streams, uniform
from flockopt_topologies.schedules import Periodic

MAX_LENGTH = 1_000_000


def from_phases(phases: Sequence[Sequence[Sequence[int]] | Indices], directed: bool = False) -> Periodic:
    """Round k has the links of phase k modulo the number of phases."""
    links = [canonical(phase, directed) for phase in phases]
    rounds = np.repeat(np.arange(len(links)), [len(phase) for phase in links])
    return _from_spans(np.concatenate(links), rounds, rounds + 1, len(links), directed)


def from_contacts(
    contacts: Sequence[tuple[float, float, int, int]], slot: float | None, directed: bool = False
) -> Periodic:
    """Cut (start, end, i, j) contacts into rounds of `slot`, by default the smallest gap between times."""
    table = np.array(contacts, float).reshape(-1, 4)
    times = table[:, :2] - table[:, 0].min()
    if slot is None:
        gaps = np.diff(np.unique(times))
        slot = float(gaps.min()) if len(gaps) else 1.0
    if times.max() / slot > MAX_LENGTH:
        raise TopologyError(f"slots of {slot:g} cut this trace into over {MAX_LENGTH:,} rounds: raise `slot`")
    # The margin keeps 0.3 / 0.1 in slot 3.
    first = np.floor(times[:, 0] / slot + 1e-6).astype(np.int64)
    stop = np.maximum(np.ceil(times[:, 1] / slot - 1e-6).astype(np.int64), first + 1)
    return _from_spans(table[:, 2:].astype(np.int64), first, stop, int(stop.max()), directed)


def from_motion(count: int, radius: float, speed: float, length: int, seed: int) -> Periodic:
    """Agents walk between random waypoints in the unit square, and link within `radius`."""
    from scipy.spatial import KDTree

    axes = [np.column_stack((np.arange(count), np.full(count, axis))) for axis in (0, 1)]
    stream = np.column_stack([streams(seed, Purpose.MOTION, pairs) for pairs in axes])
    legs = np.ones((count, 1), np.int64)
    position = uniform(stream, 0)
    phases = []
    for _ in range(length):
        phases.append(KDTree(position).query_pairs(radius, output_type="ndarray").astype(np.int64))
        heading = uniform(stream, legs) - position
        distance = np.linalg.norm(heading, axis=1, keepdims=True)
        position = position + heading * np.minimum(1.0, speed / np.maximum(distance, math.ulp(1.0)))
        legs += distance <= speed
    return from_phases(phases)


def _from_spans(pairs: Indices, first: Indices, stop: Indices, length: int, directed: bool) -> Periodic:
    edges = canonical(pairs, directed)
    spans = np.column_stack((locate(edges, pairs, directed), first, stop))
    spans = spans[np.lexsort((spans[:, 1], spans[:, 0]))]
    # Joining spans that meet keeps a long contact to one row.
    begins = np.ones(len(spans), bool)
    begins[1:] = (spans[1:, 0] != spans[:-1, 0]) | (spans[1:, 1] != spans[:-1, 2])
    joined = spans[begins]
    joined[:, 2] = spans[np.roll(begins, -1), 2]
    return Periodic(edges, joined, length)
