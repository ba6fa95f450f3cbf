"""Which of a run's nodes the operator counts as gone."""

import logging

from flockopt.results.recorder import Recorder
from flockopt.runtime.messages import Command
from flockopt.runtime.operator.fleet import Fleet
from flockopt.runtime.operator.node_reports import NodeReports
from flockopt.runtime.operator.processes import AgentProcesses

log = logging.getLogger("flockopt")
_RECONNECT_S = 1.5
"""How long a node may take to find a broker that we have found again."""
_HEARD_S = 1.0


class Presence:
    def __init__(
        self, fleet: Fleet, recorder: Recorder, reports: NodeReports, processes: AgentProcesses | None
    ) -> None:
        self._fleet, self._reports, self._processes = fleet, reports, processes
        self._rules, self._gone = recorder.spec.rules, recorder.gone
        self._since_vouching_s = 0.0

    def update(self, elapsed_s: float) -> None:
        self._since_vouching_s += elapsed_s
        if self._processes and self._since_vouching_s > self._rules.heartbeat_s / 2:
            self._since_vouching_s = 0.0
            self._vouch(self._processes)
        self._count_silence(elapsed_s)

    def _count_silence(self, elapsed_s: float) -> None:
        rules, gone, reports = self._rules, self._gone, self._reports
        online = self._fleet.online and not self._fleet.bridges.outage
        # When all are silent, the fault is more likely the network's, and the agents are waiting too.
        counting = online and any(node.silence_s < _HEARD_S or node.busy for node in reports.nodes.values())
        for node in reports.nodes.values():
            was_gone = node.agents[0] in gone
            node.silence_s += elapsed_s * online
            if node.busy or not (counting or was_gone):
                node.missed_s = 0.0
            elif counting:
                node.missed_s += elapsed_s
            silent = node.missed_s > rules.gone_after_s + _RECONNECT_S and not rules.wait_for_silent
            if silent and not was_gone:
                log.warning(f"{reports.names(node.agents)} is gone: silent for {rules.gone_after_s:g} s.")
                reports.note_departure(node)
                gone.update(node.agents)
            elif was_gone and not silent:
                log.warning(f"{reports.names(node.agents)} is back.")
                gone.difference_update(node.agents)

    def _vouch(self, processes: AgentProcesses) -> None:
        """A call into C can silence a whole process. In a local run we see that it is alive, and say so."""
        nodes, quiet_s = self._reports.nodes, min(2 * self._rules.heartbeat_s, _HEARD_S)
        for name, node in nodes.items():
            node.busy = node.silence_s > quiet_s and processes.is_running(name)
        if alive := [agent for node in nodes.values() if node.busy for agent in node.agents]:
            for name in [name for name, node in nodes.items() if not node.busy]:
                self._fleet.command(name, Command(run=self._fleet.run, alive=alive))
