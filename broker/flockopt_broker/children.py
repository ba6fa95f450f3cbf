"""Child processes that end with their parent and not with Ctrl-C, on Windows too."""

import os
import sys
from typing import Any

_CREATE_NEW_PROCESS_GROUP = 0x200


def spared_from_ctrl_c() -> dict[str, Any]:
    """Options for `Popen`, so that the parent can wind down while the child still works."""
    if sys.platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class Parent:
    """For a child whose parent holds its standard input open: the pipe closes however the parent dies.

    The pipe is moved off standard input. On Windows a library that loads inspects that, and hangs
    while another thread reads it.
    """

    def __init__(self) -> None:
        self._pipe = os.dup(0)
        null = os.open(os.devnull, os.O_RDONLY)
        os.dup2(null, 0)
        os.close(null)

    def end_at_once(self) -> None:
        """On Linux, have the pipe's end send SIGIO, which ends even a process in a long call into C."""
        if sys.platform == "linux":
            import fcntl

            fcntl.fcntl(self._pipe, fcntl.F_SETOWN, os.getpid())
            fcntl.fcntl(self._pipe, fcntl.F_SETFL, fcntl.fcntl(self._pipe, fcntl.F_GETFL) | os.O_ASYNC)

    def wait(self) -> None:
        """Block until the parent has ended, or closed the pipe."""
        while os.read(self._pipe, 1024):
            pass
