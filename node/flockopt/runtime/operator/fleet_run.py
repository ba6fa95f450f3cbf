"""A run on the `flockopt node` processes of a broker, and collecting one that was left running."""

import asyncio
import logging
import secrets
import threading
import zlib
from pathlib import Path

from flockopt.errors import FlockoptError, InputError
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.resolved_file import open_folder
from flockopt.experiment.schema import at
from flockopt.experiment.tuning import Tuning, announce, tune
from flockopt.problems.agent import Agent
from flockopt.problems.constants import Constants, merge_constants
from flockopt.problems.problem import Problem
from flockopt.problems.solvers.reference import Reference
from flockopt.problems.traits import Traits, merge_traits
from flockopt.results import folder as files
from flockopt.results.folder import RunFolder
from flockopt.results.metrics import Evaluator
from flockopt.results.recorder import Outputs, Recorder
from flockopt.results.result import Result
from flockopt.results.spec import RunSpec
from flockopt.runtime.messages import Plain, Stage
from flockopt.runtime.operator import assignments
from flockopt.runtime.operator.fleet import Fleet
from flockopt.runtime.operator.launch import Launch
from flockopt.runtime.operator.monitor import Monitor
from flockopt_broker import codec
from flockopt_broker.address import Address

log = logging.getLogger("flockopt")


class FleetRun:
    def __init__(
        self, resolved: ResolvedExperiment, address: Address, wait_s: float, outputs: Outputs
    ) -> None:
        """Raises for all the bad input that can be seen without the devices."""
        self._resolved, self._address, self._wait_s, self._outputs = resolved, address, wait_s, outputs
        self._run = secrets.token_hex(4)
        if not isinstance(resolved.table.algorithm.name, str):
            raise InputError(
                'algorithm.name: no code travels through the broker; name a file, as "file.py:Class"'
            )
        self._tuning = None if resolved.needs_files else tune(resolved)
        self._assignments = {
            id: assignments.first_assignment(resolved, self._run, [index], with_recipes=True)
            for index, id in enumerate(resolved.ids)
        }
        try:
            codec.encode(self._assignments[resolved.ids[0]])
        except TypeError as error:
            raise InputError(f"options for a fleet must be plain data: {error}") from None

    async def perform(self, interrupt: threading.Event) -> Result:
        resolved = self._resolved
        async with Fleet(self._address, interrupt, self._run).connected() as fleet:
            launch = Launch(fleet, {id: id for id in resolved.ids}, self._wait_s)
            await launch.find_nodes()
            try:
                tuning = await self._prepare(launch)
                spec = announce(resolved, tuning, "fleet")
                evaluator = (
                    Evaluator(spec, None, None)
                    if resolved.needs_files
                    else await asyncio.to_thread(resolved.evaluator, spec)
                )
                plain = spec.to_plain()
                for index, id in enumerate(resolved.ids):
                    go = assignments.go(tuning.method, [index], launch.reports[id]["boot"])
                    self._assignments[id] |= {"stage": Stage.GO, "go": go, "brief": plain}
                final = {id: codec.encode(assignment) for id, assignment in self._assignments.items()}
                open_folder(self._outputs.folder, resolved, spec)
            except BaseException:
                ours = [id for id in resolved.ids if fleet.statuses[id]["run"] in (None, self._run)]
                await fleet.end(self._run, ours, Stage.RELEASED)
                raise
            if self._outputs.folder:
                reference = vars(evaluator.reference) if evaluator.reference else None
                saved = {
                    "run": self._run,
                    "broker": self._address.url,
                    "assignments": final,
                    "reference": reference,
                }
                self._outputs.folder.write_document(files.FLEET, saved)
            log.info(f"Run {self._run} goes on if this process ends; `flockopt attach` then collects it.")
            return await _follow(fleet, Recorder(spec, evaluator, self._outputs), final)

    async def _prepare(self, launch: Launch) -> Tuning:
        resolved = self._resolved
        facts = await launch.reach(self._assignments)
        if self._tuning:
            return self._tuning
        for note in [f"{node}: {note}" for node, fact in facts.items() for note in fact["notes"]]:
            log.info(note)
        with at(resolved.experiment.path):
            scaling = resolved.scaling(
                {id: survey for fact in facts.values() for id, survey in fact["surveys"].items()}
            )
        for assignment in self._assignments.values():
            assignment |= {"stage": Stage.BUILD, "scaling": scaling}
        facts = await launch.reach(self._assignments)
        with at(resolved.experiment.path):
            traits = merge_traits([Traits(**part) for fact in facts.values() for part in fact["traits"]])
        parts = [Constants(**part) for fact in facts.values() for part in fact.get("constants", ())]
        return tune(resolved, traits, merge_constants(parts, traits.coupling) if parts else None)


