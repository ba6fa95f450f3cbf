"""A node's part in one run, on the node's own thread: it completes the assignment and reports."""

import asyncio
import os
from collections.abc import Callable

from msgspec import Raw

from flockopt.runtime import parts, wire
from flockopt.runtime.connection import LARGE_BYTES, Connection
from flockopt.runtime.messages import (
    NOTHING,
    Assignment,
    Command,
    Facts,
    Failure,
    Figures,
    Large,
    Offer,
    Position,
    Report,
    Stage,
    Wanted,
)
from flockopt.runtime.node.agent_thread import AgentThread
from flockopt.runtime.node.download import Download
from flockopt.runtime.node.reader import Reader
from flockopt_broker import codec, topics

REPORT_S = 0.2
_PRESENT_S = 5.0
_FORGOTTEN_S = 120.0
_MOST_READERS = 8
_RECIPES, _SPEC = "recipes", "brief"


class NodeRun:
    def __init__(
        self, id: str, node: str, boot: str, connection: Connection,
        start: Callable[[Assignment], AgentThread], now: float,
    ) -> None:  # fmt: skip
        self.id = id
        self.assigned = Stage.NONE
        self.agents: AgentThread | None = None
        self.spec = NOTHING
        self.download = Download(node, boot, connection, self._publish_to_all)
        self.unattended_s = 0.0
        """For how long we have heard the broker and no operator."""
        self._node, self._boot, self._connection, self._start = node, boot, connection, start
        self._readers: dict[str | None, Reader] = {None: Reader(boot, now)}
        self._fetched: dict[bytes, Raw] = {}
        self._fetching: asyncio.Task[None] | None = None
        self._failure: Failure | None = None
        self._facts, self._facts_sent, self._facts_due = Facts(), 0, False
        self._facts_are_large = False
        self._reported: tuple[object, ...] = ()
        self._reported_at = self._stand_in_at = 0.0

    @property
    def finished(self) -> bool:
        return bool(self._failure or (self.agents and self.agents.finished))

    def take(self, offer: Offer, payload: bytes) -> None:
        self.unattended_s = 0.0
        if offer.stage <= self.assigned:
            return
        if offer.large:
            self._stop_fetching()
            self._fetching = asyncio.create_task(self._complete(offer.large, payload))
        else:
            self._apply(codec.decode(payload, Assignment))
        self.assigned = offer.stage

    def obey(self, command: Command, now: float) -> None:
        self.unattended_s = 0.0
        if command.served is not None:
            self.download.note_served(command.served)
        if command.alive and self.agents:
            self.agents.vouched_for = command.alive
        if command.step and self.agents:
            self.agents.step_reached = command.step
        if command.reader not in self._readers:
            if len(self._readers) >= _MOST_READERS or not topics.is_level(str(command.reader)):
                return
            self._readers[command.reader] = Reader(self._boot, now)
        reader = self._readers[command.reader]
        if command.boot != self._boot:
            return
        reader.heard_at = now
        if command.received is not None:
            reader.confirm(Position(command.received, command.offset), now)
        if command.replay is not None:
            reader.rewind(Position(command.replay, command.offset))
        self._facts_due |= command.facts_after == self._facts_sent
        self._send_journal(now)

    def tick(self, now: float, health: Figures) -> None:
        for name in [
            name for name, each in self._readers.items() if name and now - each.heard_at > _FORGOTTEN_S
        ]:
            del self._readers[name]
        self._send_journal(now)
        agents = self.agents
        news = (self.assigned, agents and agents.reached, self.finished)
        period = min(REPORT_S, agents.job.rules.heartbeat_s) if agents else REPORT_S
        if now - self._reported_at > 0.9 * period or any(
            a is not b for a, b in zip(news, self._reported, strict=False)
        ):
            self._reported, self._reported_at = news, now
            self._report(health)
        if agents:
            self._stand_in(agents, now)

    def close(self, now: float) -> None:
        self._stop_fetching()
        if len(present := self._present(now)) > 1:
            # One operator has all that it needs, and the others are a moment behind.
            for reader in present:
                reader.open_window()
            self._send_journal(now)
        if self.agents:
            self.agents.close()

    async def _complete(self, large: dict[str, Large], payload: bytes) -> None:
        # The neighbours have begun, so the spec comes last. The recipes are read only once.
        needed = [key for key in large if key != _SPEC and not (key == _RECIPES and self.agents)]
        try:
            for key in needed:
                if large[key].digest not in self._fetched:
                    self._fetched[large[key].digest] = Raw(await self.download.fetch(key, large[key]))
            self._apply(parts.joined(payload, {key: self._fetched[large[key].digest] for key in needed}))
            if _RECIPES in needed:
                del self._fetched[large[_RECIPES].digest]
            if _SPEC in large:
                self.spec = Raw(await self.download.fetch(_SPEC, large[_SPEC]))
        except codec.CodecError as error:
            self._failure = Failure(0, "failed", f"its assignment is malformed: {error}")
        self._fetching = None

    def _apply(self, assignment: Assignment) -> None:
        self.spec = assignment.spec.copy()
        if self.agents:
            self.agents.assign(assignment)
        else:
            self.agents = self._start(assignment)

    def _stop_fetching(self) -> None:
        if self._fetching:
            self._fetching.cancel()

    def _present(self, now: float) -> list[Reader]:
        return [reader for reader in self._readers.values() if now - reader.heard_at < _PRESENT_S]

    def _topic(self, reader: str | None) -> str:
        return topics.report(self.id, self._node, reader)

    def _publish_to_all(self, wanted: Wanted) -> None:
        for name in self._readers:
            self._connection.publish(self._topic(name), wire.encode(wanted))

    def _send_journal(self, now: float) -> None:
        if not ((agents := self.agents) and agents.channel and self._connection.session.connected):
            return
        furthest = max(reader.received for reader in self._readers.values())
        agents.journal.received = min((each.received for each in self._present(now)), default=furthest).number
        for name, reader in self._readers.items():
            for batch in reader.batches(agents.journal, now, agents.channel.proven):
                self._connection.publish(self._topic(name), wire.encode(batch))

    def _report(self, health: Figures) -> None:
        agents = self.agents
        stage, facts = agents.reached if agents else (Stage.NONE, self._facts)
        if facts is not self._facts:
            self._facts, self._facts_due = facts, True
            self._facts_are_large = len(wire.encode(facts)) > LARGE_BYTES
        if self._facts_are_large:
            facts = facts if self._facts_due else Facts()
            self._facts_sent += self._facts_due
        self._facts_due = False
        statuses = [driver.status() for driver in agents.drivers] if agents else []
        for name, reader in self._readers.items():
            report = Report(
                boot=self._boot,
                pid=os.getpid(),
                assigned=self.assigned,
                stage=stage,
                facts=facts,
                failure=self._failure or (agents.failure if agents else None),
                online=bool(agents and agents.channel and agents.channel.online),
                sent=reader.next.number,
                agents=statuses,
                health=health,
                offset=reader.next.offset,
                facts_sent=self._facts_sent if self._facts_are_large else None,
                fetched=self.download.bytes if self._fetching else None,
            )
            self._connection.publish(self._topic(name), wire.encode(report))

    def _stand_in(self, agents: AgentThread, now: float) -> None:
        """Send the agents' heartbeats while a computation, or their own connection, keeps them from it."""
        rules, channel = agents.job.rules, agents.channel
        computing = now - agents.beat_at > 1.5 * rules.heartbeat_s
        held_up = channel is not None and channel.late and channel.quiet_s < max(rules.gone_after_s, 30.0)
        if (computing or held_up) and now - self._stand_in_at > 0.9 * rules.heartbeat_s:
            self._stand_in_at = now
            for driver in agents.drivers:
                for topic, payload in driver.heartbeats():
                    self._connection.publish(topic, payload)
