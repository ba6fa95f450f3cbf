"""The operator during the rounds. It only watches: no round waits for it."""

import asyncio
import logging
import math
from time import monotonic

from flockopt.results.live_recorder import LiveRecorder
from flockopt.results.recorder import Recorder
from flockopt.results.result import Result
from flockopt.results.verdict import INTERRUPTED, Verdict, diverged
from flockopt.runtime.messages import RESEND_S, Stage
from flockopt.runtime.operator.assignments import Shares
from flockopt.runtime.operator.collector import Collector
from flockopt.runtime.operator.fleet import Fleet
from flockopt.runtime.operator.node_reports import NodeReports
from flockopt.runtime.operator.offers import Offers
from flockopt.runtime.operator.presence import Presence
from flockopt.runtime.operator.processes import AgentProcesses
from flockopt.runtime.operator.step_collector import StepCollector
from flockopt.runtime.threads import InterruptionError
from flockopt_broker import topics

log = logging.getLogger("flockopt")
_STALL_S = 3.0
_STOPPED = Verdict("interrupted", "Stopped; the result holds the last round that all agents reported.")
_COLLECTED = Verdict("interrupted", "Another operator has collected this run, and has its result.")
_LEFT = Verdict("interrupted", "The nodes have gone on to another run: this one was stopped or collected.")


class Monitor:
    def __init__(
        self,
        fleet: Fleet,
        recorder: Recorder,
        shares: Shares,
        offers: Offers | None,
        processes: AgentProcesses | None = None,
    ) -> None:
        """`processes` are those of a local run."""
        self.outcome: Stage | None = None
        """What the nodes are to be told once `follow` returns, if anything."""
        self._fleet, self._recorder, self._offers, self._processes = fleet, recorder, offers, processes
        self._spec = recorder.spec
        self._collector = (
            StepCollector(recorder) if isinstance(recorder, LiveRecorder) else Collector(recorder)
        )
        live = recorder.spec.live
        self._unit, self._last = ("Step", live.steps or math.inf) if live else ("Round", recorder.spec.rounds)
        self._stall_s = _STALL_S + (live.period_s or 0.0 if live else 0.0)
        if live:
            inputs, output = (
                topics.under(fleet.address.prefix, topic)
                for topic in (topics.reading("<id>", "<name>"), topics.decision("<id>"))
            )
            log.info(
                f"On {fleet.address.url}, JSON on {inputs} sets an input, and {output} has the decisions."
            )
        self._reports = NodeReports(fleet, recorder, self._collector, shares, assigning=offers is not None)
        self._presence = Presence(fleet, recorder, self._reports, processes)
        self._began = self._moved_at = self._tallied_at = monotonic()
        self._round, self._told = 0, ""

    async def follow(self) -> Result:
        try:
            verdict = await self._until_the_end()
        except InterruptionError:
            verdict = INTERRUPTED
        if verdict is None:
            # The counters follow the last entries by a moment.
            last = self._recorder.last
            reached = last.sample.round if last and self._recorder.settled else self._last
            await self._fleet.until(lambda: self._slowest() >= reached, 0.3, interruptible=False)
        elif verdict.status != "interrupted" or verdict is _COLLECTED:
            # The others' last samples come with their next reports.
            await asyncio.sleep(0.4)
            self._collector.advance(self._recorder.gone)
            verdict = None if verdict is _COLLECTED and self._collector.complete else verdict
        self._reports.tally()
        result = self._recorder.finish(verdict, self._collector.links_left())
        self.outcome = self._outcome(verdict, result)
        return result

    def _outcome(self, verdict: Verdict | None, result: Result) -> Stage | None:
        if known := self._fleet.ended.get(str(self._fleet.run)):
            return known
        if verdict is INTERRUPTED:
            return Stage.STOPPED
        # The nodes keep a result that is not safely in our folder, for the operator that is to save it.
        folder = self._recorder.outputs.folder
        unsaved = folder is not None and (result.folder is None or folder.taken_over)
        return None if unsaved or verdict is _LEFT else Stage.RELEASED

    async def _until_the_end(self) -> Verdict | None:
        """None if the run went the distance."""
        before = monotonic()
        while True:
            now = monotonic()
            self._presence.update(min(now - before, 0.5))
            self._collector.advance(self._recorder.gone)
            if self._collector.complete:
                return None
            if verdict := self._trouble():
                return verdict
            self._keep_assigned()
            self._publish(before := now)
            await self._fleet.news(min(0.1, self._spec.rules.heartbeat_s))

    def _keep_assigned(self) -> None:
        fleet = self._fleet
        # After a sleep, the run may be long over, and its assignment must not take the place of that news.
        if self._offers and fleet.informed:
            for name, node in self._reports.nodes.items():
                idle = node.silence_s > RESEND_S and fleet.is_present(name) and not fleet.statuses[name].run
                if not fleet.is_taken(name, str(fleet.run)):
                    self._offers.keep(name, lacking=idle or not node.running)

    def _trouble(self) -> Verdict | None:
        if first := min(
            (node.failure for node in self._reports.nodes.values() if node.failure), default=None
        ):
            return diverged(first.message) if first.kind == "diverged" else Verdict("failed", first.message)
        fleet, run, nodes = self._fleet, str(self._fleet.run), self._reports.nodes
        if run in fleet.ended:
            return _STOPPED if fleet.ended[run] == Stage.STOPPED else _COLLECTED
        # The broker and the nodes may have been switched off since.
        if not self._processes and (folder := self._recorder.outputs.folder) and folder.finished_by_another:
            return _COLLECTED
        remaining = [name for name, node in nodes.items() if node.agents[0] not in self._recorder.gone]
        if any(fleet.is_taken(name, run) for name in remaining) and not {*fleet.members(run)} & {*remaining}:
            return _LEFT
        dead = self._processes.dead() if self._processes else []
        all_gone = len(self._recorder.gone | self._collector.too_late) == len(self._spec.ids)
        if all_gone or len(dead) == len(nodes):
            self._recorder.gone.update(agent for name in dead for agent in nodes[name].agents)
            return Verdict("failed", "Every agent is gone.")
        if self._spec.rules.wait_for_silent and dead:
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
        waiting = self._holdup() if now - self._moved_at > self._stall_s else ""
        if waiting and waiting != self._told:
            self._told = waiting
            log.warning(f"{self._unit} {k}: waiting for {waiting}.")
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
        quiet = [node for node in reports.nodes.values() if node.silence_s > 2 * RESEND_S]
        for busy, cause in ((False, "silent"), (True, "computing")):
            if silent := [
                agent for node in quiet if node.busy == busy for agent in node.agents if agent not in gone
            ]:
                return f"{reports.names(silent)} ({cause})"
        if starting := [
            agent
            for node in reports.nodes.values()
            if node.report and node.report.stage < Stage.GO
            for agent in node.agents
        ]:
            return f"{reports.names(starting)} (starting)"
        active = {agent: status for agent, status in reports.agents.items() if agent not in gone}
        if computing := [
            agent for agent, status in active.items() if not status.waiting and status.round < self._last
        ]:
            return f"{reports.names(computing)} (computing)"
        if awaited := sorted({peer for status in active.values() for peer in status.waiting}):
            return f"messages from {reports.names(awaited)}"
        return "the last reports"
