"""A peer, on a thread and a loop of its own, so that it and the caller's program never hold each other up."""

import asyncio
import concurrent.futures
import contextlib
import logging
import math
import secrets
from collections import deque
from collections.abc import Callable
from time import monotonic

import numpy as np

from flockopt.errors import FlockoptError, InputError, listing
from flockopt.experiment.definition import Source
from flockopt.problems.user_code import describe
from flockopt.protocol.link import FOUNDER
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.node.channel import Channel
from flockopt.runtime.peer.api import Request, Solution
from flockopt.runtime.peer.driver import PeerDriver
from flockopt.runtime.peer.greeting import Hello, decode_hello, encode_hello
from flockopt.runtime.peer.settings import Settings
from flockopt.runtime.peer.stand_in import StandIn
from flockopt.runtime.waiting import Changes
from flockopt_broker import topics
from flockopt_broker.address import Address
from flockopt_broker.loop import run_loop
from flockopt_topologies.network import AgentLinks

log = logging.getLogger("flockopt")
_BROKER_S, _QUIET_S, _FAREWELL_S = 30.0, 1.0, 1.0


def serve(
    experiment: Source, id: str, broker: str | None, credentials: PathLike | None, wait_s: float,
    joined: "concurrent.futures.Future[PeerService]", leave: concurrent.futures.Future[None],
) -> None:  # fmt: skip
    settings, address = Settings(experiment, id), address_of(broker, credentials)

    async def main() -> None:
        await PeerService(settings, address, wait_s, leave).serve(joined)

    with np.errstate(all="ignore"):
        run_loop(main())


