"""The `compare` command."""

import contextlib
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

import flockopt
from flockopt.cli.options import Json


def compare(
    sweep: Annotated[Path, typer.Argument(metavar="SWEEP.toml", help="An experiment with a [sweep] table.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to fill or resume; by default runs/SWEEP.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(help="Runs at a time; by default one per core, or 1 over MQTT.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Run everything again.")] = False,
    json: Json = False,
) -> None:
    """Sweep algorithms, networks, loss rates and seeds from one file."""
    from flockopt.results.result import EXIT_STATUS

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.redirect_stdout(sys.stderr):
        folder = out or Path("runs", sweep.stem)
        comparison = flockopt.compare(sweep, out=folder, jobs=jobs, overwrite=overwrite)
    print(f"{comparison.status}: {comparison.message}", file=sys.stderr)
    print(comparison.to_json() if json else f"{comparison}\nSaved in {folder}")
    raise typer.Exit(EXIT_STATUS[comparison.status])
