"""The Python objects that the operator of a local run gives its own child process, through a pipe."""

import io
import marshal
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from flockopt.algorithms.base import Algorithm
from flockopt.errors import InputError
from flockopt.problems.import_scope import ImportScope
from flockopt.problems.recipe import Recipe


@dataclass(frozen=True)
class Handover:
    recipes: list[Recipe]
    algorithm: Algorithm[Any]
    folder: Path = Path()
    """Of a live run's factory, which the child calls itself."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> object:
        # cloudpickle blanks a function's file name, and an error in a user's cost must name the file.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if reference := _in_a_helper(value):
            return ImportScope.imported, reference
        reduced = super().reducer_override(value)
        scope = ImportScope.of(getattr(value, "__builtins__", {})) if type(value) is FunctionType else None
        if scope and reduced is not NotImplemented:
            return _function_in, (scope, *reduced[:2]), *reduced[2:]
        return reduced


def _in_a_helper(value: object) -> tuple[ImportScope, str, str] | None:
    """Where a module, class or function of a user's helpers is found. By name alone, it might be another."""
    if isinstance(value, ModuleType):
        name, attribute = value.__name__, ""
    elif callable(value) and isinstance(attribute := getattr(value, "__qualname__", ""), str) and attribute:
        name = str(getattr(value, "__module__", ""))
    else:
        return None
    for scope in list(ImportScope.living):
        found: object = scope.module(name)
        for part in filter(None, attribute.split(".")):
            found = getattr(found, part, None)
        if found is value:
            return scope, name, attribute
    return None


def _function_in(
    scope: ImportScope, make: Callable[..., FunctionType], arguments: tuple[Any, ...]
) -> FunctionType:
    """A function that imports in this scope, as it did before it was copied."""
    made = make(*arguments)
    made.__globals__["__builtins__"] = scope.builtins
    return FunctionType(made.__code__, made.__globals__, made.__name__, made.__defaults__, made.__closure__)


def pickled(handover: Handover) -> bytes:
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(handover)
        return buffer.getvalue()
    except Exception as error:
        raise InputError(
            f"agent {handover.recipes[0].id} cannot be copied to its process ({error}): "
            "open files, locks and connections inside the cost function, not outside it"
        ) from None