class PeerService:
    """The caller's thread uses `submit`, `abandon` and `unfinished`."""

    def __init__(
        self, settings: Settings, address: Address, wait_s: float, leave: concurrent.futures.Future[None]
    ) -> None:
        self._settings, self._wait_s, self._leave = settings, wait_s, leave
        self._job, self._id = settings.job, settings.id
        self._loop, self._changes = asyncio.get_running_loop(), Changes()
        self._incarnation = FOUNDER + 1 + secrets.randbelow(2**31)
        echo = topics.node_echo(secrets.token_hex(6), self._id)
        inboxes = [kind(self._job.run, topics.ANY, self._id) for kind in (topics.link, topics.control)]
        self._channel = Channel(address, [*inboxes, echo], echo, self._route)
        self._neighbours = [
            settings.ids[peer] for peer in AgentLinks(self._job.network, settings.index).neighbours
        ]
        self._ungreeted, self._unlike = {self._id, *self._neighbours}, set[str]()
        self._silence_s: dict[str, float] = {}
        """Of each neighbour since its last greeting, which it repeats until its first `solve`."""
        self._driver: PeerDriver | None = None
        self._stand_in = StandIn(address, self._id, self._job.rules.heartbeat_s)
        self._requests: deque[Request] = deque()
        self._is_duplicate = False
        self._failure: BaseException | None = None
        self._holdup, self._told = ("", 0.0), ""

    def submit(self, request: Request) -> None:
        self._from_thread(self._take, request)

    def abandon(self, request: Request) -> None:
        request.due = -math.inf
        self._from_thread(self._wake)

    def unfinished(self, request: Request) -> Solution:
        """For a deadline that passes while this thread computes."""
        if self._driver:
            return self._driver.unfinished()
        start = self._settings.problem_of(request.agent, None).start[0]
        return Solution(start, False, 0, self._neighbours, {}, 0, math.inf)

    async def serve(self, joined: "concurrent.futures.Future[PeerService]") -> None:
        channel = self._channel
        for changes in (self._changes, channel.changes):
            self._leave.add_done_callback(lambda _, each=changes: each.notify_from_thread())  # type: ignore[misc]
        async with channel.session.running():
            tasks = [
                asyncio.create_task(each)
                for each in (self._beat(), channel.prove_sizes(), channel.bridges.watch())
            ]
            for task in tasks:
                task.add_done_callback(
                    lambda task: self._fail(None if task.cancelled() else task.exception())
                )
            try:
                if await self._reach_broker():
                    joined.set_result(self)
                    await self._changes.until(lambda: self._failure or self._leave.done())
                    await self._say_goodbye()
            finally:
                self._stand_in.stop()
                for task in tasks:
                    task.cancel()
        if self._failure:
            raise self._failure

    async def _reach_broker(self) -> bool:
        """False if the caller leaves first."""
        channel, session = self._channel, self._channel.session

        def settled() -> bool:
            return channel.online or session.refused or self._leave.done()

        def cause() -> str:
            denied = f"it does not return our messages, so its ACL may not know the id {self._id!r}"
            user = session.address.username
            denied += f" (the credentials are those of {user!r})" * (user not in (None, self._id))
            return denied if session.connected else session.trouble

        if not await channel.changes.until(settled, _QUIET_S):
            log.warning(f"Peer {self._id} is waiting for the broker {session.address.url}: {cause()}")
            await channel.changes.until(settled, _BROKER_S)
        if not (channel.online or self._leave.done()):
            raise FlockoptError(f"cannot use the broker {session.address.url}: {cause()}")
        self._greet()
        # An older process with this id answers about as soon as our own pings return.
        for _ in range(3):
            await channel.round_trip(_QUIET_S)
        self._ungreeted.discard(self._id)
        return not self._leave.done()

    async def _say_goodbye(self) -> None:
        self._stand_in.stop()
        if driver := self._driver:
            driver.leave()
            await asyncio.sleep(0)
            await self._changes.until(lambda: not driver.participant.endpoint.unconfirmed(), _FAREWELL_S)
        for id in () if self._is_duplicate else self._neighbours:
            self._send_hello(id, is_reply=True, leaving=True)
        if self._channel.online:
            await self._channel.round_trip(_FAREWELL_S)

    def _take(self, request: Request) -> None:
        self._requests.append(request)
        self._wake()

    def _wake(self) -> None:
        """An abandoned request is ended before the next one begins."""
        if self._driver and self._driver.request:
            self._driver.wake()
            if self._requests:
                self._driver.request.answer.add_done_callback(lambda _: self._loop.call_soon(self._wake))
        elif self._requests and not (self._failure or self._leave.done()):
            request = self._requests.popleft()
            try:
                self._begin(request)
            except Exception as error:
                request.answer.set_exception(error)
            self._wake()

    def _begin(self, request: Request) -> None:
        size = self._driver.participant.iteration.problem.width if self._driver else None
        problem = self._settings.problem_of(request.agent, size)
        if self._driver is None:
            iteration, context = self._settings.iteration_for(problem)
            driver = PeerDriver(
                self._job, iteration, context, self._incarnation, self._wait_s, self._channel, self._fail
            )
            driver.take(request, problem)
            self._driver = driver
            self._stand_in.start(driver.heartbeats)
            driver.beat(0.0)
        else:
            self._driver.take(request, problem)

    def _route(self, topic: str, payload: bytes) -> None:
        if hello := decode_hello(payload):
            self._hear(topic.split("/")[-2], hello)
        elif self._driver and (peer := self._driver.senders.get(topic)) is not None:
            self._driver.deliver(peer, payload)
            if self._driver.participant.endpoint.leaving:
                self._changes.notify()

    def _greet(self) -> None:
        for id in sorted(self._ungreeted.union(() if self._driver else self._neighbours)):
            self._send_hello(id, is_reply=False)

    def _send_hello(self, id: str, is_reply: bool, leaving: bool = False) -> None:
        hello = encode_hello(self._incarnation, self._settings.digests, is_reply, leaving)
        self._channel.send(topics.control(self._job.run, self._id, id), hello)

    def _hear(self, id: str, hello: Hello) -> None:
        if hello.incarnation == self._incarnation or not topics.is_level(id):
            return
        if not hello.is_reply:
            self._send_hello(id, is_reply=True)
        if id == self._id:
            if hello.is_reply:
                self._is_duplicate = True
                self._fail(InputError(f"another process is already the peer {id!r} on this broker"))
            return
        self._ungreeted.discard(id)
        if keys := hello.differences(self._settings.digests):
            trouble = f"the experiments of the peers {self._id} and {id} differ in their {listing(keys)}"
            if not (self._driver and self._driver.participant.has_been_checked):
                self._fail(InputError(f"{trouble}. Give all one file; another group needs another `name`"))
            elif id not in self._unlike and len(self._unlike) < 100:
                self._unlike.add(id)
                log.warning(f"Going on without {id}: {trouble}.")
        elif id in self._neighbours and self._driver:
            self._silence_s[id] = math.inf if hello.leaving else 0.0
            self._count_silence(self._driver, 0.0)

    def _count_silence(self, driver: PeerDriver, elapsed_s: float) -> None:
        rules = self._job.rules
        for id, before in list(self._silence_s.items()):
            self._silence_s[id] = silence_s = before + elapsed_s * (not rules.wait_for_silent)
            if silence_s > rules.gone_after_s:
                del self._silence_s[id]
                driver.participant.stop_awaiting(self._settings.ids.index(id))
                driver.wake()

    async def _beat(self) -> None:
        channel = self._channel
        while True:
            self._stand_in.beat_at = monotonic()
            elapsed = await channel.next_beat(self._job.rules.heartbeat_s)
            self._greet()
            if self._driver:
                self._driver.beat(elapsed)
                self._count_silence(self._driver, elapsed * channel.online)
                self._tell_holdup(self._driver)

    def _tell_holdup(self, driver: PeerDriver) -> None:
        participant, whom = driver.participant, ""
        if driver.request and not self._channel.online:
            whom = f"the broker {self._channel.session.address.url}"
        elif driver.request:
            whom = listing(self._settings.ids[peer] for peer in participant.awaited)
        state = f"{whom} {participant.endpoint.at}"
        if state != self._holdup[0]:
            self._holdup = state, monotonic()
        if not whom:
            self._told = "" if driver.request else self._told
        elif whom != self._told and (
            monotonic() - self._holdup[1] >= _QUIET_S or not participant.has_been_checked
        ):
            self._told = whom
            log.warning(f"Peer {self._id} is waiting for {whom}.")

    def _fail(self, error: BaseException | None) -> None:
        if error is not None and self._failure is None:
            self._failure = error if isinstance(error, FlockoptError) else FlockoptError(describe(error))
            self._changes.notify()

    def _from_thread(self, action: Callable[..., None], *arguments: object) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed, which the caller learns by itself.
            self._loop.call_soon_threadsafe(action, *arguments)
