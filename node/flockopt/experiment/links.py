"""From `[links]` and `[[events]]` to the protocol's rules, each arc's faults, and the outages."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.catalogue import ALGORITHMS, title
from flockopt.arrays import Indices
from flockopt.data.notices import warn
from flockopt.errors import InputError
from flockopt.experiment.networks import AgentIds
from flockopt.experiment.schema import CompressionTable, EventTable, LinksTable, QualityTable, at
from flockopt.protocol.codes import bits_for, code_for
from flockopt.protocol.messages import HEADER_BYTES
from flockopt.protocol.references import PATIENCE
from flockopt.protocol.rules import Compression, Rules
from flockopt_topologies.basics import locate, locate_arcs
from flockopt_topologies.faults import PRESETS, QUALITY_KEYS, Quality
from flockopt_topologies.network import Network
from flockopt_topologies.outages import NEVER, Crash, Cut, Outages

log = logging.getLogger("flockopt")
_SUBJECTS = {
    "crash": "agent",
    "restart": "agent",
    "cut": "link",
    "restore": "link",
    "partition": "groups",
    "heal": "",
}


def quality_of(table: LinksTable, network: Network, agent_ids: AgentIds) -> Quality:
    general = _stated(table)
    columns = {key: np.full(len(network.arcs), float(general.get(key, 0.0))) for key in QUALITY_KEYS}
    for index, override in enumerate(table.overrides):
        with at(f"links.overrides[{index}].link"):
            i, j = agent_ids.pair(override.link)
            _require_link(network.edges, i, j, agent_ids)
            if network.directed and locate(network.links, [(i, j)], directed=True)[0] < 0:
                raise InputError(f"the link leads from {agent_ids.ids[j]} to {agent_ids.ids[i]}, not back")
        both = locate_arcs(network.edges, [i, j], [j, i])
        arcs = both[:1] if override.one_way or network.directed else both
        for key, value in _stated(override).items():
            columns[key][arcs] = value
    if table.delivery == "reliable" and (columns["loss"] == 1).any():
        raise InputError(
            "links.loss: reliable delivery would wait for ever at a loss of 1; cut the link instead"
        )
    return Quality(**columns)


def _stated(table: QualityTable) -> dict[str, float]:
    own = {key: getattr(table, key) for key in QUALITY_KEYS if getattr(table, key) is not None}
    return PRESETS.get(table.preset or "", {}) | own


def _require_link(edges: Indices, i: int, j: int, agent_ids: AgentIds) -> None:
    if locate(edges, [(i, j)])[0] < 0:
        raise InputError(f"the graph has no link between {agent_ids.ids[i]} and {agent_ids.ids[j]}")


def rules_of(table: LinksTable, quality: Quality, network: Network, any_weights: bool = False) -> Rules:
    """`any_weights` is for a method that needs neither the ledger nor a reply to its states."""
    reliable = table.delivery == "reliable"
    latest_ms = float(quality.latest_ms(8 * 64 + HEADER_BYTES).max(initial=0.0))
    if table.on_silence == "drop" and latest_ms > 500 * table.gone_after_s:
        raise InputError(f"links.gone_after_s: must be at least twice the longest delay, {latest_ms:g} ms")
    compensation, compression = table.compensation, _compression(table.compression, network)
    if not network.symmetric and compensation == "ledger" and not any_weights:
        compensation = "self"
    deadline_ms = table.deadline_ms or max(100.0, 3 * latest_ms)
    in_time_ms = 250 * table.gone_after_s if reliable else (deadline_ms - latest_ms) / 2
    slowest = quality.rate_kbit[quality.rate_kbit > 0].min(initial=np.inf)
    return Rules(
        reliable,
        compensation,
        deadline_s=deadline_ms / 1000,
        gone_after_s=table.gone_after_s,
        wait_for_silent=table.on_silence == "wait",
        in_order=not (
            quality.jitter_ms.any()
            or quality.reorder.any()
            or quality.delay_ms.any()
            or quality.rate_kbit.any()
        ),
        realtime=table.realtime,
        one_way=network.directed or (any_weights and not network.symmetric),
        most_values=max(0, int(slowest * in_time_ms / 64)) if slowest < np.inf else None,
        compression=compression,
    )


def _compression(table: CompressionTable | None, network: Network) -> Compression | None:
    if table is None:
        return None
    for key, kind in (("bits", "quantize"), ("share", "top-k")):
        if getattr(table, key) is not None and table.kind != kind:
            raise InputError(f'links.compression.{key}: applies only to kind = "{kind}"')
    if table.kind == "none":
        return None
    if network.directed or not network.symmetric:
        raise InputError(
            "links.compression: needs links that work both ways, with symmetric weights. On others, "
            "nothing tells a sender what its neighbour holds, or the errors would move the answer"
        )
    if table.kind == "quantize":
        return Compression(table.kind, bits=table.bits or 4)
    return (
        Compression(table.kind, share=table.share or 0.1) if table.kind == "top-k" else Compression("float32")
    )


def borne_by(kind: type[Algorithm[Any]], rules: Rules) -> Rules:
    """A method that adds up flows of old values may swing whatever its step. Only ours are known not to."""
    asked = rules.compression
    if not (asked and asked.kind == "top-k" and kind.conserved) or kind in ALGORITHMS.values():
        return rules
    bits = bits_for(asked.share)
    warn(
        "links.compression",
        f"{title(kind)} adds flows up, and may diverge on the stale values of top-k; "
        f"its states are quantized to {bits} bits instead",
    )
    return replace(rules, compression=Compression("quantize", bits=bits))


def damping_of(rules: Rules) -> float:
    """The share of each flow that mixing applies."""
    return code_for(rules.compression).damping if rules.compression else 1.0


def require_timely(rules: Rules, quality: Quality, values: int) -> None:
    """Refuse a deadline that no state of this many values could meet."""
    needs = [(8 * values, 1, "no message can arrive")]
    if rules.compression:
        first = f"a link's first state travels whole, gets {PATIENCE} deadlines, and cannot arrive"
        needs = [
            (code_for(rules.compression).usual_size(values), *needs[0][1:]),
            (8 * values, PATIENCE, first),
        ]
    for size, deadlines, cause in needs:
        soonest_ms = quality.delay_ms - quality.jitter_ms + quality.sending_ms(size + HEADER_BYTES)
        if not rules.reliable and len(soonest_ms) and soonest_ms.min() > 1000 * rules.deadline_s * deadlines:
            raise InputError(
                f"links.deadline_ms: is {1000 * rules.deadline_s:g}, but {cause} in less than "
                f"{soonest_ms.min():.0f} ms"
            )


def outages_of(
    events: list[EventTable], table: LinksTable, network: Network, agent_ids: AgentIds, rounds: int,
    unit: str = "round",
) -> Outages:  # fmt: skip
    """In a live run they count in the `unit` "step", and every cut gives its link up."""
    other = "step" if unit == "round" else "round"
    for index, event in enumerate(events):
        if getattr(event, other) is not None:
            kind = "a live run" if unit == "step" else "a run without [live]"
            raise InputError(f"events[{index}].{other}: {kind} takes `{unit}` instead")
        if getattr(event, unit) is None:
            raise InputError(f"events[{index}].{unit}: is missing")
    script = _Script(network.edges, agent_ids, unit)
    for index, event in sorted(enumerate(events), key=lambda item: getattr(item[1], unit)):
        with at(f"events[{index}]"):
            for key in ("agent", "link", "groups"):
                if (getattr(event, key) is None) == (key == _SUBJECTS[event.action]):
                    raise InputError(
                        f"{event.action} {'needs' if getattr(event, key) is None else 'takes no'} `{key}`"
                    )
            script.add(event)
        if (moment := getattr(event, unit)) >= rounds:
            log.info(f"events[{index}] never happens: the run ends before {unit} {moment}.")
    waits = table.on_silence == "wait" and unit == "round"
    cuts, crashes = [], []
    for subject, start, stop in script.spans():
        if start >= rounds:
            continue
        if waits and stop == NEVER:
            raise InputError(
                f'events: with on_silence = "wait", the run would wait for ever from round {start}'
            )
        if isinstance(subject, int):
            # Agents that wait stay in the round of the crash until the restart.
            crashes.append(Crash(subject, start, start if waits else stop))
            links = network.edges[(network.edges == subject).any(axis=1)].tolist()
            cuts += [Cut(i, j, start, crashes[-1].stop, True) for i, j in links]
            continue
        silence_s = (stop - start) * table.round_ms / 1000
        dropped = unit == "step" or (silence_s > table.gone_after_s and not waits)
        if dropped or table.delivery != "reliable":
            cuts.append(Cut(*subject, start, stop, dropped))
        else:
            cuts.append(Cut(*subject, start, start, False, silence_s))
    outages = Outages(cuts, crashes)
    if any(len(outages.absent(crash.start)) == network.count for crash in crashes):
        raise InputError("events: at least one agent must stay up")
    return outages


class _Script:
    """Pairs each crash or cut with the event that ends it."""

    def __init__(self, edges: Indices, agent_ids: AgentIds, unit: str) -> None:
        self._edges, self._agent_ids, self._unit = edges, agent_ids, unit
        self._since: dict[int | tuple[int, int], int] = {}
        self._ended: list[tuple[int | tuple[int, int], int, int]] = []

    def add(self, event: EventTable) -> None:
        subjects, moment = self._subjects(event), getattr(event, self._unit)
        if event.action in ("crash", "cut", "partition"):
            if all(subject in self._since for subject in subjects):
                raise InputError(f"this {event.action} changes nothing in {self._unit} {moment}")
            self._since = dict.fromkeys(subjects, moment) | self._since
        elif not subjects or subjects[0] not in self._since:
            raise InputError(f"there is nothing to {event.action} in {self._unit} {moment}")
        else:
            self._ended += [(subject, self._since.pop(subject), moment) for subject in subjects]

    def spans(self) -> list[tuple[int | tuple[int, int], int, int]]:
        return self._ended + [(subject, start, NEVER) for subject, start in self._since.items()]

    def _subjects(self, event: EventTable) -> list[int | tuple[int, int]]:
        if event.agent is not None:
            return [self._agent_ids.number(event.agent)]
        if event.link is not None:
            i, j = sorted(self._agent_ids.pair(event.link))
            _require_link(self._edges, i, j, self._agent_ids)
            return [(i, j)]
        if event.groups is None:
            return [subject for subject in self._since if isinstance(subject, tuple)]
        side = {
            self._agent_ids.number(id): number for number, group in enumerate(event.groups) for id in group
        }
        return [(i, j) for i, j in self._edges.tolist() if side.get(i) != side.get(j)]
