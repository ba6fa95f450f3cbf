"""What a run's nodes have reported: their journals, their agents' progress, and their health."""

import logging
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from time import monotonic

from msgspec import structs

from flockopt.errors import listing
from flockopt.results.live_recorder import LiveRecorder
from flockopt.results.recorder import Recorder
from flockopt.runtime.messages import (
    PART_BYTES,
    RESEND_S,
    AgentStatus,
    Batch,
    Command,
    Failure,
    Position,
    Report,
    Stage,
)
from flockopt.runtime.operator.assignments import Shares
from flockopt.runtime.operator.collector import Collector
from flockopt.runtime.operator.fleet import Fleet
from flockopt.runtime.operator.journal_reader import JournalReader
from flockopt.runtime.operator.step_collector import StepCollector

log = logging.getLogger("flockopt")


@dataclass
class Node:
    agents: list[int]
    boot: str | None = None
    retired: set[str] = field(default_factory=set)
    report: Report | None = None
    """The latest."""
    failure: Failure | None = None
    journal: JournalReader = field(default_factory=JournalReader)
    unconfirmed_bytes: int = 0
    silence_s: float = 0.0
    """Since its last word, while we heard the broker."""
    missed_s: float = 0.0
    """Of that, the time in which it could not be excused."""
    busy: bool = False
    """Whether it is silent, and known to be alive."""
    asked_at: float = 0.0

    @property
    def running(self) -> bool:
        """Whether it has the assignment's last stage."""
        return self.report is not None and self.report.assigned == Stage.GO


class NodeReports:
    def __init__(
        self,
        fleet: Fleet,
        recorder: Recorder,
        collector: Collector | StepCollector,
        shares: Shares,
        assigning: bool,
    ) -> None:
        """`assigning` says whether this operator can give a restarted node its assignment."""
        self._assigning = assigning
        self.nodes = {name: Node(agents) for name, agents in shares.items()}
        self.agents: dict[int, AgentStatus] = {}
        self._fleet, self._recorder, self._collector = fleet, recorder, collector
        self._earlier: Counter[str] = Counter()
        """The counts of processes that have died."""
        fleet.on_report, fleet.on_resend = self._receive, self._confirm_all
        self._confirm_all()

    def names(self, agents: Iterable[int]) -> str:
        ids = self._recorder.spec.ids
        return listing(ids[agent] for agent in agents if 0 <= agent < len(ids))

    def note_departure(self, node: Node) -> None:
        rounds = [(agent, self.agents[agent].round if agent in self.agents else 0) for agent in node.agents]
        self._recorder.links.departures += [row for row in rounds if row[0] not in self._recorder.gone]

    def tally(self) -> None:
        """Copy the counters and the devices' health to the recorder."""
        recorder = self._recorder
        counts = self._earlier.copy()
        for each in self.agents.values():
            counts.update(vars(each.counts))
        recorder.messages.update(counts)
        for name, node in self.nodes.items():
            if node.report is None:
                continue
            measured = structs.asdict(node.report.health)
            health = {key: math.nan if value is None else value for key, value in measured.items()}
            about = {"node": name, "pid": node.report.pid, "restarts": len(node.retired)}
            for agent in node.agents:
                if (status := self.agents.get(agent)) and agent not in recorder.gone:
                    seconds = {"compute_s": round(status.compute_s, 4), "wait_s": round(status.wait_s, 4)}
                    figures = {"round": status.round, **seconds, "bytes": status.counts.bytes, **health}
                    when = {"agent": recorder.spec.ids[agent], "seconds": round(sum(seconds.values()), 4)}
                    recorder.device_rows.append(when | figures)
                    recorder.devices[agent] = about | figures

    def _receive(self, name: str, message: Report | Batch) -> None:
        node = self.nodes[name]
        if message.boot in node.retired:
            return
        if message.boot != node.boot:
            self._meet(node, message.boot)
        if isinstance(message, Report) and message.failure and message.stage < Stage.GO:
            self._note_unable(node, message.failure)
            return
        if isinstance(message, Report):
            self._read_report(node, message)
            if message.stage == Stage.NONE and message.fetched is not None and not self._assigning:
                return  # It may wait for parts that nobody has, so it does not count as back yet.
            lost = Position(message.sent, message.offset) > node.journal.expected
        elif not (lost := not node.journal.follows(message)):
            self._read_journal(node, message)
        node.silence_s = node.missed_s = 0.0
        if lost and monotonic() - node.asked_at > RESEND_S:
            node.asked_at = monotonic()
            self._confirm(name, replay=True)
        elif node.unconfirmed_bytes > PART_BYTES // 2:
            self._confirm(name)

    def _confirm_all(self) -> None:
        for name in self.nodes:
            self._confirm(name)

    def _confirm(self, name: str, replay: bool = False) -> None:
        """A node sends only so much of its journal ahead of this."""
        fleet, node = self._fleet, self.nodes[name]
        (number, offset), node.unconfirmed_bytes = node.journal.expected, 0
        command = Command(
            run=fleet.run, reader=fleet.reader, boot=node.boot,
            received=number, offset=offset, replay=number if replay else None,
            step=self._recorder.step if isinstance(self._recorder, LiveRecorder) else None,
        )  # fmt: skip
        fleet.command(name, command)

    def _meet(self, node: Node, boot: str) -> None:
        if node.boot is not None:
            log.warning(f"{self.names(node.agents)} restarted, and is rejoining.")
            node.retired.add(node.boot)
            self.note_departure(node)
            for agent in node.agents:
                self._collector.note_restart(agent)
                if status := self.agents.pop(agent, None):
                    self._earlier.update(vars(status.counts))
        node.boot, node.journal, node.report = boot, JournalReader(), None

    def _note_unable(self, node: Node, failure: Failure) -> None:
        """A node that restarts and cannot build its problem again counts as one that stayed away."""
        warning = f"{self.names(node.agents)} restarted and could not rejoin: {failure.message}"
        if warning not in self._recorder.warnings:
            self._recorder.warnings.append(warning)
            log.warning(warning)
        node.report = None

    def _read_report(self, node: Node, report: Report) -> None:
        self.agents |= {status.agent: status for status in report.agents if status.agent in node.agents}
        node.report, node.failure = report, report.failure or node.failure

    def _read_journal(self, node: Node, batch: Batch) -> None:
        node.unconfirmed_bytes += sum(map(len, batch.entries))
        for payload in node.journal.read(batch):
            if payload is None:
                for agent in node.agents:
                    self._collector.note_gap(agent)
            else:
                self._collector.read(payload, node.agents)
