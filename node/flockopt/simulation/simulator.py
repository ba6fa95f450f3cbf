"""`flockopt simulate`: every agent in one process, as rows of the same arrays."""

import asyncio
import os
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from flockopt.algorithms.iteration import Iteration
from flockopt.errors import FlockoptError, InputError
from flockopt.experiment.definition import Source
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.resolved_file import open_folder
from flockopt.experiment.tuning import announce, tune
from flockopt.problems.problem import Problem
from flockopt.protocol.sampling import Sampling
from flockopt.results import folder as files
from flockopt.results.folder import RunFolder
from flockopt.results.link_record import LinkRecord
from flockopt.results.metrics import Snapshot
from flockopt.results.recorder import Outputs, Progress, Recorder
from flockopt.results.result import Result
from flockopt.results.verdict import cut_short_by
from flockopt.simulation.network import SimulatedNetwork

Folder = str | os.PathLike[str]


def simulate(
    experiment: Source,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    replay: Folder | Result | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Run an experiment in this process, and write a run folder if `out` names one.

    `replay` is an earlier run of it, whose lost messages, departures and returns are played again; of a
    live run, its inputs and who was present.
    Bad input raises `InputError`; whatever happens later, Ctrl-C included, is the result's `status`.
    """
    return _simulate(threading.Event(), experiment, out, overwrite, replay, on_progress)


async def simulate_async(
    experiment: Source,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    replay: Folder | Result | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """`simulate`, on a thread of its own. Cancelling it ends the run."""
    stop = threading.Event()
    try:
        return await asyncio.to_thread(_simulate, stop, experiment, out, overwrite, replay, on_progress)
    finally:
        stop.set()


def _simulate(
    stop: threading.Event,
    experiment: Source,
    out: Folder | None,
    overwrite: bool,
    replay: Folder | Result | None,
    on_progress: Callable[[Progress], None] | None,
) -> Result:
    folder = None if out is None else RunFolder(out, overwrite)
    resolved = ResolvedExperiment(experiment)
    earlier = files.load(replay) if isinstance(replay, str | os.PathLike) else replay
    if resolved.live or (earlier and earlier.steps):
        from flockopt.simulation.live import simulate_live

        return simulate_live(resolved, earlier, Outputs(folder, on_progress), stop)
    record = _replayable(earlier, resolved) if earlier else None
    with np.errstate(all="ignore"):
        tuning = tune(resolved)
        spec = announce(resolved, tuning, "simulate")
        evaluator = resolved.evaluator(spec)
        open_folder(folder, resolved, spec)
        recorder = Recorder(spec, evaluator, Outputs(folder, on_progress))
        verdict = None
        try:
            # A problem of its own keeps the evaluator's projections from touching the agents' warm starts.
            problem = Problem(resolved.agents) if resolved.traits.constrained else resolved.problem
            network = SimulatedNetwork(resolved, recorder.links, recorder.messages, record)
            dead = [resolved.ids.index(id) for id in earlier.missing] if earlier else []
            _run_rounds(Iteration(tuning.method, problem), network, recorder, record, dead, stop)
        except (KeyboardInterrupt, FlockoptError) as error:
            verdict = cut_short_by(error)
    return recorder.finish(verdict, _links_left(resolved, earlier))


def _run_rounds(
    iteration: Iteration,
    network: SimulatedNetwork,
    recorder: Recorder,
    replay: LinkRecord | None,
    dead: list[int],
    stop: threading.Event,
) -> None:
    spec = recorder.spec
    rounds = replay.rounds if replay else spec.rounds
    sampling = Sampling(rounds, spec.sample_every, spec.tolerance)
    sizes = np.array(iteration.problem.sizes)
    departed = {agent: k for agent, k in (replay.departures if replay else ()) if agent in dead}
    iteration.start(network.link_rows.links)
    began, due = time.perf_counter(), 0
    for k in range(rounds + 1):
        if k == due:
            present = spec.present(k, (i for i in dead if k > departed.get(i, -1) or k == rounds))
            seconds = time.perf_counter() - began
            sample = iteration.sample(k, sampling.calm(k))
            recorder.add(Snapshot(sample, present, sizes, seconds, recorder.messages["bytes"]))
            due = sampling.after(k)
            if recorder.settled or k == rounds:
                return
        recorder.publish(k, time.perf_counter() - began)
        if stop.is_set():
            raise KeyboardInterrupt
        idle = network.begin_round(k, iteration)
        network.answer(k, iteration.round(k, network.own_weight, idle, network.begun_in(k)))


def _replayable(earlier: Result, resolved: ResolvedExperiment) -> LinkRecord:
    record, network = earlier.links, resolved.network
    where = earlier.folder or "the run to replay"
    if record is None or not record.rounds:
        raise InputError(f"{where} has no record of its links")
    rounds = min(record.rounds, network.block)
    recorded = record.spec.network
    if (record.spec.ids, record.spec.outages) != (resolved.ids, resolved.outages) or not (
        recorded.directed == network.directed
        and np.array_equal(recorded.links, network.links)
        and np.array_equal(recorded.schedule.up(0, rounds), network.schedule.up(0, rounds))
    ):
        raise InputError(f"{where} had other agents, links or events than this experiment")
    if record.rounds < earlier.rounds:
        raise InputError(
            f"{where} recorded its links for only {record.rounds} of its {earlier.rounds} rounds"
        )
    return record


def _links_left(resolved: ResolvedExperiment, earlier: Result | None) -> Any:
    if not earlier or not earlier.components:
        return None
    side = {id: number for number, group in enumerate(earlier.components) for id in group}
    sides = np.array([side.get(id, -1) for id in resolved.ids])[resolved.network.edges]
    left = sides[:, 0] == sides[:, 1]
    if earlier.links and not resolved.network.symmetric:
        # A one-way link may still work between two components.
        given_up = [arc % len(left) for _, arc in earlier.links.resets]
        left |= ~np.isin(np.arange(len(left)), given_up)
    return resolved.network.edges[left]
