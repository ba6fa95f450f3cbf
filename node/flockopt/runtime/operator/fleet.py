"""The operator's view of the nodes on a broker, and its line to them."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import AsyncIterator, Callable
from time import monotonic

from msgspec.structs import replace

from flockopt.errors import FlockoptError, InputError, listing
from flockopt.runtime import wire
from flockopt.runtime.connection import Connection
from flockopt.runtime.messages import RESEND_S, STATUS_S, Batch, Command, Offer, Report, Stage, Status, Wanted
from flockopt.runtime.threads import Interrupt, InterruptionError
from flockopt.runtime.waiting import Changes
from flockopt_broker import codec, topics
from flockopt_broker.address import Address
from flockopt_broker.bridges import Bridges

log = logging.getLogger("flockopt")
CENSUS_S = 1.5 * STATUS_S
"""Long enough to hear every node once."""
CONNECT_S = 5.0
_BEAT_S = 0.25
_PATIENCE_S = 2.5


class Fleet:
    def __init__(
        self, address: Address, interrupt: Interrupt, run: str | None = None, reader: str | None = None
    ) -> None:
        """`run` is the run whose reports to listen to. An operator that did not begin it names a `reader`."""
        self.address, self.run, self.reader, self._interrupt = address, run, reader, interrupt
        self.statuses: dict[str, Status] = {}
        self.foreign: set[str] = set()
        """Nodes that speak another version of the protocol."""
        self.ended: dict[str, Stage] = {}
        """The runs that some node knows to be stopped or collected."""
        self.retains = False
        """Whether the broker takes retained messages. Some hang up over one."""
        self.on_report: Callable[[str, Report | Batch], None] = lambda node, report: None
        self.on_wanted: Callable[[str, Wanted], None] = lambda node, wanted: None
        self.on_resend: Callable[[], None] = lambda: None
        """Called every `RESEND_S`."""
        self._status_at: dict[str, float] = {}
        self._offers: dict[str, Offer] = {}
        self._connected_at = 0.0
        self._probed: int | None = None
        """The last connection on which `retains` was tested; None if it is not being tested."""
        echo = topics.command(f"operator-{secrets.token_hex(4)}")
        inboxes = [topics.status(topics.ANY), echo]
        inboxes += [topics.report(run, topics.ANY, reader)] if run else []
        self.connection = Connection(address, inboxes, echo, self._receive, self._on_connect)
        self.session, self._changes = self.connection.session, self.connection.changes
        self.bridges = Bridges(address)
        self._news = Changes()
        interrupt.add_done_callback(lambda _: self._notify())

    @contextlib.asynccontextmanager
    async def connected(
        self, wait_s: float = CONNECT_S, slow_s: float = 4 * CONNECT_S, retaining: bool = False
    ) -> AsyncIterator["Fleet"]:
        """Waits `wait_s` for a broker that is not there, and `slow_s` for one that is slow to answer."""
        self._probed = 0 if retaining else None
        async with self.session.running():
            tasks = [asyncio.create_task(duty) for duty in (self._keep_beating(), self._keep_probing())]
            try:
                await self._connect(wait_s, slow_s)
                tasks.append(asyncio.create_task(self.bridges.watch()))
                yield self
            finally:
                for task in tasks:
                    task.cancel()

    @property
    def ready(self) -> bool:
        return self.connection.heard and self._probed in (None, self.session.connections)

    @property
    def online(self) -> bool:
        return self.connection.heard and self.connection.quiet_s < 1.0

    @property
    def informed(self) -> bool:
        """Whether this connection has told us that our run goes on, or had time to say otherwise."""
        since = self._connected_at
        return self.ready and (
            monotonic() - since > CENSUS_S
            or any(self._status_at[node] > since for node in self.members(str(self.run)))
        )

    def command(self, node: str, command: Command) -> None:
        self.session.publish(topics.command(node), wire.encode(command))

    def is_local(self, node: str) -> bool:
        """Whether it is no device, but a process of a run on someone's own machine."""
        status = self.statuses.get(node)
        return status is not None and status.run is not None and node.startswith(f"{status.run}-")

    def is_present(self, node: str) -> bool:
        return node in self._status_at and monotonic() - self._status_at[node] < 2 * STATUS_S

    def is_taken(self, node: str, run: str) -> bool:
        """Whether it is in another run than this."""
        return node in self.statuses and self.statuses[node].run not in (None, run)

    def runs(self, local: bool = False) -> list[str]:
        nodes = self.statuses.items()
        return sorted({status.run for node, status in nodes if status.run and self.is_local(node) == local})

    def members(self, run: str) -> list[str]:
        return sorted(node for node, status in self.statuses.items() if status.run == run)

    async def census(self) -> None:
        await self.until(lambda: False, CENSUS_S)

    async def retained_offers(self) -> dict[str, Offer]:
        """What the broker would give each node on its return."""
        self._offers = {}
        if self.retains:
            with self.session.also_subscribed([topics.assignment(topics.ANY)]):
                await self.connection.round_trip(4 * CONNECT_S)
        return {node: offer for node, offer in self._offers.items() if offer.algorithm}

    async def news(self, timeout_s: float) -> None:
        """Wait for the next message."""
        await self._news.next(timeout_s)
        if self._interrupt.done():
            raise InterruptionError

    async def until(
        self, condition: Callable[[], bool], timeout_s: float, interruptible: bool = True
    ) -> bool:
        def interrupted() -> bool:
            return interruptible and self._interrupt.done()

        await self._changes.until(lambda: condition() or interrupted(), timeout_s)
        if not condition() and interrupted():
            raise InterruptionError
        return condition()

    async def _connect(self, wait_s: float, slow_s: float) -> None:
        session, began, told = self.session, monotonic(), False
        while not await self.until(lambda: session.connected or session.refused, _BEAT_S) or session.refused:
            waited_s = monotonic() - began
            if session.refused or waited_s > (max(slow_s, wait_s) if session.unanswered else wait_s):
                raise FlockoptError(f"cannot use the broker {self.address.url}: {session.trouble}")
            if waited_s > 2 and not told:
                told = True
                log.warning(f"Waiting for the broker {self.address.url}: {session.trouble}")
        # Long enough to try a second connection.
        patience_s = 1.6 * _PATIENCE_S + 2 * min(monotonic() - began, CONNECT_S)
        if not await self.until(lambda: self.connection.heard, patience_s):
            raise FlockoptError(
                f"the broker {self.address.url} drops our messages in silence: its ACL does not let "
                "this user run experiments. Use the operator's credentials, which cover flockopt/#"
            )
        if not await self.until(lambda: self.ready, max(wait_s, slow_s)):
            raise FlockoptError(f"cannot use the broker {self.address.url}: {session.trouble}")

    async def _keep_beating(self) -> None:
        while True:
            for _ in range(round(RESEND_S / _BEAT_S)):
                await asyncio.sleep(_BEAT_S)
                self.connection.beat(_BEAT_S, _PATIENCE_S)
            self.on_resend()

    async def _keep_probing(self) -> None:
        """A retained message that is empty is passed on, and leaves nothing behind."""
        connection, refusals = self.connection, 0
        while self._probed is not None:
            await self._changes.until(lambda: connection.heard and not self.ready)
            echoes, replaced = connection.echoes, connection.replaced
            connection.publish(connection.echo_topic, b"", retain=True)
            if await connection.round_trip():
                self.retains, self._probed, refusals = connection.echoes > echoes, self.session.connections, 0
            # One lost connection may be the network's doing.
            elif (refusals := refusals + (connection.replaced == replaced)) == 2:
                self.retains, self._probed = False, None
            self._changes.notify()

    def _notify(self) -> None:
        self._changes.notify()
        self._news.notify()

    def _on_connect(self) -> None:
        self._connected_at = monotonic()

    def _receive(self, topic: str, payload: bytes) -> None:
        self._notify()
        node = topic.rpartition("/")[2]
        try:
            if topic == topics.status(node):
                self._read_status(node, codec.decode(payload, Status))
            elif topic == topics.assignment(node):
                self._offers[node] = codec.decode(payload, Offer)
            elif isinstance(report := wire.decode_report(payload), Wanted):
                self.on_wanted(node, report)
            else:
                self.on_report(node, report)
        except codec.VersionError:
            self.foreign.add(node)
        except (ValueError, KeyError, TypeError, IndexError, AttributeError):
            pass  # One node's malformed message must not end everyone's run.

    def _read_status(self, node: str, status: Status) -> None:
        if status.claimed:
            self.statuses[node] = _with_answers(status, self.statuses.get(node, status))
            self._status_at[node] = monotonic()
            self.foreign.discard(node)
            self.ended |= dict.fromkeys(status.collected or (), Stage.RELEASED)
            self.ended |= dict.fromkeys(status.stopped, Stage.STOPPED)


def sole_run(runs: list[str]) -> str | None:
    """The run that a user means by naming none."""
    if len(runs) > 1:
        raise InputError(f"several runs are under way: name one of {listing(runs)}")
    return runs[0] if runs else None


def _with_answers(status: Status, earlier: Status) -> Status:
    """What a node said only because it was asked stays known."""
    pinged = earlier if status.pong is None else status
    spec = status.spec or (earlier.spec if earlier.run == status.run else status.spec)
    return replace(status, pong=pinged.pong, wifi_power_saving=pinged.wifi_power_saving, spec=spec)
