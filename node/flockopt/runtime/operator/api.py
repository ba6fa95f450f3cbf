"""`flockopt run`."""

import asyncio
from collections.abc import Callable

from flockopt.errors import InputError
from flockopt.experiment.definition import Source
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.results.folder import RunFolder
from flockopt.results.recorder import Outputs, Progress
from flockopt.results.result import Result
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.operator.fleet_run import FleetRun
from flockopt.runtime.operator.local_run import LocalRun
from flockopt.runtime.threads import Work, perform, perform_async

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
    id. The broker and the nodes are each waited for up to `wait` seconds. Bad input raises `InputError`,
    and a broker or fleet that cannot be used raises `FlockoptError`. Whatever happens later, Ctrl-C
    included, is the result's `status`.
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
        return FleetRun(
            ResolvedExperiment(experiment), address_of(broker, credentials), wait, outputs
        ).perform
    address = address_of(broker, credentials) if broker or credentials else None
    return LocalRun(ResolvedExperiment(experiment), address, processes, wait, outputs).perform