async def _follow(fleet: Fleet, recorder: Recorder, final: dict[str, bytes]) -> Result:
    ids = recorder.spec.ids
    result = await Monitor(fleet, recorder, {id: [index] for index, id in enumerate(ids)}, final).follow()
    await fleet.end(str(fleet.run), ids, Stage.STOPPED if result.status == "interrupted" else Stage.RELEASED)
    return result


def saved_run(folder: Path) -> Plain:
    """What the operator of an uncollected run left in its folder."""
    try:
        return files.read_document(folder / files.FLEET)
    except FileNotFoundError:
        raise InputError(f"{folder} holds no fleet run that waits to be collected") from None
    except (OSError, ValueError, zlib.error) as error:
        raise InputError(
            f"{folder / files.FLEET}: is damaged ({error}): attach without naming the folder"
        ) from None


async def attach_to_folder(
    folder: Path, saved: Plain, address: Address, outputs: Outputs, interrupt: threading.Event
) -> Result:
    plains = [codec.decode(assignment) for assignment in saved["assignments"].values()]
    spec = RunSpec.from_plain(plains[0]["brief"])
    problem = (
        None if plains[0]["profile"] else Problem([Agent(**plain["recipes"][0]["agent"]) for plain in plains])
    )
    evaluator = Evaluator(spec, problem, Reference(**saved["reference"]) if saved["reference"] else None)
    async with Fleet(address, interrupt, saved["run"]).connected() as fleet:
        log.info(f"Looking for the nodes of run {saved['run']}.")
        # Assigning an idle fleet would quietly run it all again.
        if not await fleet.until(lambda: saved["run"] in fleet.runs(), 5.0):
            raise FlockoptError(
                f"no node on {address.url} is in run {saved['run']}: "
                "it was stopped or collected, or its nodes are down"
            )
        outputs.folder = RunFolder(folder, overwrite=True)
        recorder = Recorder(spec, evaluator, outputs, *outputs.folder.resume())
        return await _follow(fleet, recorder, saved["assignments"])


async def find_run(address: Address, wanted: str | None, interrupt: threading.Event) -> tuple[str, RunSpec]:
    """The id and the spec of a run, from the nodes that serve it."""
    async with Fleet(address, interrupt).connected() as fleet:
        await fleet.census()
        run = fleet.sole_run() if wanted is None else wanted
        if run is None or not (nodes := fleet.members(run)):
            raise FlockoptError(f"no node on {address.url} is in {f'run {wanted}' if wanted else 'a run'}")
        for node in nodes[:3]:
            fleet.command(node, run=run, recall=True)

        def briefs() -> list[Plain]:
            return [spec for node in nodes if (spec := fleet.statuses[node].get("brief"))]

        if not await fleet.until(lambda: bool(briefs()), 5.0):
            raise FlockoptError(f"run {run} has not begun, or is not a fleet's: `flockopt stop` ends it")
        return run, RunSpec.from_plain(briefs()[0])


async def attach_by_id(
    run: str, spec: RunSpec, address: Address, outputs: Outputs, interrupt: threading.Event
) -> Result:
    async with Fleet(address, interrupt, run).connected() as fleet:
        if outputs.folder:
            outputs.folder.create()
        return await _follow(fleet, Recorder(spec, Evaluator(spec, None, None), outputs), {})
