"""Ending a thread whose run is over, and whose computation does not return."""

import ctypes
import os
import sys
import threading
import traceback

from flockopt.problems.import_scope import is_library

_GRACE_S = 0.5
_LAYERS = ("problems", "algorithms", "data")


class RunEnded(BaseException):
    """Raised inside a user's code. `except Exception` does not catch it."""


def end_soon(thread: threading.Thread) -> None:
    """A call into C cannot be interrupted, and ends the thread when it returns."""
    threading.Thread(target=_interrupt_until_ended, args=[thread], name="runaway", daemon=True).start()


def _interrupt_until_ended(thread: threading.Thread) -> None:
    thread.join(_GRACE_S)
    while thread.is_alive() and thread.ident:
        if _may_be_interrupted(thread.ident):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident), ctypes.py_object(RunEnded)
            )
        thread.join(_GRACE_S)


def _may_be_interrupted(ident: int) -> bool:
    """Not while it winds down, and not in a library's import, which would stay half done for later runs."""
    top = sys._current_frames().get(ident)
    stack = [frame.f_code for frame, _ in traceback.walk_stack(top)] if top else []
    computing = any(
        f"flockopt{os.sep}{layer}{os.sep}" in code.co_filename for code in stack for layer in _LAYERS
    )
    return computing and not any(
        code.co_name == "<module>" and is_library(code.co_filename) for code in stack
    )
