"""Mosquitto's word on its bridges to other brokers.

Behind a bridge that is down, living nodes are as silent as dead ones, while our own broker answers as ever.
"""

import asyncio
import logging
from dataclasses import replace
from time import monotonic

from flockopt_broker.address import Address
from flockopt_broker.session import Session

log = logging.getLogger("flockopt")
PATIENCE_S = 300.0
"""The bridge may be nothing to do with us, or gone for good."""
_STATES = "$SYS/broker/connection/+/state"
_LISTEN_S = 3.0


class Bridges:
    def __init__(self, address: Address) -> None:
        self.states: dict[str, bool] = {}
        """Whether each bridge is up, by its client id."""
        self._session = Session(replace(address, prefix=""), [_STATES], self._receive, self.states.clear)
        self._seen_up: set[str] = set()
        self._down_at: float | None = None

    @property
    def outage(self) -> bool:
        """Whether a bridge that we have seen working is down, so that silence proves nothing."""
        # A broker that has restarted knows nothing of a bridge until that returns.
        down = [name for name in self._seen_up if not (self._session.connected and self.states.get(name))]
        if not down:
            self._down_at = None
            return False
        if self._down_at is None:
            self._down_at = monotonic()
            log.warning(f"The bridge {min(down)} is down: nobody is dropped for up to {PATIENCE_S:.0f} s.")
        if monotonic() - self._down_at > PATIENCE_S:
            self._seen_up.difference_update(down)
            self._down_at = None
        return self._down_at is not None

    async def watch(self) -> None:
        """On a connection of its own, as some brokers hang up over $SYS. Returns if there are no bridges."""
        session = self._session
        async with session.running():
            while not (session.connections or session.refused or "closed" in (session.failure or "")):
                await asyncio.sleep(0.1)
            if session.connections:
                await asyncio.sleep(_LISTEN_S)
            if self.states or self._seen_up:
                await asyncio.Future()

    def _receive(self, topic: str, payload: bytes) -> None:
        name = repr(topic.split("/")[-2])
        self.states[name] = payload == b"1"
        if payload == b"1":
            self._seen_up.add(name)
