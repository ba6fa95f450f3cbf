"""One agent's inputs: their last good values and ages, and the problems that are built from them."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import combinations, islice, product
from typing import TypeVar

import msgspec
import numpy as np

from flockopt.arrays import Array
from flockopt.errors import FlockoptError, InputError, suggestion
from flockopt.live.stepper import Ended
from flockopt.problems.agent import Agent
from flockopt.results.steps import Decision, Value

T = TypeVar("T")
_MOST_NAMED, _KEPT_READINGS, _MOST_TRIES = 20, 4, 32
_BYTES_FOR_EACH_NUMBER = 100
LARGEST_INPUT = 1e95
"""Beyond it, products overflow."""

Reading = tuple[Array, float | None]
"""A value, and when it arrived."""
Build = Callable[[int, dict[str, Array], Array | None], Agent]
"""From the step, the inputs and the last decision."""


@dataclass(frozen=True)
class Sources:
    """Where an agent's inputs come from, apart from the broker."""

    first: dict[str, Array]
    table: dict[str, Array] = field(default_factory=dict)
    """A row for each step, with NaN where the last value holds."""

    def at(self, name: str, step: int) -> tuple[Array, int | None]:
        """The table's value, and the step in which the oldest of its entries was given."""
        rows = self.table[name][: step + 1]
        if not np.isnan(rows[-1]).any():
            return rows[-1], len(rows) - 1
        given = np.where(np.isnan(rows).T, -1, np.arange(len(rows))).max(axis=-1)
        values = np.take_along_axis(rows, given.clip(0)[None], axis=0)[0]
        return np.where(given < 0, self.first[name], values), None if given.min() < 0 else int(given.min())


