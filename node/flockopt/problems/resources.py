"""Shared resources: the totals that all agents know, and what each agent uses of them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.errors import InputError, suggestion
from flockopt.problems.vectors import numbers

Sense = Literal["equal", "at_most", "at_least"]
SENSES: tuple[Sense, ...] = get_args(Sense)
_NAME = re.compile(r"[^\W\d][\w-]{0,63}")


@dataclass(frozen=True)
class Resource:
    name: str
    sense: Sense
    total: tuple[float, ...]

    @staticmethod
    def from_table(name: str, table: object) -> "Resource":
        """From `[resources.name]`."""
        where = f"resources.{name}"
        if not _NAME.fullmatch(name):
            raise InputError(f"resources: the name {name!r} must be one word that begins with a letter")
        if not isinstance(table, Mapping):
            raise InputError(f"{where}: must be a table such as {{ equal = 100 }}, not {table!r:.60}")
        for key in table.keys() - set(SENSES):
            raise InputError(f"{where}.{key}: unknown key; {suggestion(str(key), SENSES)}")
        if not table:
            raise InputError(f"{where}: needs one of {', '.join(SENSES)}")
        if len(table) > 1:
            raise InputError(
                f"{where}: has {' and '.join(table)} at once; for two limits, declare two resources"
            )
        ((sense, total),) = table.items()
        return Resource(name, sense, tuple(numbers(f"{where}.{sense}", total, 0, 1).ravel().tolist()))

    def violation(self, use: Array) -> Array:
        """By how much each entry of this use misses the total."""
        over = use - np.array(self.total)
        beyond = {"equal": np.abs(over), "at_most": over, "at_least": -over}[self.sense]
        return np.where(beyond <= 0, 0.0, beyond)


@dataclass(frozen=True)
class Use:
    """A x + b. Without A it is a fixed amount."""

    A: Array | None
    b: Array

    @staticmethod
    def of(where: str, given: Any) -> "Use":
        if isinstance(given, Use):
            return given
        if not isinstance(given, Mapping):
            return Use(np.atleast_2d(numbers(where, given, 0, 1, 2)), np.zeros(()))
        for key in given.keys() - {"A", "b"}:
            raise InputError(f"{where}.{key}: unknown key; choose from A, b")
        if not given:
            raise InputError(f"{where}: needs A or b")
        matrix = np.atleast_2d(numbers(f"{where}.A", given["A"], 0, 1, 2)) if "A" in given else None
        offset = numbers(f"{where}.b", given.get("b", 0.0), 0, 1)
        if matrix is not None and offset.ndim and len(offset) != len(matrix):
            raise InputError(f"{where}: A has {len(matrix)} rows but b has {len(offset)} entries")
        return Use(matrix, offset)

    def to_plain(self) -> dict[str, Array]:
        return {"b": self.b} if self.A is None else {"A": self.A, "b": self.b}


def uses_of(given: object) -> dict[str, Use]:
    if not isinstance(given, Mapping):
        raise InputError(f"uses: must be a table such as {{ power = [[1.0]] }}, not {given!r:.60}")
    return {str(name): Use.of(f"uses.{name}", use) for name, use in given.items()}


def require_known(uses: Mapping[str, Use], resources: Sequence[Resource]) -> None:
    sizes = {resource.name: len(resource.total) for resource in resources}
    for name, use in uses.items():
        if name not in sizes:
            advice = suggestion(name, sizes) if sizes else f"declare it as [resources.{name}]"
            raise InputError(f"uses.{name}: unknown resource; {advice}")
        rows = len(use.A) if use.A is not None else len(use.b) if use.b.ndim else sizes[name]
        if rows != sizes[name]:
            raise InputError(
                f"uses.{name}: needs a row for each entry of the total in resources.{name}, "
                f"which has {sizes[name]}, and it has {rows}"
            )


@dataclass(frozen=True)
class Totals:
    """All resources' entries in one vector, with `at_least` negated so that every limit is an upper one."""

    resources: tuple[Resource, ...]

    def __iter__(self) -> Iterator[tuple[Resource, slice]]:
        """Each resource, with its place in the vector."""
        end = 0
        for resource in self.resources:
            yield resource, slice(end, end := end + len(resource.total))

    @cached_property
    def sign(self) -> Array:
        return self.spread([-1.0 if each.sense == "at_least" else 1.0 for each in self.resources])

    @cached_property
    def is_limit(self) -> Mask:
        return self.spread([each.sense != "equal" for each in self.resources]) > 0

    @cached_property
    def total(self) -> Array:
        return np.asarray(self.sign * [entry for each in self.resources for entry in each.total])

    def spread(self, values: Sequence[float]) -> Array:
        """From a value for each resource to one for each entry."""
        return np.repeat(np.array(values, float), [len(each.total) for each in self.resources])

    def excess(self, over: Array) -> Array:
        """Leaves equalities alone, and drops what is negative on limits."""
        return np.where(self.is_limit, np.maximum(over, 0.0), over)

    def stacked(self, uses: Sequence[Mapping[str, Use]], width: int) -> tuple[Array, Array]:
        """These agents' A and b."""
        shape = (len(uses), len(self.total))
        matrices, offsets = np.zeros((*shape, width)), np.zeros(shape)
        for resource, at in self:
            for row, own in enumerate(uses):
                if use := own.get(resource.name):
                    offsets[row, at] = use.b
                    if use.A is not None:
                        matrices[row, at, : use.A.shape[1]] = use.A
        return matrices * self.sign[:, None], offsets * self.sign
