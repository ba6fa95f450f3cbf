"""A live run's decisions: as a device publishes them, as lines of the run folder, and as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from flockopt.arrays import Array, Indices, Mask

FILE, OLDER_FILE = "steps.jsonl", "steps.older.jsonl"
Value = float | list[float]


class Decision(Struct, frozen=True):
    """One agent's, in one step. docs/live.md describes the fields."""

    agent: str
    step: int
    x: list[float]
    converged: bool
    overrun: bool
    rounds: int
    error: float | None
    missing: list[str]
    cost: float | None
    aggregate: list[float] | None
    prices: dict[str, list[float]]
    use: dict[str, list[float]]
    age_s: dict[str, float | None]
    ignored: int
    inputs: dict[str, Value]

    def published(self) -> bytes:
        """Without the readings and the cost, which are no actuator's business."""
        fields = msgspec.structs.asdict(self)
        del fields["inputs"], fields["cost"]
        unused = [key for key in ("aggregate", "prices", "use") if not fields[key]]
        return _ENCODER.encode({key: value for key, value in fields.items() if key not in unused})

    def line(self) -> bytes:
        return _ENCODER.encode(self) + b"\n"


@dataclass
class Steps:
    """Each array has a row for each recorded step, with NaN or False where an agent's decision is lacking."""

    agents: list[str]
    step: Indices
    decided: Mask
    """This and the next five have a column for each of `agents`."""
    converged: Mask
    overrun: Mask
    rounds: Array
    error: Array
    cost: Array
    x: dict[str, Array]
    """By agent."""
    inputs: dict[str, dict[str, Array]]
    age_s: dict[str, dict[str, Array]]
    prices: dict[str, dict[str, Array]]
    use: dict[str, dict[str, Array]]
    """These four by agent, and then by the input's or the resource's name."""
    missing: dict[str, list[list[str]]] = field(repr=False)
    """By agent and row: whom that decision was made without."""

    @staticmethod
    def of(decisions: Iterable[Decision], agents: list[str]) -> "Steps":
        by_agent: dict[str, list[Decision]] = {id: [] for id in agents}
        for decision in decisions:
            by_agent[decision.agent].append(decision)
        step = np.unique(np.array([each.step for own in by_agent.values() for each in own], np.int64))
        rows = {id: np.searchsorted(step, [each.step for each in own]) for id, own in by_agent.items()}

        def column(id: str, values: list[Any]) -> Array:
            given = np.array(values, float)
            array = np.full((len(step), *given.shape[1:]), np.nan)
            array[rows[id]] = given
            return array

        def table(key: str) -> Array:
            return np.column_stack(
                [column(id, [getattr(each, key) for each in by_agent[id]]) for id in agents]
            )

        def named(key: str) -> dict[str, dict[str, Array]]:
            return {
                id: {
                    name: column(id, [getattr(each, key)[name] for each in own])
                    for name in getattr(own[0], key)
                }
                for id, own in by_agent.items()
                if own
            }

        missing: dict[str, list[list[str]]] = {id: [[] for _ in step] for id in agents}
        for id, own in by_agent.items():
            for row, decision in zip(rows[id].tolist(), own, strict=True):
                missing[id][row] = decision.missing
        return Steps(
            agents, step, ~np.isnan(table("step")), table("converged") == 1, table("overrun") == 1,
            table("rounds"), table("error"), table("cost"),
            {id: column(id, [each.x for each in own]) for id, own in by_agent.items() if own},
            named("inputs"), named("age_s"), named("prices"), named("use"), missing,
        )  # fmt: skip


def decisions_in(lines: bytes) -> list[Decision]:
    """The whole lines of a file that may still be growing."""
    return _DECODER.decode_lines(lines[: lines.rfind(b"\n") + 1].removeprefix(b"\xef\xbb\xbf"))


_ENCODER, _DECODER = msgspec.json.Encoder(), msgspec.json.Decoder(Decision)
