"""Starts and ends the dashboard's server, a process of its own so that it never holds up the operator."""

import contextlib
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from flockopt.errors import FlockoptError, InputError
from flockopt.reporting.dashboard.hosts import is_loopback, url_of

log = logging.getLogger("flockopt")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_FAREWELL_S = 8.0


def dashboard(
    run: str | os.PathLike[str] | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    allow_remote: bool = False,
) -> None:
    """Serve a run folder's live page until interrupted; by default, the newest folder in runs/.

    Port 0 takes a free port. The page has no password, so a `host` beyond loopback needs `allow_remote`.
    """
    if not (allow_remote or is_loopback(host)):
        raise InputError(
            f"on {host!r}, anyone who can reach this machine could watch the run: "
            "add --allow-remote if you mean that"
        )
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be from 0 to 65535, not {port}")
    folder = _newest_run() if run is None else _run_folder(Path(run))
    with contextlib.suppress(KeyboardInterrupt), _server(folder, host, port) as (process, url):
        if not log.hasHandlers() or not log.isEnabledFor(logging.INFO):
            print(f"Dashboard: {url}", file=sys.stderr, flush=True)  # Nothing else would tell the port.
        raise FlockoptError(f"the dashboard's server ended with status {process.wait()}")


@contextlib.contextmanager
def serving(folder: str | os.PathLike[str]) -> Iterator[str]:
    """Serve a folder, which need not exist yet, on loopback, and give the URL.

    Open pages are sent the folder's last state as the block ends.
    """
    with _server(Path(folder), "127.0.0.1", 0) as (_, url):
        yield url


@contextlib.contextmanager
def _server(folder: Path, host: str, port: int) -> Iterator[tuple["subprocess.Popen[bytes]", str]]:
    module = "flockopt.reporting.dashboard.server"
    # The server ends when its standard input closes, which happens however this process dies.
    # Its own process group keeps Ctrl-C from it until the interrupted result is written.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module, str(folder.absolute()), host, str(port)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD,
        process_group=0,
    )
    try:
        assert process.stdout is not None
        answer = process.stdout.readline().decode(errors="replace").strip()
        if not answer:
            raise FlockoptError("the dashboard's server did not start")
        if not answer.isdigit():
            raise InputError(f"the dashboard cannot listen on {host}, port {port}: {answer}")
        url = url_of(host, int(answer))
        log.info(f"Dashboard: {url}")
        yield process, url
    finally:
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=_FAREWELL_S)
        finally:
            process.kill()
            process.wait()


def _holds_run(folder: Path) -> bool:
    from flockopt.results.folder import METRICS, RESULT

    return (folder / METRICS).is_file() or (folder / RESULT).is_file()


def _run_folder(path: Path) -> Path:
    folder = path.parent if path.name == "result.json" else path
    if not _holds_run(folder):
        raise InputError(f"{path} is not a run folder")
    return folder


def _newest_run() -> Path:
    folders = [folder for folder in Path("runs").glob("*") if _holds_run(folder)]
    if not folders:
        raise InputError("there is no run in runs/: name a run folder")
    # A report changes a folder's own time, so go by the files that the run wrote.
    newest = max(
        folders,
        key=lambda folder: max((file.stat().st_mtime for file in folder.glob("metrics.csv")), default=0),
    )
    log.info(f"Showing {newest}.")
    return newest
