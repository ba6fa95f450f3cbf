"""The dashboard's process: `python -m flockopt.reporting.dashboard.server FOLDER HOST PORT`.

It prints its port, or why it has none, and serves until standard input closes. News is pushed as
server-sent events, so a page in a background tab, whose timers are slowed, still gets the last state.
"""

import contextlib
import json
import os
import signal
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from flockopt.reporting.dashboard.hosts import answers_to
from flockopt.reporting.dashboard.view import FolderView
from flockopt.results.result import strict
from flockopt_broker.children import Parent

_REFRESH_S, _FAREWELL_S = 0.33, 5.0
_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # On Windows it would let two servers share a port.
    request_queue_size = 64

    def __init__(self, folder: Path, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), Handler)
        self.host, self.closing = host, threading.Event()
        self.files = {f"/{file.name}": file for file in _STATIC.iterdir() if file.suffix in _TYPES}
        self._view, self._reading = FolderView(folder), threading.Lock()
        self._news: dict[str, str] = {}
        self._read_at = -_REFRESH_S
        self._pages, self._page_left = 0, threading.Condition()

    def news(self, fresh: bool) -> dict[str, str]:
        """Each event's JSON. All pages share one reading, and with no page open nothing is read."""
        with self._reading:
            if fresh or time.monotonic() - self._read_at >= _REFRESH_S:
                self._read_at = time.monotonic()
                state = json.dumps(strict(self._view.state()))
                self._news = {"graph": self._view.graph_json, "state": state}
            return self._news

    @contextlib.contextmanager
    def counting_page(self) -> Iterator[None]:
        with self._page_left:
            self._pages += 1
        try:
            yield
        finally:
            with self._page_left:
                self._pages -= 1
                self._page_left.notify()

    def bid_farewell(self) -> None:
        self.closing.set()
        with self._page_left:
            self._page_left.wait_for(lambda: not self._pages, _FAREWELL_S)


class Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # The page was closed.
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not answers_to(self.headers.get("Host", ""), self.server.host):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open the address that flockopt printed")
        elif path == "/events":
            with self.server.counting_page():
                self._stream()
        elif file := self.server.files.get("/index.html" if path == "/" else path):
            self._begin(_TYPES[file.suffix])
            self.wfile.write(file.read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """Standard error belongs to the run's progress."""

    def _begin(self, content_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()

    def _stream(self) -> None:
        self._begin("text/event-stream")
        sent: dict[str, str] = {}
        closing = False
        while True:
            news = self.server.news(fresh=closing)
            events = [
                f"event: {name}\ndata: {text}\n\n" for name, text in news.items() if text != sent.get(name)
            ]
            # Even with no news a comment goes out, since only a write shows that the page has gone.
            self.wfile.write(("".join(events) or ":\n\n").encode())
            if closing:
                self.wfile.write(b"event: end\ndata:\n\n")
                return
            sent, closing = news, self.server.closing.wait(_REFRESH_S)


def main(folder: str, host: str, port: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = Parent()
    try:
        server = Server(Path(folder), host, int(port))
    except (OSError, TypeError) as error:  # A name that is no host name is a TypeError.
        print(getattr(error, "strerror", None) or error, flush=True)
        return
    if hasattr(os, "nice"):
        os.nice(10)
    threading.Thread(target=server.serve_forever, args=(3600,), daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        os.write(1, f"{server.server_address[1]}\n".encode())
    parent.wait()
    server.bid_farewell()


if __name__ == "__main__":
    main(*sys.argv[1:])
