"""The simulated network: each round's weights, and which states arrive, by chance or by a record."""

import bisect
from collections import defaultdict

import numpy as np

from flockopt.algorithms.base import Mix
from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.iteration import Iteration
from flockopt.arrays import Array, Indices, Mask
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.protocol.emulation import undelivered
from flockopt.protocol.messages import HEADER_BYTES
from flockopt.results.link_record import LinkRecord
from flockopt.simulation.mixing import BatchMixer
from flockopt_topologies.basics import locate
from flockopt_topologies.faults import Faults

_STATE_OVERHEAD = HEADER_BYTES // 2
"""A message's header without its topic, which the MQTT engine does not count either."""


class SimulatedNetwork:
    def __init__(
        self,
        resolved: ResolvedExperiment,
        record: LinkRecord,
        counts: dict[str, int],
        replay: LinkRecord | None,
    ) -> None:
        self._network, self._rules, self._outages = resolved.network, resolved.rules, resolved.outages
        self._record, self._counts, self._replay = record, counts, replay
        self._faults = (
            None
            if resolved.quality.perfect
            else Faults(resolved.network.arcs, resolved.quality, resolved.table.seed)
        )
        self._resets, self._restarts = self._planned(replay)
        resettable = np.unique(np.array([arc for arcs in self._resets.values() for arc in arcs], np.int64))
        self._mixer = BatchMixer(
            resolved.network, resolved.algorithm.conserved, resolved.rules.compensation, resettable
        )
        self._reset_times = sorted(self._resets)
        self._changes = self._outages.moments
        self._stretch, self._alive, self._absent = -1, np.ones(0), np.zeros(resolved.network.count, bool)
        self._block: list[Array] = []
        self._block_start = 0
        self._weights: Array = np.zeros(0)
        self._scheduled, self._messages = np.zeros(0, bool), 0
        self._idle: Mask | None = None
        self._skips = np.array(replay.skips if replay else [], np.int64).reshape(-1, 3)
        if replay:
            record.skips, record.joins, record.resets = replay.skips, replay.joins, replay.resets

    def begin_round(self, k: int, iteration: Iteration) -> Mask | None:
        """Apply the round's events. Returns the agents that sit it out, if any do."""
        weights = self._scheduled_weights(k)
        if self._outages or self._replay:
            self._apply_resets(k * PHASES)
            if k in self._restarts:
                reborn = np.isin(np.arange(self._network.count), self._restarts[k])
                self._mixer.forget_debts(reborn)
                iteration.restart(reborn)
            if (stretch := bisect.bisect(self._changes, k)) != self._stretch:
                self._stretch = stretch
                self._alive = np.tile(~self._outages.down(self._network.edges, k, k + 1)[0], 2)
                self._absent = np.isin(np.arange(self._network.count), list(self._outages.absent(k)))
            weights = weights * self._alive
            idle = self._absent.copy()
            idle[self._skips[(self._skips[:, 1] <= k) & (k < self._skips[:, 2]), 0]] = True
            self._idle = idle if idle.any() else None
        if weights is not self._weights:
            self._weights, self._scheduled = weights, weights > 0
            self._messages = int(np.count_nonzero(self._scheduled))
        return self._idle

    def own_weight(self) -> Array:
        return self._mixer.matrix.own_weight(self._weights)

    def exchange(self, number: int, arrays: Mix) -> list[Array]:
        values = sum([array.size for array in arrays.values()]) // self._network.count
        used, sent = None, self._messages
        if self._replay:
            self._apply_resets(number)
            used = self._scheduled.copy()
            used[self._replay.missed(number, number + 1)[1]] = False
            self._note_missed(number, self._scheduled & ~used)
            if self._idle is not None:
                used &= ~self._idle[self._network.arcs].any(axis=1)
        elif self._faults:
            lost = undelivered(self._faults, number, values, self._rules) & self._scheduled
            if self._rules.reliable:
                sent += (resent := int(np.count_nonzero(lost)))
                self._counts["lost"] += resent
                self._counts["resent"] += resent
            else:
                used = self._scheduled & ~lost
                self._note_missed(number, lost)
        self._counts["sent"] += sent
        self._counts["bytes"] += sent * (8 * values + _STATE_OVERHEAD)
        noise = self._faults.noise(number, values) if self._faults and self._faults.noisy else None
        return self._mixer.mix(number % PHASES, arrays, self._weights, used, noise)

    def _note_missed(self, number: int, missed: Mask) -> None:
        arcs = np.flatnonzero(missed)
        self._counts["lost"] += len(arcs)
        self._record.miss(number, arcs)

    def _scheduled_weights(self, k: int) -> Array:
        period = self._network.schedule.period
        repeats = period is not None and period * len(self._network.arcs) <= 4_000_000
        if repeats and period:
            k %= period
        if not 0 <= k - self._block_start < len(self._block):
            self._block_start = k
            self._block = list(
                self._network.arc_weights(k, k + (period if repeats and period else self._network.block))
            )
        return self._block[k - self._block_start]

    def _apply_resets(self, exchange: int) -> None:
        while self._reset_times and self._reset_times[0] <= exchange:
            self._mixer.reset(np.unique(self._resets[self._reset_times.pop(0)]))

    def _planned(self, replay: LinkRecord | None) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        """The arcs to reset by exchange, and the agents to restart by round."""
        edges: Indices = self._network.edges
        resets: dict[int, list[int]] = defaultdict(list)
        restarts: dict[int, list[int]] = defaultdict(list)
        cuts = [cut for cut in self._outages.cuts if cut.reset]
        for cut, link in zip(cuts, locate(edges, [cut[:2] for cut in cuts]).tolist(), strict=True):
            resets[cut.start * PHASES] += [link, link + len(edges)]
        for crash in self._outages.crashes:
            for k in {crash.start, crash.stop}:
                restarts[k].append(crash.agent)
        for exchange, arc in replay.resets if replay else ():
            resets[exchange].append(arc)
        for agent, k in replay.joins if replay else ():
            resets[k * PHASES] += np.flatnonzero(self._network.arcs[:, 1] == agent).tolist()
            restarts[k].append(agent)
        return resets, restarts
