"""A run on the `flockopt node` processes of a broker."""

import asyncio
import dataclasses
import logging
import secrets

from msgspec.structs import replace

from flockopt.errors import InputError
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.resolved_file import open_folder
from flockopt.experiment.schema import at
from flockopt.experiment.tuning import Tuning, announce, tune
from flockopt.problems.constants import merge_constants
from flockopt.problems.traits import merge_traits
from flockopt.results import folder as files
from flockopt.results.live_recorder import recorder_for
from flockopt.results.recorder import Outputs, Recorder
from flockopt.results.result import Result
from flockopt.runtime import wire
from flockopt.runtime.messages import Stage
from flockopt.runtime.operator import assignments
from flockopt.runtime.operator.ending import end_run
from flockopt.runtime.operator.fleet import CONNECT_S, Fleet
from flockopt.runtime.operator.launch import Launch
from flockopt.runtime.operator.monitor import Monitor
from flockopt.runtime.operator.offers import Offers
from flockopt.runtime.operator.saved_run import SavedRun
from flockopt.runtime.threads import Interrupt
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

    async def perform(self, interrupt: Interrupt) -> Result:
        resolved = self._resolved
        fleet, wait_s = Fleet(self._address, interrupt, self._run), max(self._wait_s, CONNECT_S)
        async with fleet.connected(wait_s, wait_s, retaining=True):
            launch = Launch(fleet, {id: id for id in resolved.ids}, self._wait_s)
            await launch.find_nodes()
            try:
                tuning = await self._prepare(launch)
                spec = announce(resolved, tuning, "fleet")
                evaluator = await asyncio.to_thread(resolved.evaluator, spec, not resolved.needs_files)
                packed, final = wire.pack(spec), {}
                for index, id in enumerate(resolved.ids):
                    with_spec = replace(self._assignments[id], spec=packed)
                    final[id] = assignments.with_go(with_spec, tuning, [index], launch.reports[id].boot)
                open_folder(self._outputs.folder, resolved, spec)
                if self._outputs.folder:
                    encoded = {id: wire.encode(assignment) for id, assignment in final.items()}
                    saved = SavedRun(
                        self._run, self._address.url, encoded, evaluator.reference, evaluator.test_rows
                    )
                    self._outputs.folder.write_document(files.FLEET, saved)
                recorder = recorder_for(spec, evaluator, self._outputs)
            except BaseException:
                await end_run(fleet, self._run, Stage.RELEASED, resolved.ids, launch.offers.latest)
                raise
            launch.offers.set(final)
            log.info(f"Run {self._run} goes on if this process ends; `flockopt attach` then collects it.")
            return await collect(fleet, recorder, launch.offers)

    async def _prepare(self, launch: Launch) -> Tuning:
        resolved = self._resolved
        facts = await launch.reach(self._assignments)
        if self._tuning:
            return self._tuning
        for note in [f"{node}: {note}" for node, fact in facts.items() for note in fact.notes or ()]:
            log.info(note)
        with at(resolved.experiment.path):
            scaling = resolved.scaling(
                {id: survey for fact in facts.values() for id, survey in (fact.surveys or {}).items()},
                [warning for fact in facts.values() for warning in fact.warnings or ()],
            )
        for id, assignment in self._assignments.items():
            self._assignments[id] = replace(assignment, stage=Stage.BUILD, scaling=scaling)
        facts = await launch.reach(self._assignments)
        with at(resolved.experiment.path):
            traits = merge_traits([part for fact in facts.values() for part in fact.traits or ()])
        # A decoded dataclass leaves the fields that it was not sent out of its `vars`; a copy has them all.
        parts = [dataclasses.replace(part) for fact in facts.values() for part in fact.constants or ()]
        return tune(resolved, traits, merge_constants(parts, traits.coupling) if parts else None)


async def collect(fleet: Fleet, recorder: Recorder, offers: Offers | None) -> Result:
    """Follow the run to its end, and let its nodes go."""
    ids, run = recorder.spec.ids, str(fleet.run)
    monitor = Monitor(fleet, recorder, {id: [index] for index, id in enumerate(ids)}, offers)
    result = await monitor.follow()
    if monitor.outcome is not None:
        known = offers.latest if offers else await fleet.retained_offers()
        if not await end_run(fleet, run, monitor.outcome, ids, known):
            log.warning(
                f"Some nodes may not have heard that the run is over: `flockopt stop {run}` tells them."
            )
    elif result.folder is None and recorder.outputs.folder:
        log.warning(f"The nodes keep the result: `flockopt attach {run}` collects it again.")
    return result
