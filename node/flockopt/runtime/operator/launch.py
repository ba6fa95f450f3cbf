"""The operator before the rounds: it finds the nodes and takes them through the stages together."""

import logging
from collections.abc import Callable
from time import monotonic

from flockopt.errors import FlockoptError, InputError, listing
from flockopt.runtime.messages import RESEND_S, Assignment, Batch, Command, Facts, Report, Stage
from flockopt.runtime.operator.ending import tell_ended
from flockopt.runtime.operator.fleet import CENSUS_S, Fleet
from flockopt.runtime.operator.offers import Offers
from flockopt.version import __version__

log = logging.getLogger("flockopt")
_PATIENCE_S = 3.0
_LOOK_S = 0.25
"""How often to look at the clock and the processes while no node says anything."""
_MOST_HANG_UPS = 3


class Launch:
    def __init__(
        self, fleet: Fleet, labels: dict[str, str], wait_s: float, dead: Callable[[], list[str]] = list
    ) -> None:
        """`labels` says what to call each node in messages."""
        self._fleet, self._labels, self._wait_s, self._dead = fleet, labels, wait_s, dead
        self._heard: dict[str, float] = {}
        self._facts: dict[str, tuple[Stage, Facts]] = {}
        self._began = self._told_at = self._fetched_at = monotonic()
        self._told, self._hang_ups = "", 0
        self.offers = Offers(fleet)
        self.reports: dict[str, Report] = {}
        fleet.on_report, fleet.on_resend = self._receive, self._remind

    async def find_nodes(self, patience_s: float = 0.3) -> None:
        """Wait until every node has announced itself, and refuse any that cannot serve."""
        fleet, deadline = self._fleet, monotonic() + self._wait_s
        for node in self._labels:
            fleet.command(node, Command(ping=0))
        while True:
            self._refuse_unfit()
            self._free_stragglers()
            busy = [node for node in self._labels if fleet.is_taken(node, str(fleet.run))]
            missing = [node for node in self._labels if node not in fleet.statuses]
            if not (missing or busy):
                break
            if monotonic() > deadline + (0 if missing else 2 * CENSUS_S):
                names = self._names(missing or busy)
                raise FlockoptError(f"gave up after {self._wait_s:g} s of waiting for the nodes {names}")
            if missing:
                self._tell(f"Waiting for the nodes {self._names(missing)}.", patience_s)
            await fleet.news(_LOOK_S)
        if slowed := [node for node in self._labels if fleet.statuses[node].computing]:
            log.warning(f"{self._names(slowed)} may be slow: a computation of an earlier run is still going.")

    async def reach(self, assignments: dict[str, Assignment]) -> dict[str, Facts]:
        """Send these assignments until each node has done its stage. Returns the nodes' facts."""
        fleet, reports, stage = self._fleet, self.reports, next(iter(assignments.values())).stage
        self.offers.set(assignments)
        self._fetched_at = monotonic()
        self._heard, self._hang_ups = dict.fromkeys(assignments, monotonic()), fleet.connection.hung_up
        while True:
            self._refuse_unfit()
            for node in [node for node in reports if fleet.statuses[node].run is None]:
                # It has restarted, or has given up on us.
                del reports[node]
                self._facts.pop(node, None)
            late = [node for node in assignments if node not in self._facts or self._facts[node][0] != stage]
            if not late:
                return {node: self._facts[node][1] for node in assignments}
            for node in late:
                self.offers.keep(node, lacking=node not in reports or reports[node].assigned != stage)
            self._refuse_stuck(late)
            self._tell_progress(late, stage)
            await fleet.news(_LOOK_S)

    def _receive(self, node: str, report: Report | Batch) -> None:
        if not (isinstance(report, Report) and node in self._labels and node in self._fleet.statuses):
            return
        before, self.reports[node] = self.reports.get(node), report
        self._heard[node] = monotonic()
        if before is None or (before.assigned, before.fetched) != (report.assigned, report.fetched):
            self._fetched_at, self._hang_ups = monotonic(), self._fleet.connection.hung_up
        if report.facts_sent is None or report.facts != Facts():
            self._facts[node] = report.stage, report.facts

    def _remind(self) -> None:
        for node, report in self.reports.items():
            lost = node not in self._facts or self._facts[node][0] != report.stage
            command = Command(
                run=self._fleet.run, boot=report.boot, facts_after=report.facts_sent if lost else None
            )
            self._fleet.command(node, command)

    def _free_stragglers(self) -> None:
        """A node that was out of reach when its run ended learns of it from us."""
        fleet = self._fleet
        for node in self._labels:
            run = fleet.statuses[node].run if node in fleet.statuses else None
            if run and run in fleet.ended and monotonic() - self._heard.get(node, 0.0) > RESEND_S:
                self._heard[node] = monotonic()
                tell_ended(fleet, node, run, fleet.ended[run])

    def _refuse_unfit(self) -> None:
        fleet = self._fleet
        if dead := self._dead():
            raise FlockoptError(f"the process of {self._names(dead)} ended before the first round")
        # Another node may yet say that a busy one's run has ended.
        all_heard = monotonic() - self._began > CENSUS_S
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
            if status and all_heard and status.run not in (None, fleet.run) and status.run not in fleet.ended:
                doing = "holds the result of" if status.finished else "is busy with"
                raise FlockoptError(
                    f"node {label} {doing} run {status.run}: use `flockopt attach` or `flockopt stop`"
                )
            if report and (failure := report.failure):
                raise (InputError if failure.kind == "input" else FlockoptError)(
                    f"node {label}: {failure.message}"
                )

    def _refuse_stuck(self, late: list[str]) -> None:
        now = monotonic()
        unserved = [
            node for node in late if node not in self.reports or self.reports[node].fetched is not None
        ]
        if unserved and self._fleet.connection.hung_up > self._hang_ups + _MOST_HANG_UPS:
            raise FlockoptError(
                f"an assignment of {self.offers.largest_bytes:,} bytes is too large for the broker: "
                "raise its max_packet_size, or give each agent its own data"
            )
        # Nodes that share a slow link take turns, so progress at any of them counts for all.
        silent = [
            node
            for node in late
            if now - (self._fetched_at if node in unserved else self._heard[node])
            > max(self._wait_s, _PATIENCE_S)
        ]
        if silent:
            raise FlockoptError(
                f"gave up after {self._wait_s:g} s without an answer from the nodes {self._names(silent)}"
            )

    def _tell_progress(self, late: list[str], stage: Stage) -> None:
        fetched = {node: each.fetched for node, each in self.reports.items() if each.fetched is not None}
        if fetched:
            done, total = sum(fetched.values()), sum(map(self.offers.large_bytes, fetched))
            share = f"{min(done, total) / 1e6:.2f} of {total / 1e6:.2f} MB"
            self._tell(f"Sending {self._names(sorted(fetched))} their data: {share}.", _PATIENCE_S)
        else:
            doing = "read their data" if stage == Stage.SURVEY else "build their problems and hear the broker"
            self._tell(f"Waiting for {self._names(late)} to {doing}.", _PATIENCE_S)

    def _tell(self, news: str, patience_s: float) -> None:
        if news != self._told and monotonic() - self._told_at > patience_s:
            self._told, self._told_at = news, monotonic()
            log.warning(news)

    def _names(self, nodes: list[str]) -> str:
        return listing((self._labels[node] for node in nodes), 30)
