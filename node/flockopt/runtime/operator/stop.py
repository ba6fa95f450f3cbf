"""`flockopt stop`."""

import logging
from functools import partial

from flockopt.errors import FlockoptError, InputError, listing
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.messages import Offer, Stage
from flockopt.runtime.operator.ending import end_run
from flockopt.runtime.operator.fleet import Fleet, sole_run
from flockopt.runtime.threads import Interrupt, perform, perform_async
from flockopt_broker.address import Address

log = logging.getLogger("flockopt")


def stop(
    run: str | None = None, *, broker: str | None = None, credentials: PathLike | None = None
) -> list[str]:
    """End the run with this id, or the one fleet run on the broker. Returns the nodes that left it."""
    return perform(partial(_stop, run, address_of(broker, credentials)))


async def stop_async(
    run: str | None = None, *, broker: str | None = None, credentials: PathLike | None = None
) -> list[str]:
    """`stop`, without blocking the caller's loop."""
    return await perform_async(partial(_stop, run, address_of(broker, credentials)))


async def _stop(run: str | None, address: Address, interrupt: Interrupt) -> list[str]:
    async with Fleet(address, interrupt).connected(retaining=True) as fleet:
        offers = await fleet.retained_offers()
        await fleet.census()
        heard, stored = fleet.runs(), sorted({offer.run for offer in offers.values()})
        known = sorted({*heard, *stored})
        if run is None:
            # Nodes that missed the end of their run are freed in any case.
            runs = [each for each in known if each in fleet.ended]
            going = [each for each in heard if each not in runs] or [
                each for each in stored if each not in runs
            ]
            runs += filter(None, [sole_run(going)])
            if not runs and (local := fleet.runs(local=True)):
                log.warning(f"A run that is not a fleet's is stopped only by its id: {listing(local)}.")
        elif run in known + fleet.runs(local=True):
            runs = [run]
        else:
            raise InputError(
                f"no node is in run {run!r}" + (f": name one of {listing(known)}" if known else "")
            )
        return sorted([node for each in runs for node in await _end(fleet, each, offers)])


async def _end(fleet: Fleet, run: str, offers: dict[str, Offer]) -> list[str]:
    nodes = fleet.members(run)
    away = sorted(node for node, offer in offers.items() if offer.run == run and node not in nodes)
    if not await end_run(fleet, run, fleet.ended.get(run, Stage.STOPPED), nodes + away, offers):
        raise FlockoptError(f"the nodes {listing(fleet.members(run) or away)} did not confirm: try again")
    if away:
        log.info(f"The nodes {listing(away)} are away, and will not take run {run} up again.")
    return nodes or away
