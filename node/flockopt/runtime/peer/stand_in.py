"""Sends a peer's heartbeats while a long computation keeps its own thread from it."""

import asyncio
import threading
from collections.abc import Callable
from time import monotonic

from flockopt_broker.address import Address
from flockopt_broker.loop import run_loop
from flockopt_broker.session import Session

Heartbeats = Callable[[], list[tuple[str, bytes]]]


class StandIn:
    """It has a connection of its own only for as long as it is needed."""

    def __init__(self, address: Address, id: str, heartbeat_s: float) -> None:
        self.beat_at = monotonic()
        """When the peer last sent its own."""
        self._address, self._id, self._heartbeat_s = address, id, heartbeat_s
        self._stopped = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, heartbeats: Heartbeats) -> None:
        name = f"flockopt heartbeats {self._id}"
        self._thread = threading.Thread(target=self._watch, args=[heartbeats], name=name, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread:
            self._thread.join()

    @property
    def _needed(self) -> bool:
        return monotonic() - self.beat_at > 2 * self._heartbeat_s and not self._stopped.is_set()

    def _watch(self, heartbeats: Heartbeats) -> None:
        while not self._stopped.wait(self._heartbeat_s):
            if self._needed:
                run_loop(self._send(heartbeats))

    async def _send(self, heartbeats: Heartbeats) -> None:
        async with Session(self._address, [], lambda topic, payload: None).running() as session:
            while self._needed:
                for topic, payload in heartbeats():
                    session.publish(topic, payload)
                await asyncio.sleep(self._heartbeat_s / 4)
