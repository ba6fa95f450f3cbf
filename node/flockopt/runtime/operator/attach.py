"""`flockopt attach`: collecting a run that was left running."""

import logging
import secrets
from contextlib import AbstractAsyncContextManager
from functools import partial
from pathlib import Path

from msgspec import Raw

from flockopt.errors import FlockoptError, InputError
from flockopt.problems.problem import Problem
from flockopt.problems.recipe import Recipe
from flockopt.results import folder as files
from flockopt.results.folder import RunFolder
from flockopt.results.live_recorder import recorder_for
from flockopt.results.metrics import Evaluator
from flockopt.results.recorder import Outputs
from flockopt.results.result import Result
from flockopt.results.spec import RunSpec
from flockopt.runtime.addresses import PathLike, address_of
from flockopt.runtime.messages import Assignment, Command
from flockopt.runtime.operator.api import OnProgress
from flockopt.runtime.operator.fleet import Fleet, sole_run
from flockopt.runtime.operator.fleet_run import collect
from flockopt.runtime.operator.offers import Offers
from flockopt.runtime.operator.saved_run import SavedRun, read_saved_run
from flockopt.runtime.threads import Interrupt, perform, perform_async
from flockopt_broker import codec, topics
from flockopt_broker.address import Address

log = logging.getLogger("flockopt")
_RECALL_S = 30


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
    on_progress: OnProgress, interrupt: Interrupt,
) -> Result:  # fmt: skip
    if run is None and out is not None and Path(out, files.FLEET).exists():
        run = out
    if run is not None and (Path(run).exists() or not topics.is_level(str(run))):
        if Path(run, files.RESULT).exists():
            return files.load(run)
        if out is not None and Path(out) != Path(run):
            raise InputError(f"attach completes the folder {run}, so it takes no --out")
        saved = read_saved_run(Path(run))
        address = address_of(broker or saved.broker, credentials)
        return await _attach_to_folder(Path(run), saved, address, Outputs(None, on_progress), interrupt)
    outputs, address = (
        Outputs(None if out is None else RunFolder(out), on_progress),
        address_of(broker, credentials),
    )
    id, spec = await _find_run(address, None if run is None else str(run), interrupt)
    return await _attach_by_id(id, spec, address, outputs, interrupt)


def _connected(address: Address, interrupt: Interrupt, run: str) -> AbstractAsyncContextManager[Fleet]:
    """With reports of our own, so that none pile up at the broker for an earlier operator that sleeps."""
    return Fleet(address, interrupt, run, reader=secrets.token_hex(3)).connected(retaining=True)


async def _attach_to_folder(
    folder: Path, saved: SavedRun, address: Address, outputs: Outputs, interrupt: Interrupt
) -> Result:
    final = {id: codec.decode(payload, Assignment) for id, payload in saved.assignments.items()}
    first = next(iter(final.values()))
    spec, problem = codec.unpack(first.spec, RunSpec), None
    if not first.profile:
        problem = Problem([codec.unpack(each.recipes, list[Recipe])[0].agent for each in final.values()])
    evaluator = Evaluator(spec, problem, saved.reference)
    evaluator.test_rows = saved.test_rows
    async with _connected(address, interrupt, saved.run) as fleet:
        log.info(f"Looking for the nodes of run {saved.run}.")
        # Assigning an idle fleet would quietly run it all again.
        if (
            not await fleet.until(lambda: saved.run in (*fleet.runs(), *fleet.ended), 5.0)
            or saved.run in fleet.ended
        ):
            raise FlockoptError(
                f"no node on {address.url} is in run {saved.run}: "
                "it was stopped or collected, or its nodes are down"
            )
        outputs.folder = RunFolder(folder, overwrite=True)
        recorder = recorder_for(spec, evaluator, outputs, resuming=True)
        offers = Offers(fleet)
        offers.set(final)
        return await collect(fleet, recorder, offers)


async def _find_run(address: Address, wanted: str | None, interrupt: Interrupt) -> tuple[str, RunSpec]:
    """The id and the spec of a run, from the nodes that serve it."""
    async with Fleet(address, interrupt).connected() as fleet:
        await fleet.census()
        run = sole_run([run for run in fleet.runs() if run not in fleet.ended]) if wanted is None else wanted
        if run in fleet.runs(local=True):
            raise FlockoptError(f"run {run} is not a fleet's: its own operator has its result")
        if run is None or run in fleet.ended or not (nodes := fleet.members(run)):
            raise FlockoptError(f"no node on {address.url} is in {f'run {wanted}' if wanted else 'a run'}")
        for node in nodes[:3]:
            if spec := await _recall(fleet, node, run):
                return run, codec.unpack(spec, RunSpec)
        raise FlockoptError(f"run {run} has not begun: `flockopt stop` ends it")


async def _recall(fleet: Fleet, node: str, run: str) -> Raw:
    """A large spec takes its time. The answer to a ping follows it, or shows that there is none."""
    ping = secrets.randbelow(2**30)
    fleet.command(node, Command(run=run, recall=True))
    for _ in range(_RECALL_S):
        fleet.command(node, Command(ping=ping))
        if await fleet.until(
            lambda: bool(fleet.statuses[node].spec) or fleet.statuses[node].pong == ping, 1.0
        ):
            break
    return fleet.statuses[node].spec


async def _attach_by_id(
    run: str, spec: RunSpec, address: Address, outputs: Outputs, interrupt: Interrupt
) -> Result:
    async with _connected(address, interrupt, run) as fleet:
        if outputs.folder:
            outputs.folder.create()
        return await collect(fleet, recorder_for(spec, Evaluator(spec, None, None), outputs), None)
