"""The commands that take an experiment file."""

import contextlib
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

import flockopt
from flockopt.cli.display import conclude, showing_progress
from flockopt.cli.options import Broker, Credentials, ExperimentFile, Json, Out, Overwrite


def folder_for(out: Path | None, name: str) -> Path:
    from flockopt.results.folder import default_path

    return out or default_path(name)


def treat_termination_as_interrupt() -> None:
    """A closed terminal counts too, unless nohup says otherwise."""
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


def run(
    experiment: ExperimentFile,
    broker: Broker = None,
    credentials: Credentials = None,
    fleet: Annotated[bool, typer.Option("--fleet", help="Use the `node` processes on the broker.")] = False,
    processes: Annotated[int | None, typer.Option(help="Share the agents among this many processes.")] = None,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for a fleet and its broker.")
    ] = 30.0,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    dashboard: Annotated[bool, typer.Option("--dashboard", help="Show the run live in the browser.")] = False,
) -> None:
    """Run an experiment over MQTT, one process per agent."""
    if not fleet:  # A fleet's run outlives an operator that is killed.
        treat_termination_as_interrupt()
    folder = folder_for(out, experiment.stem)
    with contextlib.ExitStack() as stack:
        if dashboard:
            from flockopt.reporting.dashboard import serving

            stack.enter_context(serving(folder))
        show = stack.enter_context(showing_progress())
        result = flockopt.run(
            experiment, broker=broker, credentials=credentials, fleet=fleet, processes=processes, wait=wait,
            out=folder, overwrite=overwrite, on_progress=show,
        )  # fmt: skip
    conclude(result, json)


def simulate(
    experiment: ExperimentFile,
    replay: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Replay this run's losses, departures and returns.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Run an experiment in this one process."""
    treat_termination_as_interrupt()
    with showing_progress() as show:
        folder = folder_for(out, experiment.stem)
        result = flockopt.simulate(
            experiment, out=folder, overwrite=overwrite, replay=replay, on_progress=show
        )
    conclude(result, json)


def check(experiment: ExperimentFile, json: Json = False) -> None:
    """Validate an experiment and explain it, running nothing."""
    with contextlib.redirect_stdout(sys.stderr):
        explanation = flockopt.check(experiment)
    print(explanation.to_json() if json else explanation)


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file or folder to write.")] = Path(
        "experiment.toml"
    ),
    template: Annotated[str, typer.Option(help="basic, data, lossy, python or resources.")] = "basic",
) -> None:
    """Write a commented, working experiment."""
    written = flockopt.init(path, template=template)
    print(f"Wrote {', '.join(map(str, written))}. Try: flockopt run {written[0]}")
