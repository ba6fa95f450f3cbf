"""What each link did in each round, for the dashboard and the report alike."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from flockopt.arrays import Indices
from flockopt.results.link_record import LinkRecord

OFF, UP, LOST, DOWN = range(4)
"""Not scheduled; carried; a state went unused; scheduled, but cut or to an absent agent."""


class Absence(NamedTuple):
    agent: int
    start: int
    stop: int


def absences(record: LinkRecord, gone: Collection[int], rounds: int) -> list[Absence]:
    """Scripted crashes and real departures. One that ended without a restart has no known length."""
    spans = [Absence(agent, start, min(stop, rounds)) for agent, start, stop in record.spec.outages.crashes]
    latest = dict(record.departures)
    for agent, k in record.departures:
        returns = [joined for who, joined in record.joins if who == agent and joined >= k]
        for_good = agent in gone and k == latest[agent]
        spans.append(Absence(agent, k, min(rounds, min(returns, default=rounds if for_good else k))))
    return [span for span in spans if span.start <= rounds]


def activity(record: LinkRecord, away: list[Absence], start: int, stop: int) -> Indices:
    """A row for each round from start to stop, a column for each link."""
    if not len(record.edges):
        return np.zeros((stop - start, 0), np.int64)
    down = record.down(start, stop)
    for agent, first, last in away:
        if first < stop and last > start:
            down[max(first - start, 0) : last - start, (record.edges == agent).any(axis=1)] = True
    scheduled = record.scheduled(start, stop)
    return np.where(record.carried(start, stop) & ~down, UP, np.where(down, DOWN, LOST)) * scheduled
