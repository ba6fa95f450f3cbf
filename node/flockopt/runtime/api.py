"""`flockopt run` and `flockopt attach`."""

import asyncio
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from flockopt.errors import InputError
from flockopt.experiment.definition import Source
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.results import folder as files
from flockopt.results.folder import RunFolder
from flockopt.results.recorder import Outputs, Progress
from flockopt.results.result import Result
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.local_run import LocalRun
from flockopt.runtime.operator import fleet_run
from flockopt.runtime.threads import Work, perform, perform_async
from flockopt_broker import topics

OnProgress = Callable[[Progress], None] | None


def run(
    experiment: Source,
    *,
    broker: str | None = None,
    credentials: PathLike | None = None,
    fleet: bool = False,
    processes: int | None = None,
    wait: float = 30.0,
    out: PathLike | None = None,
    overwrite: bool = False,
    on_progress: OnProgress = None,
) -> Result:
    """Run an experiment over MQTT, and write a run folder if `out` names one.

    Each agent gets a process on this machine, or a share of `processes`; with `fleet`, the node of its
    id, waited for up to `wait` seconds. Bad input raises `InputError`, and a broker or fleet that cannot
    be used raises `FlockoptError`. Whatever happens later, Ctrl-C included, is the result's `status`.
    """
    return perform(
        _plan(experiment, broker, credentials, fleet, processes, wait, out, overwrite, on_progress)
    )


async def run_async(
    experiment: Source,
    *,
    broker: str | None = None,
    credentials: PathLike | None = None,
    fleet: bool = False,
    processes: int | None = None,
    wait: float = 30.0,
    out: PathLike | None = None,
    overwrite: bool = False,
    on_progress: OnProgress = None,
) -> Result:
    """`run`, without blocking the caller's loop. Cancelling it ends the run as Ctrl-C does."""
    arguments = (experiment, broker, credentials, fleet, processes, wait, out, overwrite, on_progress)
    return await perform_async(await asyncio.to_thread(_plan, *arguments))


def _plan(
    experiment: Source, broker: str | None, credentials: PathLike | None, fleet: bool, processes: int | None,
    wait: float, out: PathLike | None, overwrite: bool, on_progress: OnProgress,
) -> Work[Result]:  # fmt: skip
    if processes is not None and (fleet or processes < 1):
        raise InputError("--processes must be at least 1, and is for runs on this machine, not for a fleet")
    outputs = Outputs(None if out is None else RunFolder(out, overwrite), on_progress)
    if fleet:
        return fleet_run.FleetRun(
            ResolvedExperiment(experiment), address_of(broker, credentials), wait, outputs
        ).perform
    address = address_of(broker, credentials) if broker or credentials else None
    return LocalRun(ResolvedExperiment(experiment), address, processes, outputs).perform


def attach(
    run: PathLike | None = None,
    *,
    broker: str | None = None,
    credentials: PathLike | None = None,
    out: PathLike | None = None,
    on_progress: OnProgress = None,
) -> Result:
    """Follow a fleet's run to its end, and collect its result.

    `run` is its run folder, which is then completed, or its id; without it, the one run on the broker.
    """
    return perform(partial(_attach, run, broker, credentials, out, on_progress))


async def attach_async(
    run: PathLike | None = None,
    *,
    broker: str | None = None,
    credentials: PathLike | None = None,
    out: PathLike | None = None,
    on_progress: OnProgress = None,
) -> Result:
    """`attach`, without blocking the caller's loop. Cancelling it ends the run as Ctrl-C does."""
    return await perform_async(partial(_attach, run, broker, credentials, out, on_progress))


async def _attach(
    run: PathLike | None, broker: str | None, credentials: PathLike | None, out: PathLike | None,
    on_progress: OnProgress, interrupt: threading.Event,
) -> Result:  # fmt: skip
    if run is None and out is not None and Path(out, files.FLEET).exists():
        run = out
    if run is not None and (Path(run).exists() or not topics.is_level(str(run))):
        if Path(run, files.RESULT).exists():
            return files.load(run)
        if out is not None and Path(out) != Path(run):
            raise InputError(f"attach completes the folder {run}, so it takes no --out")
        saved = fleet_run.saved_run(Path(run))
        address = address_of(broker or saved["broker"], credentials)
        return await fleet_run.attach_to_folder(
            Path(run), saved, address, Outputs(None, on_progress), interrupt
        )
    outputs, address = (
        Outputs(None if out is None else RunFolder(out), on_progress),
        address_of(broker, credentials),
    )
    id, spec = await fleet_run.find_run(address, None if run is None else str(run), interrupt)
    return await fleet_run.attach_by_id(id, spec, address, outputs, interrupt)
