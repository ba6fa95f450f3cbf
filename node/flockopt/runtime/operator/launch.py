"""The operator before the rounds: it finds the nodes and takes them through the stages together."""

import logging
from collections.abc import Callable
from time import monotonic

from flockopt.errors import FlockoptError, InputError, listing
from flockopt.runtime import wire
from flockopt.runtime.messages import Assignment, Batch, Command, Facts, Report, Stage
from flockopt.runtime.operator.fleet import RESEND_S, Fleet
from flockopt.version import __version__

log = logging.getLogger("flockopt")
_PATIENCE_S = 3.0
_LOOK_S = 0.25
"""How often to look at the clock and the processes while no node says anything."""


class Launch:
    def __init__(
        self, fleet: Fleet, labels: dict[str, str], wait_s: float, dead: Callable[[], list[str]] = list
    ) -> None:
        """`labels` says what to call each node in messages."""
        self._fleet, self._labels, self._wait_s, self._dead = fleet, labels, wait_s, dead
        self._heard: dict[str, float] = {}
        self._told, self._told_at = "", monotonic()
        self.reports: dict[str, Report] = {}
        fleet.on_report = self._receive

    async def find_nodes(self, patience_s: float = 0.3) -> None:
        """Wait until every node has announced itself, and refuse any that cannot serve."""
        fleet, deadline = self._fleet, monotonic() + self._wait_s
        for node in self._labels:
            fleet.command(node, Command(ping=0))
        while True:
            self._refuse_unfit()
            missing = [node for node in self._labels if node not in fleet.statuses]
            if not missing:
                return
            if monotonic() > deadline:
                raise FlockoptError(
                    f"gave up after {self._wait_s:g} s of waiting for the nodes {self._names(missing)}"
                )
            self._tell(f"Waiting for the nodes {self._names(missing)}.", patience_s)
            await fleet.news(_LOOK_S)

    async def reach(self, assignments: dict[str, Assignment]) -> dict[str, Facts]:
        """Send these assignments until each node has done its stage. Returns the nodes' facts."""
        fleet, sent_at, reminded_at = self._fleet, dict.fromkeys(assignments, 0.0), monotonic()
        stage = next(iter(assignments.values())).stage
        reports = self.reports
        self._heard, connections = dict.fromkeys(assignments, monotonic()), fleet.session.connections
        while True:
            self._refuse_unfit()
            late = [node for node in assignments if node not in reports or reports[node].stage != stage]
            if not late:
                return {node: reports[node].facts for node in assignments}
            now = monotonic()
            for node in late:
                if (node not in reports or reports[node].assigned != stage) and now - sent_at[
                    node
                ] > RESEND_S:
                    sent_at[node] = now
                    fleet.assign(node, assignments[node], retain=False)
            if now - reminded_at > RESEND_S:
                reminded_at = now
                for node in assignments:
                    fleet.command(node, Command(run=fleet.run))
            if fleet.session.connections > connections + 3 and not any(node in self.reports for node in late):
                size = max(len(wire.encode(assignment)) for assignment in assignments.values())
                raise FlockoptError(
                    f"an assignment of {size:,} bytes is too large for the broker: "
                    "raise its max_packet_size, or give each agent its own data"
                )
            if silent := [node for node in late if now - self._heard[node] > self._wait_s]:
                raise FlockoptError(
                    f"gave up after {self._wait_s:g} s without an answer from the nodes {self._names(silent)}"
                )
            doing = "read their data" if stage == Stage.SURVEY else "build their problems and hear the broker"
            self._tell(f"Waiting for {self._names(late)} to {doing}.", _PATIENCE_S)
            await fleet.news(_LOOK_S)

    def _receive(self, node: str, report: Report | Batch) -> None:
        if isinstance(report, Report) and node in self._labels:
            self.reports[node], self._heard[node] = report, monotonic()

    def _refuse_unfit(self) -> None:
        fleet = self._fleet
        if dead := self._dead():
            raise FlockoptError(f"the process of {self._names(dead)} ended before the first round")
        for node, label in self._labels.items():
            status, report = fleet.statuses.get(node), self.reports.get(node)
            if node in fleet.foreign or (status and status.version != __version__):
                theirs = (
                    f"flockopt {status.version}"
                    if status and node not in fleet.foreign
                    else "another protocol"
                )
                raise FlockoptError(
                    f"node {label} runs {theirs}, and this is flockopt {__version__}: deploy again"
                )
            if status and status.run not in (None, fleet.run):
                doing = "holds the result of" if status.finished else "is busy with"
                raise FlockoptError(
                    f"node {label} {doing} run {status.run}: use `flockopt attach` or `flockopt stop`"
                )
            if report and (failure := report.failure):
                raise (InputError if failure.kind == "input" else FlockoptError)(
                    f"node {label}: {failure.message}"
                )

    def _tell(self, news: str, patience_s: float) -> None:
        if news != self._told and monotonic() - self._told_at > patience_s:
            self._told, self._told_at = news, monotonic()
            log.warning(news)

    def _names(self, nodes: list[str]) -> str:
        return listing((self._labels[node] for node in nodes), 30)
