"""A node: it announces itself, takes assignments, and reports on its agents, run after run."""

import asyncio
import contextlib
import gc
import logging
import os
import secrets
from collections import deque
from pathlib import Path
from time import monotonic

from flockopt.errors import InputError
from flockopt.runtime.messages import STATUS_S, Handover, Plain, Stage
from flockopt.runtime.node.agent_thread import AgentThread
from flockopt.runtime.node.health import Health
from flockopt.version import __version__
from flockopt_broker import codec, topics
from flockopt_broker.address import Address
from flockopt_broker.session import Session

log = logging.getLogger("flockopt")
_REPORT_S = 0.2
_CLAIM_S = 0.5
"""How long a new node listens for another with its id, before it takes work."""
_QUIET_S = 10.0
_ABANDONED_S = 30.0
"""A run that has not begun is dropped when its operator has been silent for this long."""


class NodeService:
    def __init__(self, id: str, address: Address, folder: Path, handover: Handover | None = None) -> None:
        self._id, self._folder, self._handover = id, folder, handover
        self._boot = secrets.token_hex(6)
        inboxes = (topics.status(id), topics.assignment(id), topics.command(id))
        self._session = Session(address, inboxes, self._receive, self._on_connect)
        self._health = Health()
        self._figures = self._health.read()
        self._thread: AgentThread | None = None
        self._offered: Plain | None = None
        self._ended: deque[tuple[str, int]] = deque(maxlen=16)
        self._claimed = handover is not None
        self._duplicate = False
        self._connected_at = self._echo_at = self._operator_at = self._status_at = self._stand_in_at = 0.0
        self._trouble = ""
        self._wake = asyncio.Event()

    async def serve(self) -> None:
        """Until cancelled. Raises `InputError` if another process has this id."""
        try:
            async with self._session.running():
                while not self._duplicate:
                    self._tick(monotonic())
                    pause = min(_REPORT_S, self._thread.job.rules.heartbeat_s) if self._thread else _REPORT_S
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(pause):
                            await self._wake.wait()
                    self._wake.clear()
        finally:
            if self._thread:
                self._thread.close()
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
            self._status_at, self._figures = now, self._health.read()
            self._announce()
        if thread := self._thread:
            self._stand_in(thread, now)
            self._report(thread)
            if thread.assignment["stage"] < Stage.GO and now - self._operator_at > _ABANDONED_S:
                self._end(thread.job.run, Stage.NONE)

    def _on_connect(self) -> None:
        self._connected_at = self._echo_at = monotonic()
        self._announce()

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble and not self._handover:
            log.warning(trouble)
        self._trouble = trouble

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            message = codec.decode(payload)
            if topic == topics.status(self._id):
                self._compare(message)
            elif topic == topics.command(self._id):
                self._obey(message)
            elif message["stage"] in (Stage.RELEASED, Stage.STOPPED):
                self._end(str(message["run"]), message["stage"])
            else:
                self._offered = message
                self._wake.set()
        except (ValueError, KeyError, TypeError) as error:
            self._complain(f"Ignored a malformed message on {topic}: {type(error).__name__}")

    def _compare(self, status: Plain) -> None:
        """Of two processes with one id, the one that is established, or else busy, stays."""
        if status["boot"] == self._boot:
            self._echo_at, self._trouble = monotonic(), ""
        elif (status["claimed"], status["run"] is not None, status["boot"]) > (
            self._claimed,
            bool(self._thread),
            self._boot,
        ):
            self._duplicate = True
            self._wake.set()
        else:
            self._announce()

    def _obey(self, command: Plain) -> None:
        thread = self._thread
        if "ping" in command:
            saving = self._health.wifi_power_saving() if command.get("thorough") else None
            self._announce(pong=int(command["ping"]), wifi_power_saving=saving)
        elif thread and command["run"] == thread.job.run:
            self._operator_at = monotonic()
            if command.get("boot") == self._boot:
                thread.journal.rewind(int(command["replay"]))
            if command.get("recall"):
                self._announce(brief=thread.assignment.get("brief"))
            self._wake.set()

    def _consider(self, assignment: Plain) -> None:
        self._offered, thread = None, self._thread
        try:
            run = assignment["run"]
            if assignment["version"] != __version__ or not topics.is_level(run) or run in dict(self._ended):
                return
            if thread is None:
                loop = asyncio.get_running_loop()

                def notify() -> None:
                    with contextlib.suppress(RuntimeError):  # The loop may have closed.
                        loop.call_soon_threadsafe(self._wake.set)

                self._thread = AgentThread(
                    assignment, self._session.address, self._boot, self._folder, self._handover, notify
                )
                log.info(f"Joined run {run}.")
            elif run == thread.job.run and assignment["stage"] > thread.assignment["stage"]:
                thread.assignment = assignment
            self._operator_at = monotonic()
        except (ValueError, KeyError, TypeError) as error:
            self._complain(f"Ignored a malformed assignment: {type(error).__name__}")
        self._announce()

    def _end(self, run: str, outcome: int) -> None:
        if outcome != Stage.NONE and run not in dict(self._ended):
            self._ended.append((run, outcome))
        if self._thread and self._thread.job.run == run:
            self._thread.close()
            self._thread = None
            log.info(f"Left run {run}.")
            # A run's objects refer to each other, and an idle node would not collect them for long.
            asyncio.get_running_loop().call_later(0.3, gc.collect)
        self._announce()

    def _announce(self, **extra: object) -> None:
        thread = self._thread
        status = {
            "boot": self._boot,
            "version": __version__,
            "claimed": self._claimed,
            "run": thread.job.run if thread else None,
            "finished": bool(
                thread
                and (thread.failure or (thread.drivers and all(d.participant.done for d in thread.drivers)))
            ),
            "stopped": [run for run, outcome in self._ended if outcome == Stage.STOPPED][-2:],
            "health": self._figures,
        }
        self._session.publish(topics.status(self._id), codec.encode(status | extra))

    def _stand_in(self, thread: AgentThread, now: float) -> None:
        """Send the agents' heartbeats while a long computation keeps them from it."""
        interval = thread.job.rules.heartbeat_s
        if now - thread.pulse > 1.5 * interval and now - self._stand_in_at > 0.9 * interval:
            self._stand_in_at = now
            for driver in thread.drivers:
                for topic, payload in driver.heartbeats():
                    self._session.publish(topic, payload)

    def _report(self, thread: AgentThread) -> None:
        topic, journal = topics.report(thread.job.run, self._id), thread.journal
        for first, entries in journal.batches(
            thread.channel.proven if thread.channel else 0, 2 * len(thread.drivers)
        ):
            batch = {"boot": self._boot, "oldest": journal.oldest, "first": first, "entries": entries}
            self._session.publish(topic, codec.encode(batch))
        report = {
            "boot": self._boot,
            "pid": os.getpid(),
            "assigned": thread.assignment["stage"],
            "stage": thread.stage,
            "facts": thread.facts,
            "failure": thread.failure,
            "online": bool(thread.channel and thread.channel.online),
            "sent": journal.next,
            "agents": [driver.status() for driver in thread.drivers],
            "health": self._figures,
        }
        self._session.publish(topic, codec.encode(report))
