"""A node: it announces itself, takes assignments, and reports on its agents, run after run."""

import asyncio
import gc
import logging
import os
import secrets
from collections import deque
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from msgspec import Raw, convert

from flockopt.errors import InputError
from flockopt.runtime import wire
from flockopt.runtime.messages import (
    NOTHING,
    STATUS_S,
    Assignment,
    Batch,
    Command,
    Figures,
    Heading,
    Report,
    Stage,
    Status,
)
from flockopt.runtime.node.agent_thread import AgentThread
from flockopt.runtime.node.health import Health
from flockopt.runtime.waiting import Changes
from flockopt.version import __version__
from flockopt_broker import codec, topics
from flockopt_broker.address import Address
from flockopt_broker.session import Session

if TYPE_CHECKING:
    from flockopt.runtime.handover import Handover

log = logging.getLogger("flockopt")
_REPORT_S = 0.2
_CLAIM_S = 0.5
"""How long a new node listens for another with its id, before it takes work."""
_QUIET_S = 10.0
_ABANDONED_S = 30.0
"""A run that has not begun is dropped when its operator has been silent for this long."""


class NodeService:
    def __init__(self, id: str, address: Address, folder: Path, handover: "Handover | None" = None) -> None:
        self._id, self._folder, self._handover = id, folder, handover
        self._boot = secrets.token_hex(6)
        inboxes = (topics.status(id), topics.assignment(id), topics.command(id))
        self._session = Session(address, inboxes, self._receive, self._on_connect)
        self._health = Health()
        self._figures = self._read_health()
        self._agents: AgentThread | None = None
        self._offered: Assignment | None = None
        self._ended: deque[tuple[str, Stage]] = deque(maxlen=16)
        self._claimed = handover is not None
        self._duplicate = False
        self._connected_at = self._echo_at = self._operator_at = self._status_at = self._stand_in_at = 0.0
        self._trouble = ""
        self._changes = Changes()

    async def serve(self) -> None:
        """Until cancelled. Raises `InputError` if another process has this id."""
        try:
            async with self._session.running():
                while not self._duplicate:
                    self._tick(monotonic())
                    pause = min(_REPORT_S, self._agents.job.rules.heartbeat_s) if self._agents else _REPORT_S
                    await self._changes.next(pause)
        finally:
            if self._agents:
                self._agents.close()
        raise InputError(f"another process is already the node {self._id!r} on {self._session.address.url}")

    def _tick(self, now: float) -> None:
        session = self._session
        if not session.connected:
            if session.failure:
                self._complain(f"Waiting for the broker {session.address.url}: {session.trouble}")
            return
        if now - self._echo_at > _QUIET_S:
            self._complain(
                "The broker does not return our own status: the network is down, or its ACL denies this id."
            )
            session.reconnect()
        if not self._claimed and now - self._connected_at > _CLAIM_S:
            self._claimed, self._status_at = True, 0.0
            log.info(f"Node {self._id} is serving on {session.address.url}.")
        if self._claimed and self._offered:
            self._consider(self._offered)
        if now - self._status_at >= STATUS_S:
            self._status_at, self._figures = now, self._read_health()
            self._announce()
        if agents := self._agents:
            self._stand_in(agents, now)
            self._report(agents)
            if agents.assignment.stage < Stage.GO and now - self._operator_at > _ABANDONED_S:
                self._end(agents.job.run, Stage.NONE)

    def _read_health(self) -> Figures:
        return convert(self._health.read(), Figures)

    def _on_connect(self) -> None:
        self._connected_at = self._echo_at = monotonic()
        self._announce()

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble and not self._handover:
            log.warning(trouble)
        self._trouble = trouble

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            if topic == topics.status(self._id):
                self._compare(codec.decode(payload, Status))
            elif topic == topics.command(self._id):
                self._obey(codec.decode(payload, Command))
            elif (heading := codec.decode(payload, Heading)).stage >= Stage.RELEASED:
                self._end(heading.run, heading.stage)
            else:
                self._offered = codec.decode(payload, Assignment)
                self._changes.notify()
        except codec.CodecError as error:
            self._complain(f"Ignored a malformed message on {topic}: {type(error).__name__}")

    def _compare(self, status: Status) -> None:
        """Of two processes with one id, the one that has claimed it, or else is busy, stays."""
        if status.boot == self._boot:
            self._echo_at, self._trouble = monotonic(), ""
        elif (status.claimed, status.run is not None, status.boot) > (
            self._claimed,
            bool(self._agents),
            self._boot,
        ):
            self._duplicate = True
            self._changes.notify()
        else:
            self._announce()

    def _obey(self, command: Command) -> None:
        agents = self._agents
        if command.ping is not None:
            saving = self._health.wifi_power_saving() if command.thorough else None
            self._announce(pong=command.ping, wifi_power_saving=saving)
        elif agents and command.run == agents.job.run:
            self._operator_at = monotonic()
            if command.boot == self._boot and command.replay is not None:
                agents.journal.rewind(command.replay)
            if command.recall:
                self._announce(spec=agents.assignment.spec)
            self._changes.notify()

    def _consider(self, assignment: Assignment) -> None:
        self._offered, agents, run = None, self._agents, assignment.run
        if assignment.version != __version__ or not topics.is_level(run) or run in dict(self._ended):
            return
        if agents is None:
            address, notify = self._session.address, self._changes.notify_from_thread
            self._agents = AgentThread(assignment, address, self._boot, self._folder, self._handover, notify)
            log.info(f"Joined run {run}.")
        elif run == agents.job.run and assignment.stage > agents.assignment.stage:
            agents.assign(assignment)
        self._operator_at = monotonic()
        self._announce()

    def _end(self, run: str, outcome: Stage) -> None:
        if outcome != Stage.NONE and run not in dict(self._ended):
            self._ended.append((run, outcome))
        if self._agents and self._agents.job.run == run:
            self._agents.close()
            self._agents = None
            log.info(f"Left run {run}.")
            # A run's objects refer to each other, and an idle node would not collect them for long.
            asyncio.get_running_loop().call_later(0.3, gc.collect)
        self._announce()

    def _announce(
        self, pong: int | None = None, wifi_power_saving: bool | None = None, spec: Raw = NOTHING
    ) -> None:
        agents = self._agents
        status = Status(
            boot=self._boot,
            version=__version__,
            claimed=self._claimed,
            run=agents.job.run if agents else None,
            finished=bool(agents and agents.finished),
            stopped=[run for run, outcome in self._ended if outcome == Stage.STOPPED][-2:],
            health=self._figures,
            pong=pong,
            wifi_power_saving=wifi_power_saving,
            spec=spec,
        )
        self._session.publish(topics.status(self._id), wire.encode(status))

    def _stand_in(self, agents: AgentThread, now: float) -> None:
        """Send the agents' heartbeats while a long computation keeps them from it."""
        interval = agents.job.rules.heartbeat_s
        if now - agents.beat_at > 1.5 * interval and now - self._stand_in_at > 0.9 * interval:
            self._stand_in_at = now
            for driver in agents.drivers:
                for topic, payload in driver.heartbeats():
                    self._session.publish(topic, payload)

    def _report(self, agents: AgentThread) -> None:
        topic, journal = topics.report(agents.job.run, self._id), agents.journal
        for first, entries in journal.batches(
            agents.channel.proven if agents.channel else 0, 2 * len(agents.drivers)
        ):
            self._session.publish(topic, wire.encode(Batch(self._boot, journal.oldest, first, entries)))
        report = Report(
            boot=self._boot,
            pid=os.getpid(),
            assigned=agents.assignment.stage,
            stage=agents.stage,
            facts=agents.facts,
            failure=agents.failure,
            online=bool(agents.channel and agents.channel.online),
            sent=journal.next,
            agents=[driver.status() for driver in agents.drivers],
            health=self._figures,
        )
        self._session.publish(topic, wire.encode(report))
