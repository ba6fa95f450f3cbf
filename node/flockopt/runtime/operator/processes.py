"""Starting and ending the agent processes of a local run."""

import contextlib
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator

import psutil

from flockopt.errors import FlockoptError
from flockopt_broker.address import Address
from flockopt_broker.children import spared_from_ctrl_c

_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_GRACE_S = 2.0
"""For a process that handles SIGTERM, as one does that measures coverage."""


class AgentProcesses:
    def __init__(self) -> None:
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, handovers: dict[str, bytes], address: Address) -> None:
        """Blocks until each process has read its handover."""
        # Left alone, each process's BLAS starts a thread per core, and they fight.
        threads = str(max(1, (os.cpu_count() or 1) // len(handovers)))
        environment = dict.fromkeys(_THREAD_LIMITS, threads) | dict(os.environ)
        for name in handovers:
            command = [sys.executable, "-P", "-u", "-m", "flockopt.runtime.node.process", name]
            try:
                # What a user's cost prints goes to standard error, and Ctrl-C to the operator alone.
                self.processes[name] = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=2, env=environment, **spared_from_ctrl_c()
                )
            except OSError as error:
                raise FlockoptError(
                    f"cannot start {len(handovers)} processes ({error}): lower --processes"
                ) from None
        for name, handover in handovers.items():
            pipe = self.processes[name].stdin
            assert pipe is not None
            with contextlib.suppress(OSError):  # A process that has died is reported by `dead`.
                pipe.write(pickle.dumps((sys.path, name, address)) + handover)
                pipe.flush()

    def dead(self) -> list[str]:
        return [name for name, process in self.processes.items() if process.poll() is not None]

    def is_running(self, name: str) -> bool:
        """Neither ended nor suspended."""
        with contextlib.suppress(psutil.Error):
            if (process := self.processes[name]).poll() is None:
                return psutil.Process(process.pid).status() not in (
                    psutil.STATUS_STOPPED,
                    psutil.STATUS_ZOMBIE,
                )
        return False

    @contextlib.contextmanager
    def ending(self) -> Iterator["AgentProcesses"]:
        try:
            yield self
        finally:
            for process in self.processes.values():
                process.terminate()
            deadline = time.monotonic() + _GRACE_S
            for process in self.processes.values():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(max(0.0, deadline - time.monotonic()))
                process.kill()
                process.communicate()
