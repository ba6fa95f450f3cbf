"""The `flockopt` command. Its modules import the rest of the package only when a command runs."""

import io
import logging
import os
import sys

import typer

from flockopt.cli import fleet, runs
from flockopt.cli.compare import compare
from flockopt.cli.deploy import deploy
from flockopt.cli.predict import predict
from flockopt.cli.report import dashboard, report
from flockopt.cli.reproduce import reproduce
from flockopt.errors import FlockoptError, InputError
from flockopt.streams import forgive_log_errors
from flockopt.version import __version__

app = typer.Typer(
    help="Peer-to-peer convex optimisation over MQTT that stays exact on lossy networks.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
_COMMANDS = (
    runs.run, runs.simulate, runs.check, runs.init,
    predict, report, dashboard, compare, reproduce,
    fleet.node, fleet.broker, deploy, fleet.attach, fleet.stop, fleet.doctor,
)  # fmt: skip
for command in _COMMANDS:
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"flockopt {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
) -> None:
    pass


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, since a progress bar swaps it to print above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def _print_any_character() -> None:
    """Redirected output is cp1252 on Windows, which has no Greek. A chosen encoding is kept."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=stream.encoding if chosen else "utf-8", errors="backslashreplace")


def main() -> None:
    _print_any_character()
    forgive_log_errors("stderr")
    log = logging.getLogger("flockopt")
    log.addHandler(_ToStandardError())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        if not fleet.serve_directly(sys.argv[1:]):
            app(prog_name="flockopt")
    except KeyboardInterrupt:
        sys.exit(130)
    except (FlockoptError, OSError, MemoryError) as error:
        print(f"error: {error or type(error).__name__}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
