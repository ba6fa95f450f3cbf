"""A headless browser, and `flockopt` commands that leave no process behind."""

import contextlib
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil
import pytest

from support.processes import alive, until

MARKUP = "<script>window.ran = 1</script><img src=x onerror='window.ran = 1'>"
PATIENCE_S = 60
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextlib.contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no Chromium on PATH")
    playwright.expect.set_options(timeout=PATIENCE_S * 1000)
    with playwright.sync_playwright() as driver:
        yield (browser := driver.chromium.launch(executable_path=path, args=_QUIET))
        browser.close()


@contextlib.contextmanager
def visiting(browser, url: str):
    """A page that must raise no error, run no user's text and ask for nothing outside its own address."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    faults: list[str] = []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith((url, "data:")) or faults.append(request.url))
    try:
        page.goto(url)
        yield page
        assert page.evaluate("window.ran") is None
        assert faults == []
    finally:
        page.close()


@contextlib.contextmanager
def serving_command(*arguments: object, cwd: Path) -> Iterator[tuple[psutil.Popen, str]]:
    """A command that serves a dashboard, and the URL that it logs."""
    log = cwd / "stderr.txt"
    with log.open("w") as stderr:
        command = [sys.executable, "-m", "flockopt", *map(str, arguments)]
        process = psutil.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=stderr)
    try:
        until(lambda: "/\n" in log.read_text() or process.poll() is not None, "the address", PATIENCE_S)
        found = re.search(r"Dashboard: (\S+)", log.read_text())
        assert found, log.read_text()
        yield process, found[1]
    finally:
        children = process.children(recursive=True) if process.poll() is None else []
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()
        until(lambda: not any(map(alive, children)), "its processes to end", PATIENCE_S)
