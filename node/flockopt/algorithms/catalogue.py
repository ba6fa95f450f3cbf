"""The built-in algorithms by name, and users' own by file."""

import inspect
from pathlib import Path
from typing import Any

from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.methods.admm import Admm
from flockopt.algorithms.methods.dagt import Dagt
from flockopt.algorithms.methods.dagt_hb import DagtHeavyBall
from flockopt.algorithms.methods.dagt_nes import DagtNesterov
from flockopt.algorithms.methods.dgd import Dgd
from flockopt.algorithms.methods.double_averaging import DoubleAveraging
from flockopt.algorithms.methods.dual_averaging import DualAveraging
from flockopt.algorithms.methods.extra import Extra
from flockopt.algorithms.methods.gradient_tracking import GradientTracking
from flockopt.algorithms.methods.heavy_ball import HeavyBall
from flockopt.algorithms.methods.projected_subgradient import ProjectedSubgradient
from flockopt.algorithms.methods.proximal_minimization import ProximalMinimization
from flockopt.algorithms.methods.proximal_tracking import ProximalTracking
from flockopt.algorithms.methods.push_pull import PushPull
from flockopt.algorithms.methods.row_stochastic_subgradient import RowStochasticSubgradient
from flockopt.algorithms.methods.subgradient_averaging import SubgradientAveraging
from flockopt.algorithms.methods.ug import Ug
from flockopt.algorithms.methods.ugnh import Ugnh
from flockopt.errors import InputError, suggestion
from flockopt.problems import user_code

_BUILT_IN: list[type[Algorithm[Any]]] = [
    HeavyBall, SubgradientAveraging, ProximalMinimization, ProximalTracking, ProjectedSubgradient,
    RowStochasticSubgradient, DualAveraging, DoubleAveraging, Dgd, Extra, GradientTracking, Ug, Ugnh,
    Admm, PushPull, Dagt, DagtHeavyBall, DagtNesterov,
]  # fmt: skip
ALGORITHMS = {kind.name: kind for kind in _BUILT_IN}
COMMON_KEYS = ("name", "step", "momentum", "average")


def find(name: object, folder: Path, confined: bool = False) -> type[Algorithm[Any]]:
    """The class for a built-in's name, for "file.py:Class", or the class itself."""
    if isinstance(name, str) and ":" not in name:
        if name not in ALGORITHMS:
            raise InputError(f"name: unknown algorithm {name!r}; {suggestion(name, ALGORITHMS)}")
        return ALGORITHMS[name]
    kind = user_code.load(name, folder, confined) if isinstance(name, str) else name
    if not (isinstance(kind, type) and issubclass(kind, Algorithm)) or inspect.isabstract(kind):
        raise InputError(f"name: {name!r} is not a subclass of flockopt.Algorithm with init and update")
    return kind


def create(kind: type[Algorithm[Any]], options: dict[str, Any]) -> Algorithm[Any]:
    known = [*inspect.signature(kind).parameters]
    for key in options.keys() - known:
        raise InputError(f"unknown key {key!r} for {title(kind)}; {suggestion(key, [*known, *COMMON_KEYS])}")
    try:
        return kind(**options)
    except Exception as error:
        raise InputError(user_code.describe(error)) from None


def title(kind: type[Algorithm[Any]]) -> str:
    """A subclass of a built-in must not pass for it."""
    return vars(kind).get("name") or kind.__name__
