"""`flockopt stop`."""

from functools import partial

from flockopt.errors import FlockoptError, InputError, listing
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.messages import Stage
from flockopt.runtime.operator.fleet import Fleet
from flockopt.runtime.threads import Interrupt, perform, perform_async
from flockopt_broker.address import Address


def stop(
    run: str | None = None, *, broker: str | None = None, credentials: PathLike | None = None
) -> list[str]:
    """End the run with this id, or the one run on the broker. Returns the nodes that left it."""
    return perform(partial(_stop, run, address_of(broker, credentials)))


async def stop_async(
    run: str | None = None, *, broker: str | None = None, credentials: PathLike | None = None
) -> list[str]:
    """`stop`, without blocking the caller's loop."""
    return await perform_async(partial(_stop, run, address_of(broker, credentials)))


async def _stop(run: str | None, address: Address, interrupt: Interrupt) -> list[str]:
    async with Fleet(address, interrupt).connected() as fleet:
        await fleet.census()
        if run is None and (run := fleet.sole_run()) is None:
            return []
        if run not in (runs := fleet.runs()):
            choices = f": name one of {listing(runs)}" if runs else ""
            raise InputError(f"no node is in run {run!r}{choices}")
        members = partial(fleet.members, run)
        nodes = members()
        await fleet.end(run, nodes, Stage.STOPPED)
        if not await fleet.until(lambda: not members(), 5.0):
            raise FlockoptError(
                f"the nodes {listing(members())} did not confirm; they stop when they reconnect"
            )
        return nodes
