"""Follows a live run's two files of steps as they grow and are set aside, reading each line once."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from flockopt.reporting.steps.history import History
from flockopt.results.steps import FILE, OLDER_FILE, Decision, Steps, decisions_in

_CHUNK_BYTES = 4_000_000


@dataclass
class _Part:
    """What has been read of one file, under either name."""

    offset: int = 0
    last_line: bytes = b""
    history: History = field(default_factory=History)
    latest: dict[str, Decision] = field(default_factory=dict)


class StepRecord:
    def __init__(self, folder: Path, ids: list[str]) -> None:
        self.ids, self.history = ids, History()
        self.latest: dict[str, Decision] = {}
        """Each agent's."""
        self._folder = folder
        self._parts: dict[bytes, _Part] = {}
        """By the file's first line, which outlasts its renaming."""

    def catch_up(self) -> bool:
        """True if anything has changed."""
        before = [(first, part.offset, part.last_line) for first, part in self._parts.items()]
        parts: dict[bytes, _Part] = {}
        # The newer first: if it is set aside in between, it is met twice, and never missed.
        for name in (FILE, OLDER_FILE):
            with contextlib.suppress(FileNotFoundError), (self._folder / name).open("rb") as file:
                if (first := file.readline()).endswith(b"\n"):
                    parts[first] = self._read(file, self._parts.get(first, _Part()))
        self._parts = parts
        if before == [(first, part.offset, part.last_line) for first, part in parts.items()]:
            return False
        in_order = list(parts.values())[::-1]
        with np.errstate(all="ignore"):
            self.history = History.joined([part.history for part in in_order])
        self.latest = {id: decision for part in in_order for id, decision in part.latest.items()}
        return True

    def _read(self, file: BinaryIO, part: _Part) -> _Part:
        file.seek(part.offset - len(part.last_line))
        if file.read(len(part.last_line)) != part.last_line:  # Another run has taken the folder.
            part = _Part()
            file.seek(0)
        histories, latest, offset, last_line = [part.history], dict(part.latest), part.offset, part.last_line
        with np.errstate(all="ignore"):
            while chunk := file.read(_CHUNK_BYTES) + file.readline():
                if lines := chunk[: chunk.rfind(b"\n") + 1]:
                    decisions = decisions_in(lines)
                    histories.append(History.of(Steps.of(decisions, self.ids)))
                    latest |= {decision.agent: decision for decision in decisions}
                    offset, last_line = offset + len(lines), lines[lines.rfind(b"\n", 0, -1) + 1 :]
                if len(lines) < len(chunk):  # The rest is still being written.
                    break
            return _Part(offset, last_line, History.joined(histories), latest)
