"""The experiment as it was run, defaults and the chosen step written out, as a file that runs again."""

from typing import Any

import tomli_w

from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.schema import ordinary
from flockopt.problems.agent import Agent
from flockopt.results.folder import RESOLVED, RunFolder
from flockopt.results.spec import RunSpec, plain_only

_MOST_AGENTS_WRITTEN = 200


def open_folder(folder: RunFolder | None, resolved: ResolvedExperiment, spec: RunSpec) -> None:
    """Begin a run's folder, if it has one, with the resolved experiment."""
    if folder:
        folder.create()
        folder.write(RESOLVED, _resolved_toml(resolved, spec))


def _resolved_toml(resolved: ResolvedExperiment, spec: RunSpec) -> str:
    table = resolved.table
    keys: dict[str, Any] = table.model_dump(exclude={"agents", "problem", "algorithm", "network", "live"})
    keys |= {"name": resolved.experiment.name, "folder": str(resolved.experiment.folder.resolve())}
    keys["algorithm"] = dict(table.algorithm) | ({} if table.live else {"step": spec.algorithm["step"]})
    keys["live"] = table.live and dict(table.live)
    keys["network"] = dict(table.network)
    if hasattr(table.network.graph, "edges"):
        keys["network"]["graph"] = [
            [resolved.ids[i], resolved.ids[j]] for i, j in resolved.network.links.tolist()
        ]
    keys["problem"] = table.problem
    few = len(table.agents) <= _MOST_AGENTS_WRITTEN
    keys["agents"] = [_agent(agent) if few else agent for agent in table.agents]
    return tomli_w.dumps(plain_only({key: value for key, value in keys.items() if value not in ([], {})}))


def _agent(agent: object) -> object:
    if isinstance(agent, Agent) and agent.builtin and agent.previous is None:
        return ordinary(agent.to_plain())
    return agent
