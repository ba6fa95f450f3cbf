"""Runs a command until standard input closes, then removes a folder: `guardian.py FOLDER COMMAND...`.

The pipe closes however the parent dies, so even `kill -9` leaves no broker behind.
A command that something else ends is started again; one that fails is not.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading


def guard(command: list[str]) -> int:
    children = [subprocess.Popen(command, stdin=subprocess.DEVNULL)]
    closing, lock = threading.Event(), threading.Lock()

    def close() -> None:
        with lock:
            closing.set()
            children[-1].kill()

    def watch() -> None:
        while os.read(0, 1024):
            pass
        close()

    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=close).start())
    threading.Thread(target=watch, daemon=True).start()
    while (status := children[-1].wait()) <= 0 and not closing.wait(0.1):
        with lock:
            if not closing.is_set():
                children[:] = [subprocess.Popen(command, stdin=subprocess.DEVNULL)]
    return status


if __name__ == "__main__":
    try:
        sys.exit(guard(sys.argv[2:]))
    except OSError as error:
        sys.exit(str(error))
    finally:
        shutil.rmtree(sys.argv[1], ignore_errors=True)
