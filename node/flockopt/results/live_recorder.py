"""Follows a live run on either engine: keeps its decisions within a size, and writes its result."""

import dataclasses
import logging
from collections import Counter
from time import monotonic

import numpy as np

from flockopt.arrays import Indices
from flockopt.errors import listing
from flockopt.results import steps as files
from flockopt.results.folder import RunFolder, by_agent
from flockopt.results.metrics import Evaluator
from flockopt.results.recorder import Outputs, Progress, Recorder
from flockopt.results.resource_use import ResourceResult
from flockopt.results.result import AgentResult, Result
from flockopt.results.spec import RunSpec
from flockopt.results.steps import Decision, Steps, decisions_in
from flockopt.results.verdict import Verdict, advised

log = logging.getLogger("flockopt")


def recorder_for(spec: RunSpec, evaluator: Evaluator, outputs: Outputs, resuming: bool = False) -> Recorder:
    """`resuming` takes up the folder of an operator that was killed."""
    rows = outputs.folder.resume() if resuming and outputs.folder else ()
    if spec.live is None:
        return Recorder(spec, evaluator, outputs, *rows)
    recorder = LiveRecorder(spec, evaluator, outputs, *rows)
    if resuming:
        recorder.resume()
    return recorder


class LiveRecorder(Recorder):
    def __post_init__(self) -> None:
        super().__post_init__()
        assert self.spec.live is not None
        self.links.truncate(0)
        self.step = -1
        """The latest in which an agent has decided."""
        self._live, self._half_bytes = self.spec.live, self.spec.live.record_mb * 500_000
        self._latest: dict[str, Decision] = {}
        self._older, self._newer = b"", bytearray()
        self._flushed, self._dropped = 0, False
        self._counts: Counter[str] = Counter()
        self._rounds: Counter[str] = Counter()
        self._began = monotonic()

    def resume(self) -> None:
        folder = self.outputs.folder
        assert folder is not None
        older, newer = (
            path.read_bytes() if (path := folder.path / name).exists() else b""
            for name in (files.OLDER_FILE, files.FILE)
        )
        folder.write(files.FILE, newer := newer[: newer.rfind(b"\n") + 1])
        self._older, self._newer, self._flushed = older, bytearray(newer), len(newer)
        for decision in decisions_in(older + newer):
            self._count(decision)

    def decided(self, decision: Decision) -> None:
        """One that is recorded already is passed over."""
        before = self._latest.get(decision.agent)
        if before and decision.step <= before.step:
            return
        if before and _shapes(before) != _shapes(decision):
            self.warn(
                f"Agent {decision.agent} came back with other sizes, so its decisions are not recorded."
            )
            return
        line = decision.line()
        if self._newer and len(self._newer) + len(line) > self._half_bytes:
            if folder := self.outputs.folder:
                self._flush(folder)
                folder.set_aside(files.FILE, files.OLDER_FILE)
            self._dropped |= bool(self._older)
            self._older, self._newer, self._flushed = bytes(self._newer), bytearray(), 0
        self._newer += line
        self._count(decision)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings and len(self.warnings) < 100:
            self.warnings.append(warning)
            log.warning(warning)

    def finish(self, verdict: Verdict | None = None, linked: Indices | None = None) -> Result:
        steps, count = (
            Steps.of(decisions_in(self._older + self._newer), self.spec.ids),
            f"{self.step + 1:,} step{'s' * (self.step != 0)}",
        )
        if verdict is None:
            verdict = Verdict("completed", f"Completed {count}.")
            if missing := listing(self._missing()):
                verdict = Verdict("degraded", f"Finished {count}, the last without {missing}.")
            elif split := listing(sorted({id for each in self._last_decisions() for id in each.missing})):
                verdict = Verdict("degraded", f"Finished {count}, the last with {split} cut off from others.")
        elif verdict.status == "interrupted" and "operator" not in verdict.message:
            verdict = Verdict("interrupted", f"Stopped after {count}.")
        verdict = dataclasses.replace(
            advised(verdict, self.spec, self.evaluator), warnings=self._doubts(steps)
        )
        for warning in verdict.warnings:
            log.warning(warning)
        result = self._result(verdict, detailed=True)
        result.steps, result.links, result.devices = steps, self.links, by_agent(self.device_rows)
        if self.outputs.folder:
            self._flush(self.outputs.folder)
            self.outputs.folder.finish(result)
        return result

    def _count(self, decision: Decision) -> None:
        self._latest[decision.agent], self.step = decision, max(self.step, decision.step)
        self._rounds[decision.agent] += decision.rounds
        self._counts["converged" if decision.converged else "overrun" if decision.overrun else "short"] += 1

    def _last_decisions(self) -> list[Decision]:
        """Of each agent that counts as present. While the run goes on, some may be a step behind."""
        absent = {self.spec.ids[agent] for agent in (*self.gone, *self.spec.outages.absent(self.step))}
        last = [each for each in self._latest.values() if each.step == self.step]
        absent |= set.intersection(*[set(each.missing) for each in last] or [set()]) - {e.agent for e in last}
        return [each for id, each in self._latest.items() if id not in absent]

    def _missing(self) -> list[str]:
        present = {each.agent for each in self._last_decisions()}
        return [id for id in self.spec.ids if id not in present]

    def _doubts(self, steps: Steps) -> list[str]:
        counts, total, doubts = self._counts, self._counts.total(), []
        advice = "" if self.spec.algorithm["name"] == "admm" or self.spec.aggregative else ', or try "admm"'
        if counts["short"]:
            doubts.append(
                f"{counts['short']:,} of {total:,} decisions did not reach the tolerance of "
                f"{self.spec.tolerance:g} in {self.spec.rounds:,} rounds, and may be far from the optimum or "
                f"break shared limits. Check that each step has a solution; then raise `rounds`{advice}."
            )
        if counts["overrun"]:
            doubts.append(
                f"{counts['overrun']:,} of {total:,} decisions were due before their step had converged, "
                "and may be far from the optimum or break shared limits."
            )
        if len(steps.step) and (lacking := int(steps.step[-1] - steps.step[0]) + 1 - len(steps.step)):
            doubts.append(
                f"{lacking:,} steps have no record: they were left out to keep time, or never collected."
            )
        if self._dropped:
            doubts.append(f"To stay within live.record_mb, the record begins at step {steps.step[0]:,}.")
        ignored = {id: each.ignored for id, each in self._latest.items() if each.ignored}
        if ignored:
            doubts.append(
                f"Bad inputs were ignored: {listing(f'{n:,} at {id}' for id, n in ignored.items())}."
            )
        return doubts

    def _progress(self, k: int, seconds: float, waiting: str) -> Progress:
        speed = max(self._rounds.values(), default=0) / seconds if seconds else 0.0
        return Progress(
            self.step + 1, self._live.steps or 0, self._objective(), None, speed, waiting, live=True
        )

    def _objective(self) -> float | None:
        costs = [each.cost for each in self._last_decisions()]
        return None if None in costs or not costs else sum(cost or 0.0 for cost in costs)

    def _result(self, verdict: Verdict, detailed: bool) -> Result:
        result, last = super()._result(verdict, detailed), self._last_decisions()
        result.rounds, result.seconds = max(self._rounds.values(), default=0), monotonic() - self._began
        result.rounds_per_second, result.objective = result.rounds / result.seconds, self._objective()
        result.missing = self._missing() if self._latest else result.missing
        for id, agent in result.agents.items():
            agent.status = "gone" if id in result.missing else agent.status
            if detailed and id in self._latest:
                self._fill(agent, self._latest[id])
        for resource in self.spec.resources if last else ():
            use = np.sum([each.use[resource.name] for each in last], axis=0)
            total = np.array(resource.total)
            result.resources[resource.name] = ResourceResult(
                resource.sense, total, use, resource.violation(use)
            )
            result.prices[resource.name] = np.mean([each.prices[resource.name] for each in last], axis=0)
        return result

    def _fill(self, agent: AgentResult, decision: Decision) -> None:
        x = np.array(decision.x)
        shared = self.spec.shared if self.spec.coupling.shares_x else len(x)
        agent.x, agent.private = x[:shared], x[shared:] if len(x) > shared else None
        agent.aggregate = None if decision.aggregate is None else np.array(decision.aggregate)
        agent.prices = {name: np.array(each) for name, each in decision.prices.items()} or None

    def _flush(self, folder: RunFolder) -> None:
        super()._flush(folder)
        if len(self._newer) > self._flushed:
            folder.append_text(files.FILE, self._newer[self._flushed :].decode())
            self._flushed = len(self._newer)


def _shapes(decision: Decision) -> object:
    return len(decision.x), decision.inputs.keys(), decision.prices.keys()
