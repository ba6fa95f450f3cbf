"""Loading users' Python files, and naming the line where their code fails."""

import hashlib
import sys
import sysconfig
import traceback
import types
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import FlockoptError, InputError, suggestion
from flockopt.problems.import_scope import scope_for

_NOT_THEIRS = (str(Path(__file__).parents[1]), *(sysconfig.get_path(key) for key in ("stdlib", "purelib")))
_OUR_OTHER_PACKAGES = ("flockopt_broker", "flockopt_topologies")


class AgentError(FlockoptError):
    """An agent's own cost, set or solver failed."""


def describe(error: BaseException) -> str:
    """An exception in one line, with the innermost place in the user's code."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*_NOT_THEIRS, "<frozen"))
        and not frame.filename.endswith(".pyx")
        and Path(frame.filename).parent.name not in _OUR_OTHER_PACKAGES
    ]
    what = str(error) if isinstance(error, FlockoptError) else f"{type(error).__name__}: {error}"
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {what}" if frames else what


def locate(folder: Path, name: str, confined: bool) -> Path:
    """A path from an experiment. A device confines it to its folder, links resolved."""
    try:
        path = (folder / name).resolve()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{name!r} is not a usable path: {error}") from None
    if confined and not path.is_relative_to(folder.resolve()):
        raise InputError(f"{name} is outside this node's folder")
    return path


def load(reference: str, folder: Path, confined: bool = False) -> Any:
    """The object that "file.py:name" names. The file and its helpers are run afresh, so edits take effect."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise InputError(f'{reference!r} must have the form "file.py:name"')
    path = locate(folder, file, confined)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    module = types.ModuleType(f"flockopt_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    # Dataclasses look their module up while it runs. Once it is unlisted, cloudpickle sends it by value.
    sys.modules[module.__name__] = module
    try:
        code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
        scope_for(path.parent, folder.resolve()).run(code, module)
    except (Exception, SystemExit) as error:
        raise InputError(describe(error)) from None
    finally:
        sys.modules.pop(module.__name__, None)
    if not hasattr(module, name):
        names = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{path} defines no {name!r}; {suggestion(name, names)}")
    return getattr(module, name)


def returned_numbers(value: ArrayLike | None, function: str) -> Array:
    """NumPy would turn a forgotten `return` into NaN."""
    if value is None:
        raise FlockoptError(f"its {function} returned None")
    return np.asarray(value, float)
