"""A run on this machine: the operator starts the agents' processes, and a broker unless it is given one."""

import asyncio
import contextlib
import logging
import math
import os
import secrets

import numpy as np

from flockopt.errors import FlockoptError, listing
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.resolved_file import open_folder
from flockopt.experiment.tuning import announce, tune
from flockopt.problems.recipe import Recipe
from flockopt.results.live_recorder import recorder_for
from flockopt.results.recorder import Outputs
from flockopt.results.result import Result
from flockopt.results.verdict import INTERRUPTED, Verdict
from flockopt.runtime.handover import Handover, pickled
from flockopt.runtime.operator import assignments
from flockopt.runtime.operator.fleet import Fleet
from flockopt.runtime.operator.launch import Launch
from flockopt.runtime.operator.monitor import Monitor
from flockopt.runtime.operator.processes import AgentProcesses
from flockopt.runtime.threads import Interrupt, InterruptionError
from flockopt_broker.address import Address
from flockopt_broker.local import local_broker

log = logging.getLogger("flockopt")
_MOST_PROCESSES = 64


class LocalRun:
    def __init__(
        self,
        resolved: ResolvedExperiment,
        address: Address | None,
        processes: int | None,
        wait_s: float,
        outputs: Outputs,
    ) -> None:
        """Raises for bad input, so that nothing is started."""
        self._resolved, self._address, self._outputs = resolved, address, outputs
        self._run, self._wait_s = secrets.token_hex(4), wait_s
        self._tuning = tune(resolved)
        count = len(resolved.ids)
        if processes is None and count > _MOST_PROCESSES:
            processes = min(_MOST_PROCESSES, os.cpu_count() or 1)
            log.info(f"Sharing {count} agents among {processes} processes; --processes changes that.")
        blocks = np.array_split(np.arange(count), min(processes or count, count))
        self._shares = {f"{self._run}-{number}": block.tolist() for number, block in enumerate(blocks)}
        recipes = resolved.recipes if resolved.live else [*map(Recipe, range(count), resolved.agents)]
        folder = resolved.experiment.folder.resolve()
        self._handovers = {
            name: pickled(Handover([recipes[index] for index in agents], resolved.algorithm, folder))
            for name, agents in self._shares.items()
        }

    async def perform(self, interrupt: Interrupt) -> Result:
        resolved = self._resolved
        async with contextlib.AsyncExitStack() as stack:
            address = self._address or (await stack.enter_async_context(local_broker())).address
            fleet = await stack.enter_async_context(
                Fleet(address, interrupt, self._run).connected(slow_s=self._wait_s)
            )
            spec = announce(resolved, self._tuning, "run")
            open_folder(self._outputs.folder, resolved, spec)
            processes = stack.enter_context(AgentProcesses().ending())
            await asyncio.to_thread(processes.start, self._handovers, address)
            recorder = recorder_for(spec, await asyncio.to_thread(resolved.evaluator, spec), self._outputs)
            labels = {
                name: listing(resolved.ids[index] for index in agents)
                for name, agents in self._shares.items()
            }
            launch = Launch(fleet, labels, math.inf, processes.dead)
            first = {
                name: assignments.first_assignment(resolved, self._run, agents, with_recipes=False)
                for name, agents in self._shares.items()
            }
            try:
                await launch.find_nodes(patience_s=5.0)
                await launch.reach(first)
            except InterruptionError:
                return recorder.finish(INTERRUPTED)
            except FlockoptError as error:
                return recorder.finish(Verdict("failed", str(error)))
            final = {
                name: assignments.with_go(first[name], self._tuning, agents, launch.reports[name].boot)
                for name, agents in self._shares.items()
            }
            launch.offers.set(final)
            return await Monitor(fleet, recorder, self._shares, launch.offers, processes).follow()
