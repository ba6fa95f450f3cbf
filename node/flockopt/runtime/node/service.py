"""A node: it announces itself, and takes part in run after run."""

import asyncio
import gc
import logging
import secrets
import threading
from collections import deque
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from msgspec import Raw, convert

from flockopt.errors import InputError
from flockopt.runtime import wire
from flockopt.runtime.connection import PATIENCE_BEATS, Connection
from flockopt.runtime.messages import NOTHING, STATUS_S, Assignment, Command, Figures, Offer, Stage, Status
from flockopt.runtime.node.agent_thread import AgentThread
from flockopt.runtime.node.health import Health
from flockopt.runtime.node.run import REPORT_S, NodeRun
from flockopt.runtime.waiting import Changes
from flockopt.version import __version__
from flockopt_broker import codec, topics
from flockopt_broker.address import Address

if TYPE_CHECKING:
    from flockopt.runtime.handover import Handover

log = logging.getLogger("flockopt")
_CLAIM_S = 0.5
"""How long a new node listens for another with its id, before it takes work."""
_UNHEARD_S = 10.0
_ABANDONED_S = 30.0
"""A run that has not begun is dropped when its operator has been silent for this long."""
_RUNAWAY_S = 2.0
_ENDINGS_TOLD = 4


class NodeService:
    def __init__(self, id: str, address: Address, folder: Path, handover: "Handover | None" = None) -> None:
        self._id, self._folder, self._handover = id, folder, handover
        self._boot = secrets.token_hex(6)
        echo = topics.node_echo(self._boot, id)
        inboxes = (topics.status(id), topics.assignment(id), topics.command(id), echo)
        self._connection = Connection(address, inboxes, echo, self._receive, self._on_connect)
        self._session = self._connection.session
        self._health = Health()
        self._figures = self._read_health()
        self._run: NodeRun | None = None
        self._offered = b""
        """What came before the id was ours."""
        self._ended: deque[tuple[str, Stage]] = deque(maxlen=16)
        self._left: list[tuple[str, threading.Thread, float]] = []
        """Runs whose threads may still be computing, and since when they are over."""
        self._claimed = handover is not None
        self._duplicate = False
        self._connected_at = self._status_at = self._unheard_s = 0.0
        self._trouble = ""
        self._changes = Changes()

    async def serve(self) -> None:
        """Until cancelled. Raises `InputError` if another process has this id."""
        beat_at = monotonic()
        try:
            async with self._session.running():
                while not self._duplicate:
                    agents = self._run.agents if self._run else None
                    heartbeat_s = agents.job.rules.heartbeat_s if agents else STATUS_S
                    if (elapsed := monotonic() - beat_at) > 0.9 * heartbeat_s:
                        beat_at += elapsed
                        self._beat(min(elapsed, 1.2 * heartbeat_s), heartbeat_s)
                    self._tick(monotonic())
                    await self._changes.next(min(REPORT_S, beat_at + heartbeat_s - monotonic()))
        finally:
            if self._run:
                self._run.close(monotonic())
        raise InputError(f"another process is already the node {self._id!r} on {self._session.address.url}")

    def _beat(self, elapsed_s: float, heartbeat_s: float) -> None:
        self._connection.beat(elapsed_s, PATIENCE_BEATS * heartbeat_s)
        self._unheard_s += elapsed_s * self._session.connected
        if self._unheard_s > _UNHEARD_S:
            self._complain(
                "The broker does not return our own status: the network is down, or its ACL denies this id."
            )
        if (run := self._run) and run.assigned < Stage.GO and self._connection.online:
            run.unattended_s += elapsed_s
            if run.unattended_s > _ABANDONED_S:
                self._end(run.id, Stage.NONE)

    def _tick(self, now: float) -> None:
        session = self._session
        if not session.connected:
            if session.failure:
                self._complain(f"Waiting for the broker {session.address.url}: {session.trouble}")
            return
        if not self._claimed and now - self._connected_at > _CLAIM_S:
            self._claimed, self._status_at = True, 0.0
            log.info(f"Node {self._id} is serving on {session.address.url}.")
            if self._offered:
                self._receive(topics.assignment(self._id), self._offered)
            self._offered = b""
        if now - self._status_at >= STATUS_S:
            self._status_at, self._figures = now, self._read_health()
            self._announce()
        if self._run:
            self._run.tick(now, self._figures)

    def _read_health(self) -> Figures:
        return convert(self._health.read(), Figures)

    def _on_connect(self) -> None:
        self._connected_at = monotonic()
        self._announce()

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble and not self._handover:
            log.warning(trouble)
        self._trouble = trouble

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            if topic == topics.command(self._id):
                self._obey(codec.decode(payload, Command))
            elif topic == topics.status(self._id):
                self._compare(codec.decode(payload, Status))
            elif topic == topics.assignment(self._id):
                self._consider(codec.decode(payload, Offer), payload)
            elif self._run:
                self._run.download.receive(topic, payload)
        except codec.CodecError as error:
            self._complain(f"Ignored a malformed message on {topic}: {type(error).__name__}")

    def _compare(self, status: Status) -> None:
        """Of two processes with one id, the one that has claimed it, or else is busy, stays."""
        if status.boot == self._boot:
            self._unheard_s, self._trouble = 0.0, ""
        elif (status.claimed, bool(status.run), status.boot) > (self._claimed, bool(self._run), self._boot):
            self._duplicate = True
            self._changes.notify()
        else:
            self._announce()

    def _obey(self, command: Command) -> None:
        if command.ping is not None:
            saving = self._health.wifi_power_saving() if command.thorough else None
            self._announce(pong=command.ping, wifi_power_saving=saving)
        elif self._run and command.run == self._run.id:
            self._run.obey(command, monotonic())
            if command.recall:
                self._announce(spec=self._run.spec)

    def _consider(self, offer: Offer, payload: bytes) -> None:
        if offer.stage >= Stage.RELEASED:
            self._end(offer.run, offer.stage)
        elif not self._claimed:
            self._offered = payload
        elif (
            offer.version == __version__ and topics.is_level(offer.run) and offer.run not in dict(self._ended)
        ):
            now = monotonic()
            run = self._run or NodeRun(offer.run, self._id, self._boot, self._connection, self._start, now)
            if run.id == offer.run:
                run.take(offer, payload)
                if run is not self._run:
                    log.info(f"Joined run {run.id}.")
                self._run = run
            self._announce()
            run.tick(now, self._figures)

    def _start(self, assignment: Assignment) -> AgentThread:
        address, notify = self._session.address, self._changes.notify_from_thread
        return AgentThread(assignment, address, self._boot, self._folder, self._handover, notify)

    def _end(self, run: str, outcome: Stage) -> None:
        if outcome != Stage.NONE and run not in dict(self._ended):
            self._ended.append((run, outcome))
        if self._run and self._run.id == run:
            self._run.close(now := monotonic())
            if self._run.agents:
                self._left.append((run, self._run.agents.thread, now))
            self._run = None
            log.info(f"Left run {run}.")
            # A run's objects refer to each other, and an idle node would not collect them for long.
            asyncio.get_running_loop().call_later(0.3, gc.collect)
        self._announce()

    def _announce(
        self, pong: int | None = None, wifi_power_saving: bool | None = None, spec: Raw = NOTHING
    ) -> None:
        def ended(how: Stage) -> list[str]:
            return [run for run, outcome in self._ended if outcome == how][-_ENDINGS_TOLD:]

        self._left = [left for left in self._left if left[1].is_alive()]
        status = Status(
            boot=self._boot,
            version=__version__,
            claimed=self._claimed,
            run=self._run.id if self._run else None,
            finished=bool(self._run and self._run.finished),
            stopped=ended(Stage.STOPPED),
            health=self._figures,
            pong=pong,
            wifi_power_saving=wifi_power_saving,
            spec=spec,
            collected=ended(Stage.RELEASED) or None,
            computing=next((run for run, _, since in self._left if monotonic() - since > _RUNAWAY_S), None),
        )
        self._connection.publish(topics.status(self._id), wire.encode(status))
