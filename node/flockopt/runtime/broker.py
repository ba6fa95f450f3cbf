"""`flockopt broker`: it serves until interrupted or cancelled."""

import asyncio
import logging
from functools import partial

from flockopt.errors import FlockoptError
from flockopt.runtime.threads import Interrupt, perform, perform_async, until_interrupted
from flockopt_broker.local import local_broker

log = logging.getLogger("flockopt")


def broker(
    *, host: str = "127.0.0.1", port: int = 1883, kind: str | None = None, insecure: bool = False
) -> None:
    """Run a tuned broker with no authentication: "mosquitto" if it is installed, or else "embedded"."""
    perform(partial(_broker, host, port, kind, insecure))


async def broker_async(
    *, host: str = "127.0.0.1", port: int = 1883, kind: str | None = None, insecure: bool = False
) -> None:
    """`broker`, until cancelled."""
    await perform_async(partial(_broker, host, port, kind, insecure))


async def _broker(host: str, port: int, kind: str | None, insecure: bool, interrupt: Interrupt) -> None:
    async with local_broker(kind, host, port, insecure=insecure) as running:
        log.info(f"The {running.kind} broker is listening on {running.address.url}")
        await until_interrupted(asyncio.to_thread(running.process.wait), interrupt)
        if not interrupt.done():
            raise FlockoptError(f"the broker ended with status {running.process.returncode}")
