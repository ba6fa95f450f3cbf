"""A run's progress and its end, for a person at a terminal or for a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NoReturn

import typer

if TYPE_CHECKING:
    from flockopt.arrays import Array
    from flockopt.results.model import Model
    from flockopt.results.recorder import Progress
    from flockopt.results.result import Result

_LOG_EVERY_S = 2.0
_MOST_FEATURES, _MOST_CLASSES = 40, 6


def _figure(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def _vector(values: "Array") -> str:
    return "[" + ", ".join([f"{value:.6g}" for value in values[:12]] + ["..."] * (len(values) > 12)) + "]"


def _prices(values: "Array") -> str:
    return (
        _vector(values)
        if len(values) <= 12
        else f"{len(values)} entries, from {values.min():.6g} to {values.max():.6g}"
    )


def _line(progress: "Progress") -> str:
    if progress.live:
        end, waiting = f"/{progress.rounds}" * bool(progress.rounds), f"  waiting for {progress.waiting}"
        return f"step {progress.round}{end}  objective {_figure(progress.objective, 7)}" + waiting * bool(
            progress.waiting
        )
    speed = progress.rounds_per_second
    left = f"{(progress.rounds - progress.round) / speed:.0f} s left" if speed else "starting"
    return (
        f"round {progress.round}/{progress.rounds}  objective {_figure(progress.objective, 7)}  "
        f"disagreement {_figure(progress.consensus_error, 2)}  {speed:.0f} rounds/s  "
        + (f"waiting for {progress.waiting}" if progress.waiting else left)
    )


@contextlib.contextmanager
def showing_progress() -> Iterator[Callable[["Progress"], None]]:
    """Also turns what users' code prints to standard error, so that the result stands alone."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with Live(console=Console(stderr=True), transient=True, auto_refresh=False) as live:
            yield lambda progress: live.update(Text(_line(progress)), refresh=True)
        return
    due = 0.0

    def log(progress: "Progress") -> None:
        nonlocal due
        if progress.round and time.monotonic() > due:
            due = time.monotonic() + _LOG_EVERY_S
            print(_line(progress), file=sys.stderr, flush=True)

    with contextlib.redirect_stdout(sys.stderr):
        yield log


def conclude(result: "Result", as_json: bool) -> NoReturn:
    from flockopt.results.result import EXIT_STATUS

    print(f"{result.status}: {result.message}", file=sys.stderr)
    print(result.to_json() if as_json else _summary(result))
    raise typer.Exit(EXIT_STATUS[result.status] or int(result.folder is None))


def _printable(text: str) -> str:
    """A table's text must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _coefficients(model: "Model") -> list[str]:
    from flockopt.reporting.coefficients import shortened

    headings, rows, hidden = shortened(model, _MOST_FEATURES, _MOST_CLASSES)
    cells = [[name, *(f"{value:.6g}" for value in values)] for name, values in rows]
    cells = [["", *headings]] * (len(headings) > 1) + cells
    cells = [[_printable(cell[:60]) for cell in row] for row in cells]
    first, *widths = (max(map(len, column)) + 2 for column in zip(*cells, strict=True))
    lines = [row[0].ljust(first) + "".join(map(str.rjust, row[1:], widths)) for row in cells]
    return lines + ["... model.json has them all"] * hidden


def _summary(result: "Result") -> str:
    from flockopt.reporting.coefficients import description, held_out_score

    optimum = "" if result.optimum is None or result.missing else f" (optimum {result.optimum:.9g})"
    counts = ", ".join(
        f"{count:,} {what}" for what, count in result.messages.items() if count or what == "sent"
    )
    lines = {
        "rounds": f"{result.rounds} in {result.seconds:.3g} s, {result.rounds_per_second:,.0f} a second",
        "objective": _figure(result.objective, 9) + optimum,
        "disagreement": _figure(result.consensus_error, 2),
        "messages": counts,
        "achieved T": result.window or "-",
    }
    if steps := result.steps:
        del lines["disagreement"], lines["achieved T"]
        converged = (steps.converged == steps.decided).all(axis=1).sum()
        lines = {"steps": f"{len(steps.step):,} recorded, {converged:,} converged; below is the last"} | lines
    if result.distance is not None and result.status != "degraded":
        lines["from optimum"] = _figure(result.distance, 2)
    if score := held_out_score(result):
        lines["held out"] = f"{score[0]} {score[1]:.4g}"
    if result.model:
        lines["model"] = "\n  ".join([_printable(description(result.model)), *_coefficients(result.model)])
    elif any(agent.status == "finished" and agent.x is not None for agent in result.agents.values()):
        lines["x"] = _vector(result.x)
    if result.resources:
        lines["resources"] = f"\n{'':<14}".join(
            f"{name}: use {each.describe()}; violation {each.violation.max():.2g}"
            for name, each in result.resources.items()
        )
        lines["prices"] = f"\n{'':<14}".join(f"{name}: {_prices(own)}" for name, own in result.prices.items())
    lines["saved in"] = str(result.folder or "-")
    return "\n".join(f"{label:<14}{text}" for label, text in lines.items())
