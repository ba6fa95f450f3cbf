"""`flockopt doctor`: the nodes on a broker, their round trips, and what is probably wrong."""

import json
import statistics
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from time import perf_counter
from typing import Any

from msgspec import structs

from flockopt.errors import FlockoptError
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.messages import Command, Status
from flockopt.runtime.operator.fleet import Fleet
from flockopt.runtime.threads import Interrupt, perform, perform_async
from flockopt.version import __version__
from flockopt_broker.address import Address
from flockopt_broker.errors import BrokerError
from flockopt_broker.session import Session

_PINGS = 5
_STALL_MS = 25.0
_SLOW_MS = 40.0


@dataclass
class Diagnosis:
    broker: str
    round_trip_ms: float | None = None
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each node's version, run, round trip and health."""
    problems: list[str] = field(default_factory=list)
    """Each with its cure."""
    notes: list[str] = field(default_factory=list)
    """What is worth knowing, and may be no fault."""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def __str__(self) -> str:
        lines = [
            f"{self.broker}: "
            + ("unusable" if self.round_trip_ms is None else f"round trip {self.round_trip_ms} ms")
        ]
        for id, node in self.nodes.items():
            trip = "no answer" if node["round_trip_ms"] is None else f"{node['round_trip_ms']} ms"
            health = " ".join(f"{key}={value}" for key, value in node["health"].items() if value is not None)
            lines.append(
                f"  {id:<12} {trip:>10}  flockopt {node['version']}  {node['run'] or 'idle':<8}  {health}"
            )
        if self.round_trip_ms is not None and not self.nodes:
            lines.append("  No node is connected under this URL's prefix. A node's own log says why.")
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(
            [*lines, *([f"Problem: {problem}" for problem in self.problems] or ["No problem found."])]
        )


def doctor(*, broker: str | None = None, credentials: PathLike | None = None) -> Diagnosis:
    """Examine a broker and its nodes."""
    return perform(partial(_examine, address_of(broker, credentials)))


async def doctor_async(*, broker: str | None = None, credentials: PathLike | None = None) -> Diagnosis:
    """`doctor`, without blocking the caller's loop."""
    return await perform_async(partial(_examine, address_of(broker, credentials)))


async def _examine(address: Address, interrupt: Interrupt) -> Diagnosis:
    diagnosis = Diagnosis(address.url)
    try:
        async with Fleet(address, interrupt).connected(slow_s=10.0) as fleet:
            single, relayed = await _round_trips_ms(fleet)
            diagnosis.round_trip_ms = round(single, 2)
            if relayed - single > _STALL_MS:
                diagnosis.problems.append(
                    f"the broker holds back small messages for {relayed - single:.0f} ms each round: "
                    "it lacks TCP_NODELAY. Add `set_tcp_nodelay true` to mosquitto.conf, and restart it."
                )
            await fleet.census()
            diagnosis.notes += [_bridge_note(*bridge) for bridge in sorted(fleet.bridges.states.items())]
            diagnosis.notes += [
                f"Run {run} uses this broker from its own machine." for run in fleet.runs(local=True)
            ]
            for node in sorted(node for node in fleet.statuses if not fleet.is_local(node)):
                trip = await _ping_ms(fleet, node)
                status = fleet.statuses[node]
                diagnosis.nodes[node] = {
                    "version": status.version,
                    "run": status.run,
                    "health": structs.asdict(status.health),
                    "round_trip_ms": trip,
                }
                diagnosis.problems += [
                    f"{node} {problem}" for problem in node_problems(status, trip, relayed)
                ]
                if status.run in fleet.ended:
                    diagnosis.problems.append(
                        f"{node} missed the end of run {status.run}: use `flockopt stop`."
                    )
            diagnosis.problems += [
                f"{node} speaks another protocol version: deploy again." for node in sorted(fleet.foreign)
            ]
    except (BrokerError, FlockoptError) as error:
        diagnosis.problems.append(str(error))
    return diagnosis


def _bridge_note(name: str, up: bool) -> str:
    if not up:
        return f"the broker's bridge {name} is down, so no node behind it can be heard."
    return (
        f"the broker has a bridge, {name}. If nodes are behind it, a power cut of their broker passes "
        'for their death, unless [links] has on_silence = "wait".'
    )


def node_problems(status: Status, trip_ms: float | None, broker_ms: float) -> list[str]:
    health = status.health
    weak = health.wifi_dbm is not None and health.wifi_dbm < -75
    slow = trip_ms is not None and trip_ms > broker_ms + _SLOW_MS
    saving, flags = status.wifi_power_saving, int(health.throttled or 0)
    cure = "Turn it off for good with `flockopt deploy`, or with wifi.powersave = 2 in NetworkManager."
    findings = {
        f"is still in a computation of run {status.computing}, which is over: restart the node.": bool(
            status.computing
        ),
        "does not hear us: the broker's ACL silently denies it its topics. Deploy again.": trip_ms is None,
        f"has Wi-Fi power saving on, which adds up to 100 ms to a round trip. {cure}": saving is True,
        f"answers slowly, most often because of Wi-Fi power saving. {cure}": slow and saving is None,
        f"has a weak signal ({health.wifi_dbm} dBm): move it closer.": weak,
        "has under-voltage, and is throttled for it: change its power supply or cable.": flags & 1 != 0,
        "is throttled by heat: cool it.": flags != 0 and flags & 1 == 0,
        f"runs flockopt {status.version}, and this is {__version__}: deploy again.": status.version
        != __version__,
    }
    return [finding for finding, found in findings.items() if found]


async def _timed_ms(fleet: Fleet, answered: Callable[[], bool], began: float) -> float | None:
    return 1000 * (perf_counter() - began) if await fleet.until(answered, 1.0) else None


async def _round_trips_ms(fleet: Fleet) -> tuple[float, float]:
    """Of our own message, and of another client's right after it.

    Nagle's algorithm holds the second until we acknowledge the first, which TCP delays by 40 ms.
    """
    async with Session(fleet.address, [], lambda topic, payload: None).running() as other:
        await other.wait_connected(5.0)
        trips = [[await _echo_ms(fleet, sender) for sender in (fleet.session, other)] for _ in range(15)]
    own, relayed = map(statistics.median, zip(*trips, strict=True))
    return own, relayed


async def _echo_ms(fleet: Fleet, sender: Session) -> float:
    before, began = fleet.connection.echoes, perf_counter()
    sender.publish(fleet.connection.echo_topic, b"")
    return await _timed_ms(fleet, lambda: fleet.connection.echoes > before, began) or 1000.0


async def _ping_ms(fleet: Fleet, node: str) -> float | None:
    trips = []
    for number in range(1, _PINGS + 2):
        began = perf_counter()
        # The last ping also has the node ask its Wi-Fi driver, which takes time.
        fleet.command(node, Command(ping=number, thorough=number > _PINGS))
        if (trip := await _timed_ms(fleet, partial(_answered, fleet, node, number), began)) is not None:
            trips.append(trip)
        elif number > 1 and not trips:
            return None
    return round(statistics.median(trips), 2) if trips else None


def _answered(fleet: Fleet, node: str, number: int) -> bool:
    return fleet.statuses[node].pong == number
