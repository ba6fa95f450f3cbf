"""Some agents' share of an experiment."""

import numpy as np
from msgspec.structs import replace

from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.runtime.messages import Job, LiveJob
from flockopt_topologies.basics import locate


def job_for(resolved: ResolvedExperiment, run: str, agents: list[int]) -> Job:
    network = resolved.network.around(agents)
    links = locate(resolved.network.edges, network.edges)
    job = Job(
        run,
        resolved.table.rounds,
        resolved.table.seed,
        resolved.table.sample_every,
        [(index, resolved.ids[index]) for index in {*agents, *network.edges.ravel().tolist()}],
        network,
        resolved.quality.only(np.concatenate((links, links + len(resolved.network.edges)))),
        resolved.outages.concerning(agents),
        resolved.rules,
        resolved.tolerance,
    )
    if live := resolved.live:
        sources = [live.sources[index] for index in agents]
        job = replace(job, live=LiveJob(live.spec.period_s, live.spec.steps, resolved.ids, sources))
    return job
