"""The caller's side of a peer. It imports little, and leaves all work to the peer's own thread."""

import concurrent.futures
import math
import os
import threading
from dataclasses import dataclass
from time import monotonic
from typing import TYPE_CHECKING, Any, Self

from flockopt.errors import FlockoptError, InputError
from flockopt.runtime.waiting import Changes

if TYPE_CHECKING:
    from flockopt.arrays import Array
    from flockopt.experiment.definition import Source
    from flockopt.problems.agent import Agent
    from flockopt.runtime.peer.service import PeerService

_GRACE_S = 0.1
"""How long after its deadline `solve` waits for a round that is being computed."""
_FAREWELL_S = 3.0


@dataclass(frozen=True)
class Solution:
    x: "Array"
    """The peer's own, with any private variables."""
    converged: bool
    """Whether all but the `missing` were found within the tolerance of their optimum."""
    rounds: int
    missing: list[str]
    prices: "dict[str, Array]"
    step: int
    """The number that all peers give this solve."""
    error: float
    """Relative, as the last check estimated it; infinite if there was none."""
    aggregate: "Array | None" = None


@dataclass
class Request:
    agent: "Agent"
    due: float
    answer: concurrent.futures.Future[Solution]


def join(
    experiment: "Source",
    *,
    id: str,
    broker: str | None = None,
    credentials: str | os.PathLike[str] | None = None,
    wait: float | None = None,
) -> "Peer":
    """Take part as the agent `id`, in `async with flockopt.join(...) as peer`.

    The experiment names the agents, the network, the method and the tolerance. Neighbours that have never
    been heard are waited for, or with `wait` for so many seconds.
    """
    return Peer(experiment, id, broker, credentials, _seconds("wait", wait))


class Peer:
    """What `join` gives."""

    def __init__(
        self, experiment: "Source", id: str, broker: str | None, credentials: str | os.PathLike[str] | None,
        wait_s: float,
    ) -> None:  # fmt: skip
        self.id = str(id)
        self._arguments = (experiment, self.id, broker, credentials, wait_s)
        self._thread = threading.Thread(target=self._serve, name=f"flockopt peer {id}", daemon=True)
        self._service: concurrent.futures.Future[PeerService] = _pending()
        self._leave: concurrent.futures.Future[None] = _pending()
        self._left: concurrent.futures.Future[None] = _pending()
        self._changes = Changes()
        self._left.add_done_callback(lambda _: self._changes.notify_from_thread())
        self._solving = False

    async def __aenter__(self) -> Self:
        if self._thread.ident is not None:
            raise FlockoptError(f"peer {self.id} has joined before: call flockopt.join again")
        self._thread.start()
        try:
            await self._outcome(self._service)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        if not self._leave.done():
            self._leave.set_result(None)
        try:
            await self._changes.until(self._left.done, _FAREWELL_S)
        finally:
            if self._left.done():
                self._thread.join()

    async def solve(self, agent: "Agent", *, deadline_s: float | None = None) -> Solution:
        """Solve one problem together, going on from the last. `agent` is this peer's part of it.

        After `deadline_s` it returns the point that it has, as not converged. That, or cancelling it, ends
        the step for all peers.
        """
        request = Request(agent, monotonic() + _seconds("deadline_s", deadline_s), _pending())
        if not self._service.done() or self._leave.done():
            raise FlockoptError("solve belongs inside `async with flockopt.join(...) as peer`")
        if self._solving:
            raise FlockoptError(f"peer {self.id} is solving already: await one solve before the next")
        service, self._solving = self._service.result(), True
        try:
            service.submit(request)
            await self._outcome(
                request.answer,
                deadline_s + _GRACE_S if deadline_s is not None and deadline_s < math.inf else None,
            )
            return request.answer.result() if request.answer.done() else service.unfinished(request)
        finally:
            self._solving = False
            if not request.answer.done():
                service.abandon(request)

    async def _outcome(
        self, future: "concurrent.futures.Future[Any]", timeout_s: float | None = None
    ) -> None:
        """Raises whatever has ended the peer."""
        future.add_done_callback(lambda _: self._changes.notify_from_thread())
        await self._changes.until(lambda: future.done() or self._left.done(), timeout_s)
        if self._left.done() and not future.done():
            raise self._left.exception() or FlockoptError(f"peer {self.id} has left")

    def _serve(self) -> None:
        try:
            from flockopt.runtime.peer.service import serve

            serve(*self._arguments, self._service, self._leave)
        except BaseException as error:
            self._left.set_exception(error)
        else:
            self._left.set_result(None)


def _pending() -> "concurrent.futures.Future[Any]":
    future: concurrent.futures.Future[Any] = concurrent.futures.Future()
    future.set_running_or_notify_cancel()
    return future


def _seconds(name: str, value: float | None) -> float:
    if value is not None and not (isinstance(value, int | float) and value >= 0):
        raise InputError(f"{name}: must be a number of seconds from 0 up, not {value!r}")
    return math.inf if value is None else float(value)
