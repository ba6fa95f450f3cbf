"""Follows a growing metrics.csv, reading each row once and keeping few enough to draw."""

from pathlib import Path

_MOST_POINTS = 600
_DRAWN = ("round", "objective", "gap", "consensus_error", "violation")


class Curves:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._forget()

    def read(self, *more: str) -> dict[str, list[float]]:
        try:
            self._catch_up()
        except FileNotFoundError:
            self._forget()
        lines = self._kept + [self._last] * (bool(self._kept) and self._kept[-1] != self._last)
        rows = [dict(zip(self._header, line.decode().strip().split(","), strict=True)) for line in lines]
        return {key: [float(row[key] or "nan") for row in rows] for key in (*_DRAWN, *more)}

    def _forget(self) -> None:
        self._header: list[str] = []
        self._kept: list[bytes] = []
        self._last, self._offset, self._rows, self._stride = b"", 0, 0, 1

    def _catch_up(self) -> None:
        with self._path.open("rb") as file:
            file.seek(self._offset - len(self._last))
            if file.read(len(self._last)) != self._last:  # Another run has taken the folder.
                self._forget()
                file.seek(0)
            for line in file:
                if not line.endswith(b"\n"):
                    return
                self._last, self._offset = line, self._offset + len(line)
                if self._header:
                    self._keep(line)
                else:
                    self._header = line.decode("utf-8-sig").strip().split(",")

    def _keep(self, line: bytes) -> None:
        if self._rows % self._stride == 0:
            self._kept.append(line)
            if len(self._kept) > _MOST_POINTS:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._rows += 1
