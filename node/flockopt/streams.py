"""Logs that cannot end or hold up a run: what cannot be written is dropped."""

import atexit
import contextlib
import os
import queue
import sys
import threading
from typing import Any, TextIO

_QUEUED_WRITES = 2000


class _Forgiving:
    """For a pipe whose reader has gone, a closed terminal or a full disk."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or open(os.devnull, "w")  # noqa: PTH123, SIM115

    def write(self, text: str) -> int:
        with contextlib.suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _Queued(_Forgiving):
    """Also for a pipe whose reader has stopped reading."""

    def __init__(self, stream: TextIO | None) -> None:
        super().__init__(stream)
        self._queue: queue.Queue[str | None] = queue.Queue(_QUEUED_WRITES)
        self._thread = threading.Thread(target=self._drain, args=[self.fileno()], name="log", daemon=True)
        self._thread.start()
        atexit.register(self._finish)

    def write(self, text: str) -> int:
        with contextlib.suppress(queue.Full):
            self._queue.put_nowait(text)
        return len(text)

    def _drain(self, descriptor: int) -> None:
        # Not through the stream, whose lock Python needs when it exits.
        while (text := self._queue.get()) is not None:
            data = text.encode(self.encoding, "backslashreplace")
            with contextlib.suppress(OSError):
                while data:
                    data = data[os.write(descriptor, data) :]

    def _finish(self) -> None:
        with contextlib.suppress(queue.Full):
            self._queue.put(None, timeout=0.5)
            self._thread.join(0.5)


def forgive_log_errors(*names: str, never_wait: bool = False) -> None:
    """`names` are "stdout" and "stderr"."""
    for name in names:
        stream = getattr(sys, name)
        with contextlib.suppress(OSError):  # A stream in memory has no descriptor, and never waits.
            setattr(sys, name, (_Queued if never_wait else _Forgiving)(stream))
