"""An agent process of a local run: `python -m flockopt.runtime.node.process NAME`.

Its parent writes two pickles to its standard input, and holds the pipe open for as long as it lives.
"""

import gc
import logging
import os
import pickle
import sys
import threading
from pathlib import Path

from flockopt.streams import forgive_log_errors
from flockopt_broker.children import Parent
from flockopt_broker.loop import run_loop


def _exit_with(parent: Parent) -> None:
    parent.end_at_once()
    parent.wait()
    os._exit(0)


def main() -> None:
    # Imports leave little garbage, and searching them for it took a tenth of the start-up.
    gc.disable()
    from flockopt.runtime.node.service import NodeService

    gc.freeze()
    gc.enable()
    logging.disable(logging.INFO)
    forgive_log_errors("stdout", "stderr")
    try:
        sys.path[:], name, address = pickle.load(sys.stdin.buffer)
        handover = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    threading.Thread(target=_exit_with, args=[Parent()], daemon=True).start()
    run_loop(NodeService(name, address, Path(), handover).serve())


if __name__ == "__main__":
    main()
