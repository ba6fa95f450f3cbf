"""Follows a run on either engine: keeps its metrics, tells when to stop, and writes its result."""

import dataclasses
import json
import logging
import platform
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.problems.coupling import Aggregate, Sharing
from flockopt.results import folder as files
from flockopt.results.doubts import lateness
from flockopt.results.ending import Ending, assess
from flockopt.results.fitting import ModelBuilder
from flockopt.results.folder import RunFolder
from flockopt.results.halvings import report_halvings
from flockopt.results.link_record import LinkRecord
from flockopt.results.metrics import Evaluator, Snapshot
from flockopt.results.one_way import no_way_back, silent_links
from flockopt.results.resource_use import mean_prices, misses, prices_of, usage
from flockopt.results.result import AgentResult, Result, strict
from flockopt.results.spec import RunSpec, plain_only
from flockopt.results.stopping import StoppingTest
from flockopt.results.verdict import CUT_SHORT, Verdict, advised, judge
from flockopt.version import __version__
from flockopt_topologies.basics import locate
from flockopt_topologies.connectivity import components

log = logging.getLogger("flockopt")
_TRACED_AGENTS, _TRACED_VARIABLES, _TRACED_SAMPLES = 100, 32, 2000
_PUBLISH_S = 0.25
_FIGURES = ("objective", "consensus_error", "gap", "distance", "violation", "test_accuracy", "test_r2")


@dataclass(frozen=True)
class Progress:
    round: int
    rounds: int
    objective: float | None
    consensus_error: float | None
    rounds_per_second: float
    waiting: str = ""
    """What the run is held up by, if anything."""
    live: bool = False
    """Whether `round` and `rounds` count a live run's steps. `rounds` is 0 if it has no end."""


@dataclass
class Outputs:
    """Where a run's news goes."""

    folder: RunFolder | None = None
    on_progress: Callable[[Progress], None] | None = None


