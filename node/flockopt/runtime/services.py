"""`flockopt node` and `flockopt broker`: they serve until interrupted or cancelled."""

import asyncio
import logging
import threading
from functools import partial
from pathlib import Path

from flockopt.errors import FlockoptError, InputError
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.node.service import NodeService
from flockopt.runtime.threads import perform, perform_async, until_interrupted
from flockopt_broker import topics
from flockopt_broker.local import local_broker

log = logging.getLogger("flockopt")


def node(
    id: str, *, broker: str | None = None, credentials: PathLike | None = None, folder: PathLike = "."
) -> None:
    """Serve run after run as the agent `id`, opening data and Python files only inside `folder`."""
    perform(partial(_node, id, broker, credentials, Path(folder)))


async def node_async(
    id: str, *, broker: str | None = None, credentials: PathLike | None = None, folder: PathLike = "."
) -> None:
    """`node`, until cancelled."""
    await perform_async(partial(_node, id, broker, credentials, Path(folder)))


async def _node(
    id: str, broker: str | None, credentials: PathLike | None, folder: Path, interrupt: threading.Event
) -> None:
    if not topics.is_level(id):
        raise InputError(f"the id {id!r} cannot be an MQTT topic level: {topics.LEVEL_RULE}")
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    await until_interrupted(
        NodeService(id, address_of(broker, credentials), folder.resolve()).serve(), interrupt
    )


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


async def _broker(host: str, port: int, kind: str | None, insecure: bool, interrupt: threading.Event) -> None:
    async with local_broker(kind, host, port, insecure=insecure) as running:
        log.info(f"The {running.kind} broker is listening on {running.address.url}")
        while not interrupt.is_set():
            if running.process.poll() is not None:
                raise FlockoptError(f"the broker ended with status {running.process.returncode}")
            await asyncio.sleep(0.2)
