"""Waiting for something to change, without polling."""

import asyncio
import contextlib
from collections.abc import Callable


class Changes:
    """Whoever changes the state calls `notify`, and those who wait look again."""

    def __init__(self) -> None:
        self._event = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None

    def notify(self) -> None:
        self._event.set()

    def notify_from_thread(self) -> None:
        """Nobody can have missed a change that came before the first wait."""
        if self._loop:
            with contextlib.suppress(RuntimeError):  # The loop may have closed.
                self._loop.call_soon_threadsafe(self._event.set)

    async def next(self, timeout_s: float | None = None) -> None:
        """Return at the next change, or at once if there has been one since the last call."""
        self._loop = asyncio.get_running_loop()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._event.wait()
        self._event.clear()

    async def until(self, condition: Callable[[], object], timeout_s: float | None = None) -> bool:
        self._loop = asyncio.get_running_loop()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    self._event.clear()
                    await self._event.wait()
        return bool(condition())
