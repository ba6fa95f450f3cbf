"""Assembles the agents' journal entries into the snapshots and the link record that the recorder takes."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.iteration import Sample
from flockopt.arrays import Indices, Mask
from flockopt.protocol.sampling import next_sample
from flockopt.results.metrics import Snapshot
from flockopt.results.recorder import Recorder
from flockopt.runtime.messages import Entry
from flockopt.runtime.operator import stacking
from flockopt_broker import codec
from flockopt_topologies.basics import locate_arcs


@dataclass(frozen=True)
class _Sampled:
    sample: Sample
    linked: list[int]
    seconds: float
    bytes: int
    after_gap: bool
    """Whether samples before this one may be missing from the journal."""
    tally: tuple[float, ...] | None


@dataclass
class _Stream:
    """One agent's samples: those not yet used, and the last that was."""

    pending: deque[_Sampled] = field(default_factory=deque)
    held: _Sampled | None = None
    latest: int = -1
    joined: int | None = None
    earlier_bytes: int = 0
    whole: bool = True
    """False from a gap in its journal until the next sample."""

    def lacks(self, k: int) -> bool:
        """Whether its sample of round k fell into a gap, so that the one held cannot stand for it."""
        at_hand = self.held is not None and self.held.sample.round == k
        return not at_hand and bool(self.pending) and self.pending[0].after_gap


class Collector:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._spec = recorder, recorder.spec
        self._streams = [_Stream() for _ in self._spec.ids]
        self._due = 0
        self.too_late: set[int] = set()
        """Agents that came back only after the last round."""
        self.complete = False

    def read(self, payload: bytes, agents: list[int]) -> None:
        """An entry from the node of these agents."""
        if (entry := codec.decode(payload, Entry)).agent in agents:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        agent, record = entry.agent, self._recorder.links
        stream = self._streams[agent]
        if entry.joined is not None and entry.joined != stream.joined:
            stream.joined = entry.joined
            if stream.joined < self._spec.rounds:
                record.joins.append((agent, stream.joined))
            elif stream.latest < self._spec.rounds:
                self.too_late.add(agent)
        self._note_links(entry, since=stream.latest)
        if entry.sample is not None and agent not in self.too_late:
            stacking.check(sample := entry.sample, self._spec.coupling)
            if sample.round > stream.latest:
                stream.latest = sample.round
                sent = stream.earlier_bytes + (entry.bytes or 0)
                linked, seconds = entry.linked or [], entry.seconds or 0.0
                stream.pending.append(_Sampled(sample, linked, seconds, sent, not stream.whole, entry.tally))
                stream.whole = True
            elif sample.round < stream.latest:
                record.truncate(stream.latest)  # It has begun again, so no one record tells the whole run.

    def note_gap(self, agent: int) -> None:
        self._streams[agent].whole = False
        self._recorder.links.truncate(max(0, self._streams[agent].latest))

    def note_restart(self, agent: int) -> None:
        stream = self._streams[agent]
        last = stream.pending[-1] if stream.pending else stream.held
        stream.earlier_bytes = last.bytes if last else 0

    def advance(self, gone: set[int]) -> None:
        """Record each sampled round that all agents but the gone ones have passed."""
        gone = gone | self.too_late
        while not self.complete:
            k = self._due
            if any(stream.latest < k and agent not in gone for agent, stream in enumerate(self._streams)):
                return
            for stream in self._streams:
                while stream.pending and stream.pending[0].sample.round <= k:
                    stream.held = stream.pending.popleft()
            unheard = (agent for agent, s in enumerate(self._streams) if s.held is None or s.latest < k)
            present = self._spec.present(k, unheard)
            if not present.any() and all(stream.latest < k for stream in self._streams):
                return
            lacking = [agent for agent, stream in enumerate(self._streams) if stream.lacks(k)]
            if present.any() and not (lacking and self._spec.present(k)[lacking].any()):
                # An agent whose samples died with it, but which came back, is still part of the problem.
                returning = any(s.held is None and s.latest > k for s in self._streams)
                self._recorder.add(self._snapshot(k, present), may_settle=not returning)
            self.complete = self._recorder.settled or k == self._spec.rounds
            self._due = next_sample(k, self._spec.rounds, self._spec.sample_every)

    def links_left(self) -> Indices:
        """The links that both ends still counted on at their last samples."""
        linked = [set(stream.held.linked) if stream.held else set() for stream in self._streams]
        edges, last = self._spec.network.edges, self._recorder.last
        for agent in last.counted_on if last else ():
            linked[agent] = set(range(len(linked)))
        return edges.compress([j in linked[i] and i in linked[j] for i, j in edges.tolist()], axis=0)

    def _note_links(self, entry: Entry, since: int) -> None:
        """Only from round `since` on: agents that have all restarted run the earlier ones a second time."""
        agent, record = entry.agent, self._recorder.links
        if entry.missed is not None:
            missed = entry.missed[entry.missed[:, 0] >= since * PHASES]
            record.miss(missed[:, 0], self._arcs(missed[:, 1], agent))
        for rows, listed in ((entry.resets, record.resets), (entry.reopened, record.reopened)):
            if rows is not None:
                listed += zip(rows[:, 0].tolist(), self._arcs(rows[:, 1], agent).tolist(), strict=True)
        if entry.skips is not None:
            record.skips += [
                (agent, max(start, since), stop) for start, stop in entry.skips.tolist() if stop > since
            ]

    def _snapshot(self, k: int, present: Mask) -> Snapshot:
        held = {agent: stream.held for agent, stream in enumerate(self._streams) if stream.held}
        problem = self._recorder.evaluator.problem
        sizes = np.zeros(len(present), np.int64)
        sizes[list(held)] = [entry.sample.x.shape[1] for entry in held.values()]
        width = problem.width if problem else int(sizes.max())
        here, samples = np.flatnonzero(present).tolist(), {i: entry.sample for i, entry in held.items()}
        sample = stacking.stack(k, samples, here, len(present), width)
        silent = set(np.flatnonzero(self._spec.present(k) & ~present).tolist())
        counted_on = frozenset(silent.intersection(peer for agent in here for peer in held[agent].linked))
        before = self._recorder.last.seconds if self._recorder.last else 0.0
        seconds = max(before, *(entry.seconds for entry in held.values()))
        sent = sum(entry.bytes for entry in held.values())
        tallies = [entry.tally for agent, entry in held.items() if present[agent] and entry.tally]
        return Snapshot(
            sample, present, sizes, seconds, sent, counted_on, tallies=np.array(tallies) if tallies else None
        )

    def _arcs(self, senders: Indices, receiver: int) -> Indices:
        arcs = locate_arcs(self._spec.network.edges, senders, receiver)
        if (arcs < 0).any():
            raise ValueError("not a link")
        return arcs
