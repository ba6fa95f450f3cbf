"""The operator during the rounds. It only watches: no round waits for it."""

import asyncio
import logging
from collections.abc import Callable
from time import monotonic

from flockopt.results.recorder import Recorder
from flockopt.results.result import Result
from flockopt.results.verdict import INTERRUPTED, Verdict, diverged
from flockopt.runtime.messages import Assignment
from flockopt.runtime.operator.assignments import Shares
from flockopt.runtime.operator.collector import Collector
from flockopt.runtime.operator.fleet import RESEND_S, Fleet
from flockopt.runtime.operator.node_reports import NodeReports
from flockopt.runtime.threads import InterruptionError

log = logging.getLogger("flockopt")
_STALL_S = 3.0
_RECONNECT_S = 1.5
"""How long a node may take to find a broker that we have found again."""


class Monitor:
    def __init__(
        self,
        fleet: Fleet,
        recorder: Recorder,
        shares: Shares,
        assignments: dict[str, Assignment],
        *,
        dead: Callable[[], list[str]] | None = None,
    ) -> None:
        """`dead` lists the ended processes of a local run."""
        self._fleet, self._recorder, self._assignments, self._dead = fleet, recorder, assignments, dead
        self._spec = recorder.spec
        self._collector = Collector(recorder)
        self._reports = NodeReports(fleet, recorder, self._collector, shares)
        self._assigned = dict.fromkeys(assignments, (0, 0.0))
        """On which connection, and when, each assignment was last sent."""
        self._began = self._moved_at = self._tallied_at = monotonic()
        self._round, self._told = 0, ""

    async def follow(self) -> Result:
        try:
            verdict = await self._until_the_end()
        except InterruptionError:
            verdict = INTERRUPTED
        if verdict is None and not self._recorder.settled:
            # The counters follow the last entries by a moment.
            await self._fleet.until(lambda: self._slowest() == self._spec.rounds, 0.3, interruptible=False)
        elif verdict is not None and verdict.status != "interrupted":
            # The others' samples of the last good rounds come with their next reports.
            await asyncio.sleep(0.4)
            self._collector.advance(self._recorder.gone)
        self._reports.tally()
        return self._recorder.finish(verdict, self._collector.links_left())

    async def _until_the_end(self) -> Verdict | None:
        """None if the run went the distance."""
        before = monotonic()
        while True:
            now = monotonic()
            self._count_silence(min(now - before, 0.5))
            self._collector.advance(self._recorder.gone)
            if self._collector.complete:
                return None
            if verdict := self._trouble():
                return verdict
            self._keep_assigned(now)
            self._publish(before := now)
            await self._fleet.news(0.1)

    def _count_silence(self, elapsed_s: float) -> None:
        rules, gone = self._spec.rules, self._recorder.gone
        online = self._fleet.online and not self._fleet.bridges.outage
        for node in self._reports.nodes.values():
            was_gone = node.agents[0] in gone
            if online:
                node.silence_s += elapsed_s
            elif not was_gone:
                node.silence_s = 0.0
            silent = node.silence_s > rules.gone_after_s + _RECONNECT_S and not rules.wait_for_silent
            if silent and not was_gone:
                log.warning(
                    f"{self._reports.names(node.agents)} is gone: silent for {rules.gone_after_s:g} s."
                )
                self._reports.note_departure(node)
                gone.update(node.agents)
            elif was_gone and not silent:
                log.warning(f"{self._reports.names(node.agents)} is back.")
                gone.difference_update(node.agents)

    def _keep_assigned(self, now: float) -> None:
        fleet = self._fleet
        for name, (connection, sent_at) in self._assigned.items():
            node = self._reports.nodes[name]
            idle = node.silence_s > RESEND_S and name in fleet.statuses and fleet.statuses[name].run is None
            # A broker that has restarted has lost the retained assignment that a restarting node relies on.
            if connection != fleet.session.connections or (
                (idle or not node.running) and now - sent_at > RESEND_S
            ):
                self._assigned[name] = (fleet.session.connections, now)
                fleet.assign(name, self._assignments[name], retain=self._dead is None)

    def _trouble(self) -> Verdict | None:
        if first := min(
            (node.failure for node in self._reports.nodes.values() if node.failure), default=None
        ):
            return diverged(first.message) if first.kind == "diverged" else Verdict("failed", first.message)
        if any(self._fleet.run in status.stopped for status in self._fleet.statuses.values()):
            return Verdict(
                "interrupted", "Stopped; the result holds the last round that all agents reported."
            )
        if len(self._recorder.gone | self._collector.too_late) == len(self._spec.ids):
            return Verdict("failed", "Every agent is gone.")
        if self._spec.rules.wait_for_silent and self._dead and (dead := self._dead()):
            names = self._reports.names(self._reports.nodes[dead[0]].agents)
            return Verdict("failed", f"The process of {names} ended, and nothing will restart it.")
        return None

    def _slowest(self) -> int:
        agents, gone = self._reports.agents, self._recorder.gone
        present = (agent for agent in range(len(self._spec.ids)) if agent not in gone)
        return min((agents[agent].round if agent in agents else 0 for agent in present), default=0)

    def _publish(self, now: float) -> None:
        agents = self._reports.agents
        if (k := self._slowest()) != self._round:
            self._round, self._moved_at, self._told = k, now, ""
        waiting = self._holdup() if now - self._moved_at > _STALL_S else ""
        if waiting and waiting != self._told:
            self._told = waiting
            log.warning(f"Round {k}: waiting for {waiting}.")
        # Less often in a long run or a large one, which keeps devices.csv small.
        if now - self._tallied_at > max(0.5, (now - self._began) / 200, len(agents) / 200):
            self._tallied_at = now
            self._reports.tally()
        seconds = max((status.compute_s + status.wait_s for status in agents.values()), default=0.0)
        self._recorder.publish(k, seconds, waiting)

    def _holdup(self) -> str:
        reports, gone = self._reports, self._recorder.gone
        if not self._fleet.online:
            return f"the broker {self._fleet.address.url}"
        quiet = [
            agent for node in reports.nodes.values() if node.silence_s > 2 * RESEND_S for agent in node.agents
        ]
        if silent := [agent for agent in quiet if agent not in gone]:
            return f"{reports.names(silent)} (silent)"
        active = {agent: status for agent, status in reports.agents.items() if agent not in gone}
        if busy := [
            agent
            for agent, status in active.items()
            if not status.waiting and status.round < self._spec.rounds
        ]:
            return f"{reports.names(busy)} (computing)"
        if awaited := sorted({peer for status in active.values() for peer in status.waiting}):
            return f"messages from {reports.names(awaited)}"
        return "the last reports"
