"""The operator's view of the nodes on a broker, and its line to them."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable
from time import monotonic

from msgspec.structs import replace

from flockopt.errors import FlockoptError, InputError, listing
from flockopt.runtime import wire
from flockopt.runtime.messages import STATUS_S, Batch, Command, Heading, Report, Stage, Status
from flockopt.runtime.threads import Interrupt, InterruptionError
from flockopt.runtime.waiting import Changes
from flockopt_broker import codec, topics
from flockopt_broker.address import Address
from flockopt_broker.bridges import Bridges
from flockopt_broker.session import Session

RESEND_S = 1.0
"""How often the operator repeats what a node has not shown to have heard."""
_CONNECT_S = 5.0
_QUIET_S = 10.0
_ECHO_S = 0.25


class Fleet:
    def __init__(self, address: Address, interrupt: Interrupt, run: str | None = None) -> None:
        """`run` is the run whose reports to listen to."""
        self.address, self.run, self._interrupt = address, run, interrupt
        self.statuses: dict[str, Status] = {}
        self.foreign: set[str] = set()
        """Nodes that speak another version of the protocol."""
        self.on_report: Callable[[str, Report | Batch], None] = lambda node, report: None
        self.echoes = 0
        self.echo_topic = topics.command(f"operator-{secrets.token_hex(4)}")
        self._echo_at = 0.0
        self._changes = Changes()
        interrupt.add_done_callback(lambda _: self._changes.notify())
        inboxes = [topics.status(topics.ANY), self.echo_topic]
        inboxes += [topics.report(self.run, topics.ANY)] if self.run else []
        self.session = Session(self.address, inboxes, self._receive, self._on_connect)
        self.bridges = Bridges(address)

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator["Fleet"]:
        async with self.session.running():
            await self.session.wait_connected(_CONNECT_S)
            testing = asyncio.create_task(self._keep_testing())
            watching = asyncio.create_task(self.bridges.watch())
            try:
                if not await self.until(lambda: self.echoes > 0, 3.0):
                    raise FlockoptError(
                        f"the broker {self.address.url} drops our messages in silence: its ACL does not let "
                        "this user run experiments. Use the operator's credentials, which cover flockopt/#"
                    )
                yield self
            finally:
                testing.cancel()
                watching.cancel()

    @property
    def online(self) -> bool:
        return self.session.connected and monotonic() - self._echo_at < 1.0

    def echo(self) -> None:
        self.session.publish(self.echo_topic, b"")

    def command(self, node: str, command: Command) -> None:
        self.session.publish(topics.command(node), wire.encode(command))

    def assign(self, node: str, assignment: Heading, retain: bool) -> None:
        self.session.publish(topics.assignment(node), wire.encode(assignment), retain)

    async def end(self, run: str, nodes: list[str], outcome: Stage) -> None:
        """Retained, so that a node that is away now learns of it on its return."""
        for node in nodes:
            self.assign(node, Heading(run, outcome), retain=True)
        echoes = self.echoes
        self.echo()
        await self.until(lambda: self.echoes > echoes or not self.session.connected, 2.0, interruptible=False)

    def runs(self) -> list[str]:
        return sorted({status.run for status in self.statuses.values() if status.run})

    def sole_run(self) -> str | None:
        """The run that a user means by naming none."""
        if len(runs := self.runs()) > 1:
            raise InputError(f"several runs are under way: name one of {listing(runs)}")
        return runs[0] if runs else None

    def members(self, run: str) -> list[str]:
        return sorted(node for node, status in self.statuses.items() if status.run == run)

    async def census(self) -> None:
        """Listen for long enough to hear every node once."""
        await self.until(lambda: False, 1.5 * STATUS_S)

    async def news(self, timeout_s: float) -> None:
        """Wait for the next message."""
        await self._changes.next(timeout_s)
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

    async def _keep_testing(self) -> None:
        quiet_s, echoes = 0.0, self.echoes
        while True:
            await asyncio.sleep(_ECHO_S)
            quiet_s, echoes = (quiet_s + _ECHO_S if echoes == self.echoes else 0.0), self.echoes
            if quiet_s > _QUIET_S:
                quiet_s = 0.0
                self.session.reconnect()
            self.echo()

    def _on_connect(self) -> None:
        self._echo_at = monotonic() - 1.0
        self.echo()

    def _receive(self, topic: str, payload: bytes) -> None:
        self._changes.notify()
        if topic == self.echo_topic:
            self._echo_at, self.echoes = monotonic(), self.echoes + 1
            return
        node = topic.rpartition("/")[2]
        try:
            if topic != topics.status(node):
                self.on_report(node, wire.decode_report(payload))
            elif (status := codec.decode(payload, Status)).claimed:
                self.statuses[node] = _with_answers(status, self.statuses.get(node, status))
                self.foreign.discard(node)
        except codec.VersionError:
            self.foreign.add(node)
        except (ValueError, KeyError, TypeError, IndexError, AttributeError):
            pass  # One node's malformed message must not end everyone's run.


def _with_answers(status: Status, earlier: Status) -> Status:
    """What a node said only because it was asked stays known."""
    pinged = earlier if status.pong is None else status
    spec = status.spec or earlier.spec
    return replace(status, pong=pinged.pong, wifi_power_saving=pinged.wifi_power_saving, spec=spec)
