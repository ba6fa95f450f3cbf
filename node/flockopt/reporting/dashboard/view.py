"""A run folder as the plain data that the page draws. It only reads, and copes with a folder in any state."""

import json
import time
import zlib
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from flockopt.reporting.dashboard.activity import DOWN, UP, Absence, absences, activity
from flockopt.reporting.dashboard.curves import Curves
from flockopt.reporting.dashboard.drawing import MOST_AGENTS, Drawing, draw, spread
from flockopt.reporting.dashboard.live import LiveView
from flockopt.reporting.dashboard.resources import shown_resources
from flockopt.results import folder as files
from flockopt.results.link_record import LinkRecord

_QUIET_S = 5.0
_RECENT_ROUNDS, _RECENT_LINKS, _RECENT_CELLS = 48, 12, 200_000
_COPIED = ("name", "engine", "objective", "optimum", "consensus_error", "messages", "warnings")
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, zlib.error, msgspec.DecodeError)
Plain = dict[str, Any]


class FolderView:
    def __init__(self, folder: Path) -> None:
        self._folder, self._curves = folder, Curves(folder / files.METRICS)
        self._stamps: dict[str, object] = {}
        self._result: Plain = {}
        self._links: tuple[LinkRecord, Drawing] | None = None
        self._live: LiveView | None = None
        self.graph_json = "null"
        """The network of the last `state`, which changes only with the run."""

    def state(self) -> Plain:
        try:
            written_at = self._read_result()
            self._read_links()
            if written_at is None:
                name = self._links[0].spec.name if self._links else self._folder.name
                return {"name": name, "status": "starting", "message": "Waiting for the run to start."}
            return self._described(time.time() - written_at)
        except _DAMAGE as error:
            self._stamps.clear()
            message = f"The run folder cannot be read: {type(error).__name__}: {error}"
            return {"name": self._folder.name, "status": "unreadable", "message": message}

    def _changed(self, role: str, path: Path) -> bool:
        stat = path.stat()
        before, self._stamps[role] = (
            self._stamps.get(role),
            (path, stat.st_ino, stat.st_mtime_ns, stat.st_size),
        )
        return before != self._stamps[role]

    def _read_result(self) -> float | None:
        # The run may end between the first two looks.
        for name in (files.RESULT, files.PROGRESS, files.RESULT):
            path = self._folder / name
            try:
                if self._changed("result", path):
                    self._result = json.loads(path.read_bytes())
                return path.stat().st_mtime
            except FileNotFoundError:
                continue
        return None

    def _read_links(self) -> None:
        try:
            if not self._changed("links", self._folder / files.LINKS):
                return
            record = LinkRecord.from_plain(files.read_document(self._folder / files.LINKS))
        except FileNotFoundError:
            self._links, self.graph_json = None, "null"
            return
        drawing = draw(record.spec.network)
        self._links = record, drawing
        graph = {
            "ids": record.spec.ids[:MOST_AGENTS],
            "points": drawing.points.round(4).tolist(),
            "links": record.edges[drawing.links].tolist(),
            "followed": record.edges[drawing.links[spread(len(drawing.links), _RECENT_LINKS)]].tolist(),
            "omission": drawing.omission,
            "directed": record.spec.network.directed,
        }
        self.graph_json = json.dumps(graph)

    def _described(self, age_s: float) -> Plain:
        result, progress = self._result, self._result.get("progress")
        spec = self._links[0].spec if self._links else None
        status, message, k = result["status"], result["message"], result["rounds"]
        if progress:
            waiting = progress["waiting"]
            status, message, k = "running", waiting and f"Waiting for {waiting}.", progress["round"]
            if age_s > _QUIET_S:
                status = "silent"
                message = f"No news for {age_s:,.0f} s: the operator was killed, or is held up."
        steps = self._steps(status)
        k = steps["taken"] if steps else k
        agents, resources = self._agents(k, status), shown_resources(result)
        described = {key: result[key] for key in _COPIED} | {
            "status": status,
            "message": message,
            "algorithm": result["algorithm"].get("name", ""),
            "round": k,
            "rounds": spec.rounds if spec else k,
            "rounds_per_second": (progress or result)["rounds_per_second"],
            "count": len(spec.ids) if spec else len(result["agents"]),
            "gone": sum(agent["status"] == "gone" for agent in agents),
            "agents": agents[:MOST_AGENTS],
            "resources": resources,
        }
        if steps:
            return described | {"steps": steps, "links": self._links_in_step(max(k - 1, 0))}
        return described | {
            "curves": self._curves.read(*(each["column"] for each in resources if each["column"])),
            "links": self._switching(k, agents, live=bool(progress)),
        }

    def _steps(self, status: str) -> Plain | None:
        """None unless the run is a live one."""
        spec = self._links[0].spec if self._links else None
        if spec is None or spec.live is None:
            self._live = None
            return None
        if self._live is None or self._live.record.ids != spec.ids:
            self._live = LiveView(self._folder, spec.ids)
        return self._live.steps(spec, ended=status in ("completed", "degraded"))

    def _links_in_step(self, step: int) -> Plain:
        """A step has many rounds, and no record of them, so only scripted cuts show."""
        assert self._links is not None
        record, drawing = self._links
        cut = record.down(step, step + 1)[0, drawing.links] if len(record.edges) else np.zeros(0, bool)
        now = "".join(map(str, np.where(cut, DOWN, UP).tolist()))
        return {"start": step, "stop": step + 1, "recorded": False, "now": now, "recent": []}

    def _agents(self, k: int, run_status: str) -> list[Plain]:
        # A scripted crash is known from the script long before a sampled round shows it.
        crashed = set((~self._links[0].spec.present(k)).nonzero()[0]) if self._links else set()
        unfinished = {"running": "running", "silent": "unknown"}.get(run_status)
        agents = []
        for index, (id, agent) in enumerate(self._result["agents"].items()):
            gone = agent["status"] == "gone" or index in crashed
            status = "gone" if gone else unfinished or agent["status"]
            decision = self._live.decision_of(id) | {"round": None} if self._live else {}
            agents.append(agent.get("device", {}) | decision | {"id": id, "status": status})
        return agents

    def _switching(self, k: int, agents: list[Plain], live: bool) -> Plain | None:
        """The latest round for all drawn links, and the rounds before it for a few, a digit for each."""
        if not self._links:
            return None
        record, drawing = self._links
        stop = max(1, min(k + live, record.spec.rounds))
        start = max(0, stop - max(1, min(_RECENT_ROUNDS, _RECENT_CELLS // max(1, len(record.edges)))))
        gone = {index: agent for index, agent in enumerate(agents) if agent["status"] == "gone"}
        away = absences(record, gone, stop)
        if live:  # Departures reach the record only at the end.
            listed = {span.agent for span in away if span.stop == stop}
            away += [Absence(i, min(gone[i].get("round", k), k), stop) for i in gone.keys() - listed]
        states = activity(record, away, start, stop)[:, drawing.links]
        followed = states[:, spread(len(drawing.links), _RECENT_LINKS)]
        return {
            "start": start,
            "stop": stop,
            "recorded": record.rounds >= stop,
            "now": "".join(map(str, states[-1].tolist())),
            "recent": ["".join(map(str, row)) for row in followed.T.tolist()],
        }
