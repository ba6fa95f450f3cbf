"""The operator's view of the nodes on a broker, and its line to them."""

import asyncio
import contextlib
import secrets
import threading
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from time import monotonic

from flockopt.errors import FlockoptError, InputError, listing
from flockopt.runtime.messages import STATUS_S, Plain, Stage
from flockopt.runtime.threads import InterruptionError
from flockopt_broker import codec, topics
from flockopt_broker.address import Address
from flockopt_broker.session import Session

RESEND_S = 1.0
"""How often the operator repeats what a node has not shown to have heard."""
_CONNECT_S = 5.0
_QUIET_S = 10.0
_STATUS_TYPES: Plain = {
    "boot": str,
    "version": str,
    "claimed": bool,
    "run": str | None,
    "finished": bool,
    "stopped": list,
    "health": dict,
}


@dataclass
class Fleet:
    address: Address
    interrupt: threading.Event = field(default_factory=threading.Event)
    run: str | None = None
    """The run whose reports to listen to."""

    def __post_init__(self) -> None:
        self.statuses: dict[str, Plain] = {}
        self.foreign: set[str] = set()
        """Nodes that speak another version of the protocol."""
        self.on_report: Callable[[str, Plain], None] = lambda node, report: None
        self.echoes = 0
        self.echo_topic = topics.command(f"operator-{secrets.token_hex(4)}")
        self._echo_at = self._ping_at = 0.0
        self._news = asyncio.Event()
        inboxes = [topics.status(topics.ANY), self.echo_topic]
        inboxes += [topics.report(self.run, topics.ANY)] if self.run else []
        self.session = Session(self.address, inboxes, self._receive, self._on_connect)

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator["Fleet"]:
        async with self.session.running():
            await self.session.wait_connected(_CONNECT_S)
            if not await self.until(lambda: self.echoes > 0, 3.0):
                raise FlockoptError(
                    f"the broker {self.address.url} drops our messages in silence: its ACL does not let this "
                    "user run experiments. Use the operator's credentials, which cover flockopt/#"
                )
            yield self

    @property
    def online(self) -> bool:
        return self.session.connected and monotonic() - self._echo_at < 1.0

    def echo(self) -> None:
        self.session.publish(self.echo_topic, b"")

    def command(self, node: str, **command: object) -> None:
        self.session.publish(topics.command(node), codec.encode(command))

    def assign(self, node: str, assignment: bytes, retain: bool) -> None:
        self.session.publish(topics.assignment(node), assignment, retain)

    async def end(self, run: str, nodes: list[str], outcome: Stage) -> None:
        """Retained, so that a node that is away now learns of it on its return."""
        for node in nodes:
            self.assign(node, codec.encode({"run": run, "stage": outcome}), retain=True)
        echoes = self.echoes
        self.echo()
        await self.until(lambda: self.echoes > echoes or not self.session.connected, 2.0, interruptible=False)

    def runs(self) -> list[str]:
        return sorted({status["run"] for status in self.statuses.values() if status["run"]})

    def sole_run(self) -> str | None:
        """The run that a user means by naming none."""
        if len(runs := self.runs()) > 1:
            raise InputError(f"several runs are under way: name one of {listing(runs)}")
        return runs[0] if runs else None

    def members(self, run: str) -> list[str]:
        return sorted(node for node, status in self.statuses.items() if status["run"] == run)

    async def census(self) -> None:
        """Listen for long enough to hear every node once."""
        await self.until(lambda: False, 1.5 * STATUS_S)

    async def pause(self, seconds: float = 0.05, interruptible: bool = True) -> None:
        """Wait for news, and keep testing the connection."""
        if interruptible and self.interrupt.is_set():
            raise InterruptionError
        if (now := monotonic()) - self._ping_at > 0.25:
            self._ping_at = now
            self.echo()
            if now - self._echo_at > _QUIET_S:
                self.session.reconnect()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._news.wait()
        self._news.clear()

    async def until(
        self, condition: Callable[[], bool], timeout_s: float, interruptible: bool = True
    ) -> bool:
        deadline = monotonic() + timeout_s
        while not condition() and monotonic() < deadline:
            await self.pause(interruptible=interruptible)
        return condition()

    def _on_connect(self) -> None:
        self._echo_at = monotonic() - 1.0
        self.echo()

    def _receive(self, topic: str, payload: bytes) -> None:
        self._news.set()
        if topic == self.echo_topic:
            self._echo_at, self.echoes = monotonic(), self.echoes + 1
            return
        node = topic.rpartition("/")[2]
        try:
            message = codec.decode(payload)
            if topic != topics.status(node):
                self.on_report(node, message)
            elif (
                all(isinstance(message[key], kind) for key, kind in _STATUS_TYPES.items())
                and message["claimed"]
            ):
                self.statuses[node] = self.statuses.get(node, {}) | message
                self.foreign.discard(node)
        except codec.VersionError:
            self.foreign.add(node)
        except (ValueError, KeyError, TypeError, IndexError, AttributeError):
            pass  # One node's malformed message must not end everyone's run.
