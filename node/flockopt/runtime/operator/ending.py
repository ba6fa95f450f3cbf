"""Telling a run's nodes that it is stopped or collected, those that are away included."""

from collections.abc import Iterable
from time import monotonic

from flockopt.runtime import parts, wire
from flockopt.runtime.messages import RESEND_S, Heading, Offer, Stage
from flockopt.runtime.operator.fleet import Fleet
from flockopt_broker import topics

_PATIENCE_S = 6.0


def tell_ended(fleet: Fleet, node: str, run: str, outcome: Stage) -> None:
    """Retained where possible, in place of the assignment that the node would take up on its return."""
    retain = fleet.retains and not fleet.is_local(node)
    fleet.session.publish(topics.assignment(node), wire.encode(Heading(run, outcome)), retain)


async def end_run(
    fleet: Fleet, run: str, outcome: Stage, nodes: Iterable[str], offers: dict[str, Offer]
) -> bool:
    """Whether the broker has it, and every node that is there has left. `offers` tell what else to clear."""
    deadline, told = monotonic() + _PATIENCE_S, False
    ours = [node for node in nodes if not fleet.is_taken(node, run)]

    def staying() -> list[str]:
        return [node for node in fleet.members(run) if fleet.is_present(node)]

    while monotonic() < deadline:
        if not await fleet.until(lambda: fleet.ready, 1.5, interruptible=False):
            return False
        for node in staying() if told else ours:
            tell_ended(fleet, node, run, outcome)
            if fleet.retains and not told and node in offers:
                _clear_parts(fleet, node, offers[node])
        told = told or await fleet.connection.round_trip(deadline - monotonic())
        if told and await fleet.until(lambda: not staying(), RESEND_S, interruptible=False):
            return True
    return False


def _clear_parts(fleet: Fleet, node: str, offer: Offer) -> None:
    for key, large in (offer.large or {}).items():
        for number in range(parts.part_count(large)):
            fleet.session.publish(topics.part(key, number, node), b"", retain=True)
