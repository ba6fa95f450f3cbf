"""Running a coroutine on a loop and thread of its own, so that callers may be in any loop, or in none."""

import asyncio
import concurrent.futures
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeAlias, TypeVar

from flockopt.errors import FlockoptError, InputError
from flockopt_broker.errors import AddressError, BrokerError
from flockopt_broker.loop import run_loop

T = TypeVar("T")
Interrupt: TypeAlias = asyncio.Future[None]
Work = Callable[[Interrupt], Coroutine[Any, Any, T]]
"""It winds down once the interrupt is done."""


class InterruptionError(Exception):
    """The user has asked us to stop."""


def _start(work: Work[T]) -> tuple[concurrent.futures.Future[T], concurrent.futures.Future[None]]:
    outcome: concurrent.futures.Future[T] = concurrent.futures.Future()
    interrupt: concurrent.futures.Future[None] = concurrent.futures.Future()

    async def main() -> T:
        return await work(asyncio.wrap_future(interrupt))

    def target() -> None:
        try:
            outcome.set_result(run_loop(main()))
        except BrokerError as error:
            outcome.set_exception(
                (InputError if isinstance(error, AddressError) else FlockoptError)(str(error))
            )
        except BaseException as error:
            outcome.set_exception(error)

    outcome.set_running_or_notify_cancel()
    threading.Thread(target=target, name="flockopt", daemon=True).start()
    return outcome, interrupt


def perform(work: Work[T]) -> T:
    """The first Ctrl-C lets the work wind down; a second one does not wait."""
    outcome, interrupt = _start(work)
    try:
        # A signal does not end a wait on Windows, nor when the system hands it to another thread.
        while not concurrent.futures.wait([outcome], timeout=0.5).done:
            pass
    except KeyboardInterrupt:
        interrupt.set_result(None)
    try:
        return outcome.result()
    except InterruptionError:
        raise KeyboardInterrupt from None


async def perform_async(work: Work[T]) -> T:
    """Cancelling it lets the work wind down first."""
    outcome, interrupt = _start(work)
    future = asyncio.wrap_future(outcome)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        interrupt.set_result(None)
        await asyncio.gather(future, return_exceptions=True)
        raise


async def until_interrupted(work: Coroutine[Any, Any, object], interrupt: Interrupt) -> None:
    task = asyncio.create_task(work)
    either: list[asyncio.Future[Any]] = [task, interrupt]
    await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
