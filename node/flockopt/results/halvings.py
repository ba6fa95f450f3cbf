"""What a result says of a chosen step that proved too bold."""

import tomllib
from typing import Any

import tomli_w

from flockopt.algorithms.rates import Rate
from flockopt.results.folder import RESOLVED, RunFolder
from flockopt.results.result import Result


def report_halvings(result: Result, halvings: int, folder: RunFolder | None) -> None:
    algorithm = result.algorithm
    step = _scaled(algorithm["step"], 0.5**halvings)
    momentum = _scaled(algorithm["momentum"], 0.5**halvings)
    algorithm |= {"halvings": halvings, "final_step": step, "final_momentum": momentum}
    times = {1: "once", 2: "twice"}.get(halvings, f"{halvings} times")
    result.message += f" The chosen step proved too bold and was halved {times}, to {_shown(step)}"
    result.message += f", and the momentum to {_shown(momentum)}." if momentum else "."
    if folder and (path := folder.path / RESOLVED).exists():
        # Written out, the step would count as the user's, and a second run would not shrink it.
        keys = tomllib.loads(path.read_text("utf-8"))
        keys["algorithm"].pop("step", None)
        folder.write(RESOLVED, tomli_w.dumps(keys))


def _scaled(written: Any, factor: float) -> Any:
    """A rate, or a list of them, as an experiment file has it."""
    if isinstance(written, list):
        return [_scaled(rate, factor) for rate in written]
    return written | {"scale": written["scale"] * factor} if isinstance(written, dict) else written * factor


def _shown(written: Any) -> str:
    if isinstance(written, list):
        return f"[{', '.join(map(_shown, written[:4]))}{', ...' * (len(written) > 4)}]"
    return str(Rate(**written) if isinstance(written, dict) else Rate(written))
