"""What the simulator takes from a recorded live run: each step's inputs, and who reached whom."""

import math

import numpy as np

from flockopt.arrays import Mask
from flockopt.errors import InputError
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.live.inputs import Inputs
from flockopt.results.result import Result
from flockopt_topologies.outages import NEVER, Crash, Cut, Outages


class Replay:
    def __init__(self, earlier: Result, resolved: ResolvedExperiment) -> None:
        where, record, ids = earlier.folder or "the run to replay", earlier.steps, resolved.ids
        if resolved.live is None:
            raise InputError(f"{where} is a live run, and this experiment has no [live]")
        if record is None or not len(record.step):
            raise InputError(f"{where} has no record of steps")
        shapes = {name: value.shape for name, value in resolved.live.sources[0].first.items()}
        alike = all(
            {n: rows.shape[1:] for n, rows in own.items()} == shapes for own in record.inputs.values()
        )
        if record.agents != ids or not alike:
            raise InputError(f"{where} had other agents or inputs than this experiment")
        self._record, self._ids, self._sources = record, ids, resolved.live.sources
        self.guessed: list[str] = []
        """The agents that took part in a step, and whose inputs for it were lost with them."""
        self.steps: list[int] = record.step.tolist()
        self._rows = {step: row for row, step in enumerate(self.steps)}
        # An agent whose last decisions died with it was there if a converged step counted it.
        present, numbers = record.decided.copy(), {id: number for number, id in enumerate(ids)}
        for row, agent in np.argwhere(record.converged & ~record.decided.all(axis=1, keepdims=True)).tolist():
            present[
                row, sorted(set(range(len(ids))) - {numbers[id] for id in record.missing[ids[agent]][row]})
            ] = True
        cuts = []
        for i, j in resolved.network.edges.tolist():
            lists = zip(record.missing[ids[i]], record.missing[ids[j]], strict=True)
            apart = np.array([ids[j] in own or ids[i] in theirs for own, theirs in lists])
            cuts += [Cut(i, j, *span, True) for span in self._spans(apart | ~present[:, i] | ~present[:, j])]
        crashes = [
            Crash(agent, *span) for agent in range(len(ids)) for span in self._spans(~present[:, agent])
        ]
        self.outages = Outages(cuts, crashes)

    def feed(self, step: int, agent: int, inputs: Inputs, now: float) -> None:
        """The agent's inputs and its last decision, as they were."""
        record, id, row = self._record, self._ids[agent], self._rows[step]
        if not record.decided[row, agent]:
            own = self._sources[agent]
            inputs.replay({name: own.at(name, step)[0].tolist() for name in own.table}, {}, now)
            self.guessed += [f"{id} in step {step}"] * (len(own.table) < len(own.first))
            return
        ages = {
            name: None if np.isnan(age[row]) else float(age[row]) for name, age in record.age_s[id].items()
        }
        inputs.replay({name: rows[row].tolist() for name, rows in record.inputs[id].items()}, ages, now)
        if row and record.decided[row - 1, agent] and record.x[id].shape[1] == inputs.agent.size:
            inputs.last = record.x[id][row - 1]

    def most_rounds(self, step: int) -> float:
        """A step that overran its period gets the rounds that it had."""
        record, row = self._record, self._rows[step]
        overran = record.overrun[row].any() and not record.converged[row].any()
        return max(1, int(np.nanmax(record.rounds[row]))) if overran else math.inf

    def _spans(self, rows: Mask) -> list[tuple[int, int]]:
        steps = [*self.steps, NEVER]
        changes = np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)
        return [(steps[start], steps[stop]) for start, stop in changes.tolist()]