class Inputs:
    def __init__(self, id: str, sources: Sources, period_s: float | None, build: Build, agent: Agent) -> None:
        """`agent` is the one that was built for step 0 before the run."""
        self.ignored = 0
        self.warnings: list[str] = []
        """Those that nobody has taken yet."""
        self.last: Array | None = None
        self.agent = agent
        self._id, self._sources, self._period_s, self._build = id, sources, period_s or 0.0, build
        self._used: dict[str, Reading] = {name: (value, None) for name, value in sources.first.items()}
        self._used |= self._from_table(0, 0.0)
        self._unused: dict[str, deque[Reading]] = {}
        self._refused: dict[str, Reading] = {}
        self._used_at, self._built_for = 0.0, 0
        self._named: set[str] = set()

    def receive(self, name: str, payload: bytes, now: float) -> None:
        if not payload:
            return  # It clears a retained value at the broker.
        if name not in self._used:
            advice = suggestion(name, self._used) if self._used else "[live] names none"
            self._ignore(name, f"there is no such input; {advice}")
        elif name in self._sources.table:
            self._ignore(name, "live.table gives this input")
        else:
            try:
                self._arrive(name, (_parsed(payload, self._sources.first[name]), now))
            except ValueError as error:
                self._ignore(name, f"{payload[:40].decode(errors='replace')!r} {error}")

    def replay(self, values: dict[str, Value], ages: dict[str, float | None], now: float) -> None:
        for name in values.keys() & self._used.keys():
            age = ages.get(name)
            self._arrive(name, (np.array(values[name], float), None if age is None else now - age))

    def take(self, step: int, now: float, make: Callable[[Agent], T]) -> T:
        """The step's problem, from as many of the newest readings as make one.

        A reading that does not is tried again at each step, as it may only be waiting for another.
        """
        held, fault = self._used | self._from_table(step, now), None
        for chosen in islice(self._choices(), _MOST_TRIES):
            try:
                problem = self._made(step, held | chosen, make)
                break
            except FlockoptError as error:
                fault = fault or error
        else:
            try:
                chosen, problem = {}, self._made(step, held, make)
            except FlockoptError as error:
                raise InputError(f"step {step}: {error}") from None
        self._used, self._used_at = held | chosen, now
        for name, readings in list(self._unused.items()):
            newest = readings[-1]
            if chosen.get(name) is newest:
                del self._unused[name]
            elif self._refused.get(name) is not newest:
                self._refused[name], self._unused[name] = newest, deque([newest], _KEPT_READINGS)
                self._ignore(name, f"it makes no problem: {fault}")
        return problem

    def _arrive(self, name: str, reading: Reading) -> None:
        self._unused.setdefault(name, deque(maxlen=_KEPT_READINGS)).append(reading)

    def _choices(self) -> Iterator[dict[str, Reading]]:
        """All the newest readings; then with an older one or none for one input, for two, and so on."""
        newest = {name: readings[-1] for name, readings in self._unused.items()}
        suspects = sorted(newest, key=lambda name: self._refused.get(name) is not newest[name])
        for count in range(len(newest) + 1):
            for names in combinations(suspects, count):
                for older in product(*([*reversed(self._unused[name]), None][1:] for name in names)):
                    chosen = newest | dict(zip(names, older, strict=True))
                    if any(chosen.values()):
                        yield {name: reading for name, reading in chosen.items() if reading}

    def decide(self, ended: Ended, ids: list[str]) -> Decision:
        """For the last problem taken."""
        point, used = ended.point, self._used
        self.last = point.x
        return Decision(
            agent=self._id,
            step=ended.step,
            x=point.x.tolist(),
            converged=ended.converged,
            overrun=ended.cut_short,
            rounds=ended.rounds,
            error=float(f"{ended.error:.3g}") if math.isfinite(ended.error) else None,
            missing=[ids[agent] for agent in ended.missing],
            cost=point.cost,
            aggregate=None if point.aggregate is None else point.aggregate.tolist(),
            prices={name: each.tolist() for name, each in point.prices.items()},
            use={name: each.tolist() for name, each in point.use.items()},
            age_s={
                name: None if at is None else round(self._used_at - at, 4) for name, (_, at) in used.items()
            },
            ignored=self.ignored,
            inputs={name: value.tolist() for name, (value, _) in used.items()},
        )

    def _made(self, step: int, inputs: dict[str, Reading], make: Callable[[Agent], T]) -> T:
        agent, values = self.agent, {name: value for name, (value, _) in inputs.items()}
        if step != self._built_for or not all(
            np.array_equal(values[n], v) for n, (v, _) in self._used.items()
        ):
            agent = self._build(step, values, self.last).named(self._id, agent.size)
        problem = make(agent)
        self.agent, self._built_for = agent, step
        return problem

    def _from_table(self, step: int, now: float) -> dict[str, Reading]:
        found = {name: self._sources.at(name, step) for name in self._sources.table}
        return {
            name: (value, None if since is None else now - (step - since) * self._period_s)
            for name, (value, since) in found.items()
        }

    def _ignore(self, name: str, cause: str) -> None:
        self.ignored += 1
        if name not in self._named and len(self._named) < _MOST_NAMED:
            self._named.add(name)
            self.warnings.append(
                f"Agent {self._id} ignored the input {name[:64]!r}: {cause}. "
                "The last good value holds, and further faults there are only counted."
            )


def _parsed(payload: bytes, like: Array) -> Array:
    wanted = f"a list of {len(like)} numbers" if like.ndim else "a number"
    if len(payload) > _BYTES_FOR_EACH_NUMBER * (like.size + 1):
        raise ValueError(f"is too long for {wanted}")
    try:
        value = msgspec.json.decode(
            payload.removeprefix(b"\xef\xbb\xbf"), type=list[float] if like.ndim else float
        )
    except (msgspec.DecodeError, UnicodeError):
        raise ValueError(f"is not {wanted} in JSON") from None
    array = np.array(value, float)
    if array.shape != like.shape:
        raise ValueError(f"is not {wanted}")
    if not np.abs(array).max() <= LARGEST_INPUT:
        raise ValueError("is too large to compute with")
    return array