@dataclass
class Recorder:
    spec: RunSpec
    evaluator: Evaluator
    outputs: Outputs
    rows: list[dict[str, float]] = field(default_factory=list)
    device_rows: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.links = LinkRecord(self.spec)
        self.messages = {"sent": 0, "lost": 0, "resent": 0, "bytes": 0, "rejected": 0}
        self.devices: dict[int, dict[str, Any]] = {}
        self.gone: set[int] = set()
        """Agents whose processes are silent now."""
        self.last: Snapshot | None = None
        self.settled = False
        self.warnings: list[str] = []
        """Of what befell the run, beside the verdict's."""
        self._halvings = 0
        self._trace: list[tuple[int, Array, Array | None]] = []
        self._models = ModelBuilder(self.spec.design) if self.spec.design else None
        self._stopping = StoppingTest(self.spec)
        self._written = {files.METRICS: len(self.rows), files.DEVICES: len(self.device_rows)}
        self._published = -np.inf
        if self.outputs.folder:
            self.outputs.folder.write_document(files.LINKS, self.links.to_plain())

    def add(self, snapshot: Snapshot, may_settle: bool = True) -> None:
        """Take the next sampled round. `settled` then says whether the tolerance is met."""
        with np.errstate(all="ignore"):
            row = self.evaluator.row(snapshot)
        self.last, self._halvings = snapshot, max(self._halvings, snapshot.sample.halvings)
        if not self.rows or row["round"] > self.rows[-1]["round"]:
            self.rows.append(row)
        self._keep_trace(snapshot)
        if self._models:
            self._models.add(snapshot)
        self.settled = may_settle and self._stopping.passes(snapshot)

    def publish(self, k: int, seconds: float, waiting: str = "") -> None:
        """Tell the watcher and the folder how things stand, a few times a second at most."""
        if time.monotonic() - self._published < _PUBLISH_S:
            return
        self._published = time.monotonic()
        progress = self._progress(k, seconds, waiting)
        if self.outputs.on_progress:
            self.outputs.on_progress(progress)
        if self.outputs.folder:
            self._flush(self.outputs.folder)
            unfinished = Verdict("interrupted", "The run is still going, or its operator was killed.")
            plain = self._result(unfinished, detailed=False)._to_plain()
            text = json.dumps(plain | {"progress": strict(dataclasses.asdict(progress))})
            self.outputs.folder.write(files.PROGRESS, text, durable=False)

    def finish(self, verdict: Verdict | None = None, linked: Indices | None = None) -> Result:
        """End the run: by a verdict that cut it short, or else by judging it. `linked` are the links left."""
        self.links.close(int(self.rows[-1]["round"]) if self.rows else 0)
        window = self.links.window(self.last.present) if self.last else None
        ending = None
        if verdict is None:
            assert self.last is not None
            linked = self.links.edges if linked is None else self.links.between(linked)
            groups, one_sided = self._components(self.last, linked if window else self.links.working(linked))
            with np.errstate(all="ignore"):
                cut_off = [i for i in sorted(self.last.counted_on) if not self.links.carried_lately(i)]
                facts = (self.evaluator, self.rows, self.last, groups)
                ending = assess(
                    *facts, settled=self.settled, disturbed_at=self.links.disturbed_at, cut_off=cut_off
                )
                silent = silent_links(self.links, self.last.present)
                ending = dataclasses.replace(ending, one_sided=one_sided, silent_links=silent)
                verdict = judge(self.spec, self.evaluator, ending)
            verdict.warnings += lateness(self.spec, self.messages) if verdict.warnings else []
        elif self.last is not None:
            missed = misses(self._shared_figures().get("resources", {}))
            warning = CUT_SHORT + f" Of the resources, {missed}." * bool(missed)
            verdict = dataclasses.replace(verdict, warnings=[*verdict.warnings, warning])
        verdict = advised(verdict, self.spec, self.evaluator)
        for warning in verdict.warnings:
            log.warning(warning)
        result = self._result(verdict, detailed=True)
        if self._halvings:
            report_halvings(result, self._halvings, self.outputs.folder)
        result.window = window
        if ending:
            self._add_ending(result, ending)
        result.metrics, result.devices = files.columns(self.rows), files.by_agent(self.device_rows)
        result.trajectory, result.links = self._trajectory(), self.links
        result.model = self._models.model(result, verdict.warnings) if self._models else None
        if self.outputs.folder:
            self._flush(self.outputs.folder)
            self.outputs.folder.finish(result)
        return result

    def _progress(self, k: int, seconds: float, waiting: str) -> Progress:
        row, speed = self.rows[-1] if self.rows else {}, k / seconds if seconds else 0.0
        return Progress(k, self.spec.rounds, row.get("objective"), row.get("consensus_error"), speed, waiting)

    def _add_ending(self, result: Result, ending: Ending) -> None:
        ids, last, reference = self.spec.ids, ending.last, ending.reference
        result.residuals = ending.residuals.to_plain() if ending.residuals else None
        if len(ending.groups) > 1:
            result.components = [[ids[i] for i in group] for group in ending.groups]
        elif result.missing:
            counted = [id for i, id in enumerate(ids) if last.present[i] or i in last.counted_on]
            result.solves_for = None if ending.cut_off else counted
            if reference:
                result.survivors = {key: getattr(reference, key) for key in ("optimum", "gap", "distance")}

    def _components(self, last: Snapshot, linked: Indices) -> tuple[list[list[int]], str | None]:
        """And what to say if links still lead from one to another."""
        spec, k = self.spec, last.sample.round
        if last.present.all() and not spec.outages and len(linked) == len(spec.network.links):
            return [list(range(len(spec.ids)))], None
        cut = {outage[:2] for outage in spec.outages.cuts if outage.start < k <= outage.stop}
        kept = np.array([link for link in linked.tolist() if (min(link), max(link)) not in cut], np.int64)
        kept, network = kept.reshape(-1, 2), spec.network
        if not (network.symmetric or network.directed):
            kept = network.arcs[network.carrying & (locate(kept, network.arcs) >= 0)]
        # An agent that took part to the end joins its neighbours, even if its own result is lost.
        groups = components(
            [*np.flatnonzero(last.present).tolist(), *last.counted_on], kept, not network.symmetric
        )
        groups = [own for group in groups if (own := [i for i in group if last.present[i]])]
        return groups, no_way_back(spec.ids, groups, kept)

    def _result(self, verdict: Verdict, detailed: bool) -> Result:
        spec, row = self.spec, (self.rows[-1] if self.rows else {})
        figures = {key: row[key] if np.isfinite(row.get(key, np.nan)) else None for key in _FIGURES}
        rounds, seconds = int(row.get("round", 0)), row.get("seconds", 0.0)
        ended = "finished" if verdict.status in ("completed", "converged", "degraded") else "stopped"
        absent = set(np.flatnonzero(~self.last.present).tolist()) if self.last else set()
        absent |= self.gone if ended == "stopped" else set()
        shown = spec.ids if detailed else spec.ids[:1000]
        agents = {
            id: self._agent(i, "gone" if i in absent else ended, detailed) for i, id in enumerate(shown)
        }
        return Result(
            verdict.status,
            verdict.message,
            rounds,
            seconds=seconds,
            rounds_per_second=rounds / seconds if seconds else 0.0,
            messages=dict(self.messages),
            agents=agents,
            name=spec.name,
            engine=spec.engine,
            algorithm=plain_only(spec.algorithm),
            seed=spec.seed,
            optimum=self.evaluator.reference.objective if self.evaluator.reference else None,
            missing=[spec.ids[i] for i in sorted(absent)],
            warnings=spec.warnings + self.warnings + verdict.warnings,
            versions={"flockopt": __version__, "python": platform.python_version(), "numpy": np.__version__},
            **figures,  # type: ignore[arg-type]
            **self._shared_figures(),
        )

    def _shared_figures(self) -> dict[str, Any]:
        coupling, last = self.evaluator.coupling, self.last
        if last is None or not isinstance(coupling, Sharing):
            return {}
        facts = (coupling.totals, last.sample, last.present)
        return {"prices": mean_prices(*facts), "resources": usage(*facts)}

    def _agent(self, index: int, status: Any, detailed: bool) -> AgentResult:
        agent = AgentResult(status, device=self.devices.get(index))
        if detailed and self.last is not None and (size := int(self.last.sizes[index])):
            sample, coupling = self.last.sample, self.evaluator.coupling
            shared = coupling.size if coupling.shares_x else size
            agent.x = sample.x[index, :shared]
            agent.private = sample.x[index, shared:size] if size > shared else None
            agent.average = None if sample.average is None else sample.average[index, :shared]
            if sample.agreed is not None and isinstance(coupling, Sharing):
                agent.prices = prices_of(coupling.totals, sample.agreed[index])
            elif sample.agreed is not None and not coupling.shares_x:
                agent.aggregate = sample.agreed[index]
        return agent

    def _keep_trace(self, snapshot: Snapshot) -> None:
        def cut(rows: Array) -> Array:
            present = snapshot.present[:_TRACED_AGENTS, None]
            return np.where(present, rows[:_TRACED_AGENTS, :_TRACED_VARIABLES], np.nan)

        sample = snapshot.sample
        if len(self._trace) >= _TRACED_SAMPLES:
            del self._trace[1::2]
        self._trace.append(
            (sample.round, cut(sample.x), None if sample.agreed is None else cut(sample.agreed))
        )

    def _trajectory(self) -> dict[str, Array]:
        if not self._trace:
            return {}
        rounds, points, aggregates = zip(*self._trace, strict=True)
        width = points[-1].shape[1]
        padded = [np.pad(x, ((0, 0), (0, width - x.shape[1]))) if x.shape[1] < width else x for x in points]
        trajectory = {"round": np.array(rounds, float), "x": np.array(padded)}
        aggregative = isinstance(self.evaluator.coupling, Aggregate)
        return trajectory | ({"aggregate": np.array(aggregates)} if aggregative else {})

    def _flush(self, folder: RunFolder) -> None:
        for name, rows in ((files.METRICS, self.rows), (files.DEVICES, self.device_rows)):
            if len(rows) > self._written[name]:
                folder.append(name, rows[self._written[name] :])
                self._written[name] = len(rows)
