"""The simulated network: each round's weights, and which states arrive, by chance or by a record."""

from collections import defaultdict, deque
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from flockopt.algorithms.guard import Guard
from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.iteration import Iteration
from flockopt.algorithms.requests import Reply, Request, Send
from flockopt.arrays import Array, Indices, Mask
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.protocol.emulation import undelivered
from flockopt.protocol.messages import HEADER_BYTES
from flockopt.protocol.script import Action, Script
from flockopt.results.link_record import LinkRecord
from flockopt.simulation.compression import BatchCompressor
from flockopt.simulation.link_rows import BatchLinkRows
from flockopt.simulation.mixing import BatchMixer
from flockopt_topologies.basics import locate_arcs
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
        self._script = Script(resolved.outages, range(resolved.network.count))
        self._resets, self._restarts = self._planned(replay)
        resettable = np.unique(np.array([arc for arcs in self._resets.values() for arc in arcs], np.int64))
        self._mixer = BatchMixer(
            resolved.network, resolved.algorithm.conserved, resolved.rules.compensation, resettable
        )
        self.link_rows = BatchLinkRows(resolved.network, resolved.rules)
        self._compressor = resolved.rules.compression and BatchCompressor(
            resolved.network,
            self.link_rows,
            resolved.rules.compression,
            resolved.rules.reliable and not resolved.stepped,
        )
        self._reset_times = sorted(self._resets)
        self._closed = np.zeros(len(resolved.network.arcs), bool)
        """In a replay, the arcs whose receivers have given the link up, and so send nothing back."""
        self._closings = deque(replay.closings() if replay and resolved.algorithm.weights == "any" else ())
        self._alive = np.ones(len(resolved.network.arcs), bool)
        self._returns = np.zeros(resolved.network.count, np.int64)
        """The round in which each crashed agent comes back."""
        self._block: list[Array] = []
        self._block_start = 0
        self._weights: Array = np.zeros(0)
        self._scheduled, self._messages = np.zeros(0, bool), 0
        self._idle: Mask | None = None
        self._halvings = np.zeros(resolved.network.count, np.int64)
        self._uneven: Guard | None = None
        """The agents' guard, while their counts of halvings differ."""
        self._skips = np.array(replay.skips if replay else [], np.int64).reshape(-1, 3)
        if replay:
            record.skips, record.joins, record.resets = replay.skips, replay.joins, replay.resets
            record.reopened = replay.reopened

    def begin_round(self, k: int, iteration: Iteration) -> Mask | None:
        """Apply the round's events. Returns the agents that sit it out, if any do."""
        weights = self._scheduled_weights(k)
        if self._outages or self._replay:
            self._apply_resets(k * PHASES)
            if k in self._restarts:
                reborn = np.isin(np.arange(self._network.count), self._restarts[k])
                self._mixer.forget_debts(reborn)
                iteration.restart(reborn)
            self._follow_script(k)
            weights = weights * self._alive
            idle = self._returns > k
            idle[self._skips[(self._skips[:, 1] <= k) & (k < self._skips[:, 2]), 0]] = True
            self._idle = idle if idle.any() else None
        if weights is not self._weights:
            self._weights, self._scheduled = weights, weights > 0
            self._messages = int(np.count_nonzero(self._scheduled))
        if (guard := iteration.guard) and guard.has_halved and guard.halvings is not self._halvings:
            self._mixer.forget_flows(halved := guard.halvings != self._halvings)
            if self._compressor:
                self._compressor.forget(halved[self._network.arcs[:, 1]])
            self._halvings, self._uneven = guard.halvings, guard if np.ptp(guard.halvings) else None
        return self._idle

    def begun_in(self, k: int) -> Indices | None:
        """In a replay, if some agents have skipped ahead to round k: the round that each had begun."""
        if not len(self._skips) or k not in self._skips[:, 2]:
            return None
        begun = np.full(self._network.count, k)
        agents, starts, stops = self._skips.T
        while (leading := (stops == begun[agents]) & (starts < stops)).any():
            begun[agents[leading]] = starts[leading]
        return begun

    def forget_flows(self) -> None:
        """All agents have begun the method again."""
        self._mixer.forget_flows(np.ones(self._network.count, bool))
        if self._compressor:
            self._compressor.forget(np.ones(len(self._network.arcs), bool))

    def own_weight(self) -> Array:
        return self._mixer.matrix.own_weight(self._weights)

    def answer(self, k: int, exchanges: Generator[Request, Any, None]) -> None:
        """Carry out the exchanges that round k asks for."""
        reply: Reply | None = None
        try:
            for number in range(k * PHASES, (k + 1) * PHASES + 1):
                reply = self.exchange(number, exchanges.send(reply))
        except StopIteration:
            pass

    def exchange(self, number: int, request: Request) -> Reply:
        sizes: Indices | int
        if isinstance(request, Send):
            values, sizes = self.link_rows.sizes(request)
        else:
            values = sizes = sum([array.size for array in request.values()]) // self._network.count
        if self._replay:
            self._apply_resets(number)
        if self._compressor:
            used = self._deliver(number, *self._compressor.pack(number, request, self._scheduled))
        else:
            used = self._deliver(number, 8 * sizes, 8 * sizes + _STATE_OVERHEAD)
        weights = self._weights
        if self._uneven:
            unlike = self._unlike(self._uneven, self._scheduled if used is None else used)
            used, weights = (self._scheduled if used is None else used) & ~unlike, weights * ~unlike
        noise = self._faults.noise(number, values) if self._faults and self._faults.noisy else None
        if self._compressor:
            noise = self._compressor.errors(self._scheduled if used is None else used, noise)
        if isinstance(request, Send):
            got = self.link_rows.send(request, self._scheduled if used is None else used, noise, self._idle)
            got.sent = self._sent(number)
            return got
        return self._mixer.mix(number % PHASES, request, weights, used, noise)

    def _deliver(
        self, number: int, bodies: Indices | int, sizes: Indices | int, references: Indices | None = None
    ) -> Mask | None:
        """Count the exchange's messages. Returns the arcs that are used, unless all scheduled ones are.

        `bodies` are the bytes of their values, and `sizes` those with their headers.
        """
        used = None
        self._count_sent(self._scheduled, self._messages, sizes)
        if self._replay:
            used = self._scheduled.copy()
            used[self._replay.missed(number, number + 1)[1]] = False
            self._note_missed(number, self._scheduled & ~used)
            if self._idle is not None:
                used &= ~self._idle[self._network.arcs].any(axis=1)
        elif self._faults:
            lost = undelivered(self._faults, number, bodies, self._rules, references) & self._scheduled
            if self._rules.reliable:
                self._count_sent(lost, resent := int(np.count_nonzero(lost)), sizes)
                self._counts["lost"] += resent
                self._counts["resent"] += resent
            else:
                used = self._scheduled & ~lost
                self._note_missed(number, lost)
        return used

    def _sent(self, number: int) -> Mask:
        while self._closings and self._closings[0][0] <= number:
            _, reopened, arc = self._closings.popleft()
            self._closed[arc] = not reopened
        return self.link_rows.by_row(np.roll(self._scheduled, len(self._scheduled) // 2) & ~self._closed)

    def _unlike(self, guard: Guard, arrived: Mask) -> Mask:
        """The states that arrive with another count of halvings, which is all that their receivers take."""
        senders, receivers = self._network.arcs.T
        unlike: Mask = arrived & (self._halvings[senders] != self._halvings[receivers])
        heard = np.zeros_like(self._halvings)
        np.maximum.at(heard, receivers[unlike], self._halvings[senders[unlike]])
        guard.hear(heard)
        return unlike

    def _count_sent(self, arcs: Mask, messages: int, sizes: Indices | int) -> None:
        self._counts["sent"] += messages
        self._counts["bytes"] += messages * sizes if isinstance(sizes, int) else int(sizes[arcs].sum())

    def _follow_script(self, k: int) -> None:
        steps = list(iter(lambda: self._script.pop(k), None))
        for step in steps:
            if step.action == Action.CRASH:
                self._returns[step.agent] = step.subject
        if steps:
            self._alive[:] = True
            self._alive[self._arcs(list(self._script.cuts))] = False

    def _arcs(self, pairs: Sequence[tuple[int, int]]) -> Indices:
        """The arc into each (agent, neighbour)."""
        agents, neighbours = np.array(pairs, np.int64).reshape(-1, 2).T
        return locate_arcs(self._network.edges, neighbours, agents)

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
            arcs = np.unique(self._resets[self._reset_times.pop(0)])
            self._mixer.reset(arcs)
            self.link_rows.start_afresh(arcs)
            if self._compressor:
                self._compressor.forget(arcs)

    def _planned(self, replay: LinkRecord | None) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        """The arcs to reset by exchange, and the agents to restart by round."""
        resets: dict[int, list[int]] = defaultdict(list)
        restarts: dict[int, list[int]] = defaultdict(list)
        given_up = [step for step in self._script.steps if step.action == Action.RESET]
        for step, arc in zip(given_up, self._arcs([step[2:] for step in given_up]).tolist(), strict=True):
            resets[step.round * PHASES].append(arc)
        for step in self._script.steps:
            if step.action == Action.CRASH:
                for k in {step.round, step.subject}:
                    restarts[k].append(step.agent)
        for exchange, arc in replay.resets if replay else ():
            resets[exchange].append(arc)
        for agent, k in replay.joins if replay else ():
            resets[k * PHASES] += np.flatnonzero(self._network.arcs[:, 1] == agent).tolist()
            restarts[k].append(agent)
        return resets, restarts
