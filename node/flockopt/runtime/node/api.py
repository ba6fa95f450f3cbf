"""`flockopt node`: it serves until interrupted or cancelled."""

from functools import partial
from pathlib import Path

from flockopt.errors import InputError
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.node.service import NodeService
from flockopt.runtime.threads import Interrupt, perform, perform_async, until_interrupted
from flockopt_broker import topics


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
    id: str, broker: str | None, credentials: PathLike | None, folder: Path, interrupt: Interrupt
) -> None:
    if not topics.is_level(id):
        raise InputError(f"the id {id!r} cannot be an MQTT topic level: {topics.LEVEL_RULE}")
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    await until_interrupted(
        NodeService(id, address_of(broker, credentials), folder.resolve()).serve(), interrupt
    )
