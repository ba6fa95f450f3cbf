"""What a run's nodes have reported: their journals, their agents' progress, and their health."""

import logging
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from time import monotonic

from flockopt.errors import listing
from flockopt.results.recorder import Recorder
from flockopt.runtime.messages import FIGURES, Plain, Stage
from flockopt.runtime.operator.assignments import Shares
from flockopt.runtime.operator.collector import Collector
from flockopt.runtime.operator.fleet import RESEND_S, Fleet
from flockopt_broker import codec

log = logging.getLogger("flockopt")
_COUNTS = ("sent", "lost", "resent", "bytes", "rejected")


@dataclass(frozen=True)
class AgentStatus:
    round: int
    waiting: list[int]
    counts: dict[str, int]
    compute_s: float
    wait_s: float

    @staticmethod
    def from_plain(plain: Plain) -> "AgentStatus":
        counts = {key: int(plain["counts"][key]) for key in _COUNTS}
        waiting = [int(peer) for peer in plain["waiting"]]
        return AgentStatus(
            int(plain["round"]), waiting, counts, float(plain["compute_s"]), float(plain["wait_s"])
        )


@dataclass(frozen=True, order=True)
class Failure:
    round: int
    kind: str
    message: str


@dataclass
class Node:
    agents: list[int]
    boot: str | None = None
    retired: set[str] = field(default_factory=set)
    running: bool = False
    """Whether it has the assignment's last stage."""
    failure: Failure | None = None
    figures: dict[str, float] = field(default_factory=dict)
    expected: int = 0
    """The number of the journal entry that is to come next."""
    silence_s: float = 0.0
    asked_at: float = 0.0


class NodeReports:
    def __init__(self, fleet: Fleet, recorder: Recorder, collector: Collector, shares: Shares) -> None:
        self.nodes = {name: Node(agents) for name, agents in shares.items()}
        self.agents: dict[int, AgentStatus] = {}
        self._fleet, self._recorder, self._collector = fleet, recorder, collector
        self._earlier: Counter[str] = Counter()
        """The counts of processes that have died."""
        fleet.on_report = self._receive

    def names(self, agents: Iterable[int]) -> str:
        ids = self._recorder.spec.ids
        return listing(ids[agent] for agent in agents if 0 <= agent < len(ids))

    def note_departure(self, node: Node) -> None:
        rounds = [(agent, self.agents[agent].round if agent in self.agents else 0) for agent in node.agents]
        self._recorder.links.departures += [row for row in rounds if row[0] not in self._recorder.gone]

    def tally(self) -> None:
        """Copy the counters and the devices' health to the recorder."""
        recorder = self._recorder
        for key in _COUNTS:
            recorder.messages[key] = self._earlier[key] + sum(
                status.counts[key] for status in self.agents.values()
            )
        for name, node in self.nodes.items():
            health = {key: node.figures.get(key, math.nan) for key in FIGURES}
            about = {"node": name, "pid": node.figures.get("pid"), "restarts": len(node.retired)}
            for agent in node.agents:
                if (status := self.agents.get(agent)) and agent not in recorder.gone:
                    seconds = {"compute_s": round(status.compute_s, 4), "wait_s": round(status.wait_s, 4)}
                    figures = {"round": status.round, **seconds, "bytes": status.counts["bytes"], **health}
                    when = {"agent": recorder.spec.ids[agent], "seconds": round(sum(seconds.values()), 4)}
                    recorder.device_rows.append(when | figures)
                    recorder.devices[agent] = about | figures

    def _receive(self, name: str, message: Plain) -> None:
        node = self.nodes[name]
        if message["boot"] in node.retired:
            return
        if message["boot"] != node.boot:
            self._meet(node, str(message["boot"]))
        node.silence_s = 0.0
        if "entries" not in message:
            self._read_report(node, message)
            behind = message["sent"] > node.expected
        elif not (behind := message["first"] > max(node.expected, message["oldest"])):
            self._read_journal(node, message["first"], message["entries"])
        if behind and monotonic() - node.asked_at > RESEND_S:
            node.asked_at = monotonic()
            self._fleet.command(name, run=self._fleet.run, boot=node.boot, replay=node.expected)

    def _meet(self, node: Node, boot: str) -> None:
        if node.boot is not None:
            log.warning(f"{self.names(node.agents)} restarted, and is rejoining.")
            node.retired.add(node.boot)
            self.note_departure(node)
            for agent in node.agents:
                self._collector.note_restart(agent)
                if status := self.agents.pop(agent, None):
                    self._earlier.update(status.counts)
        node.boot, node.expected, node.running = boot, 0, False

    def _read_report(self, node: Node, report: Plain) -> None:
        own = [status for status in report["agents"] if status["agent"] in node.agents]
        self.agents |= {status["agent"]: AgentStatus.from_plain(status) for status in own}
        node.running = report["assigned"] == Stage.GO
        # A device's word goes into files only as a number.
        figures = report["health"] | {"pid": report["pid"]}
        node.figures = {key: value for key, value in figures.items() if isinstance(value, int | float)}
        if failure := report["failure"]:
            node.failure = Failure(int(failure["round"]), str(failure["kind"]), str(failure["message"]))

    def _read_journal(self, node: Node, first: int, entries: list[bytes]) -> None:
        if first > node.expected:
            for agent in node.agents:
                self._collector.note_gap(agent)
        for number, payload in enumerate(entries, first):
            if number >= node.expected:
                node.expected = number + 1
                if (entry := codec.decode(payload))["agent"] in node.agents:
                    self._collector.add(entry)
