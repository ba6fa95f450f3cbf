"""The public surface as plain data. At a release, save what this prints as tests/stored/surface-X.json."""

import inspect
import json

import typer.main

import flockopt
from flockopt.algorithms.catalogue import ALGORITHMS
from flockopt.cli import app
from flockopt.experiment import schema
from flockopt.problems.builtin import PROBLEMS
from flockopt.problems.terms import Builtin

# Hooks of the built-in methods, which the docs do not describe.
UNDOCUMENTED = {"safe_step", "proof_matrix", "needs_fading_step", "from_plain", "to_plain"}


def arguments(function):
    """Each argument's position, if it may be given by position, and its default, if that is plain."""
    found = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        default = parameter.default
        plain = default is None or isinstance(default, str | int | float | tuple)
        found[name] = {
            "position": position if parameter.kind < parameter.KEYWORD_ONLY else None,
            "default": "required" if default is parameter.empty else repr(default) if plain else "some",
        }
    return found


def surface():
    calls, names = {}, list(flockopt.__all__)
    for name in flockopt.__all__:
        value = getattr(flockopt, name)
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
            calls[name] = arguments(value)
        if inspect.isclass(value) and not issubclass(value, Exception):
            for member in sorted({m for m in dir(value) if not m.startswith("_")} - UNDOCUMENTED):
                names.append(f"{name}.{member}")
                if inspect.isfunction(method := getattr(value, member)) or inspect.ismethod(method):
                    calls[names[-1]] = arguments(method)
    for name, command in typer.main.get_command(app).commands.items():
        names += [f"flockopt {name} {flag}" for parameter in command.params for flag in parameter.opts]
    for name, table in vars(schema).items():
        if inspect.isclass(table) and issubclass(table, schema.Table):
            names += [f"[{name}] {key}" for key in table.model_fields]
    for group in (ALGORITHMS, PROBLEMS, Builtin._kinds):
        names += [f'"{kind}"' for kind in group]
        names += [f'"{kind}" {key}' for kind, make in group.items() for key in arguments(make)]
    return {"names": sorted(set(names)), "calls": calls}


if __name__ == "__main__":
    print(json.dumps(surface()))
