"""A connection's socket, shared between paho and the messages that pass it by.

paho makes four system calls to read a message, and one to write each. Here one call reads all that has
arrived, and one writes all that is queued. paho uses a `Stream` as its socket, and sees only its own packets.
"""

import socket
import ssl
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from flockopt_broker.framing import Splitter

if TYPE_CHECKING:
    from flockopt_broker.websocket import WebSocket

_BLOCKED = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_CHUNK_BYTES = 65536
_BATCH = 512


class Stream:
    def __init__(self, raw: "socket.socket | WebSocket") -> None:
        self.fileno, self.setblocking, self.close = raw.fileno, raw.setblocking, raw.close
        self.incoming = Splitter()
        self.unsent = 0
        """The bytes in the queue."""
        self.is_shared = False
        """Whether paho's packets take their turn in the queue. Until then, it does its own waiting."""
        self.failure: OSError | None = None
        self._raw, self._plain = raw, type(raw) is socket.socket
        self._held_back: Callable[[], int] = getattr(raw, "pending", lambda: 0)
        self._queue: deque[bytes] = deque()
        self._offered: bytes | memoryview = b""
        """TLS and WebSockets must be offered the same bytes until they take them."""

    def fill(self) -> None:
        """Read what has arrived, a batch at a time so that a flood cannot starve the caller."""
        try:
            for _ in range(_BATCH):
                if not (data := self._raw.recv(_CHUNK_BYTES)):
                    raise ConnectionResetError
                self.incoming.feed(data)
                # TLS and WebSockets give one record or frame, though more may wait.
                if (self._plain and len(data) < _CHUNK_BYTES) or len(self.incoming.messages) >= _BATCH:
                    return
        except _BLOCKED:
            pass
        except OSError as error:
            self.failure = self.failure or error

    def queue(self, packet: bytes) -> None:
        self._queue.append(packet)
        self.unsent += len(packet)

    def flush(self) -> None:
        """Write as much as the socket takes."""
        try:
            while self.unsent:
                offered = self._offered = self._offered or self._next_chunk()
                sent = self._raw.send(offered)
                self._offered = memoryview(offered)[sent:] if sent < len(offered) else b""
                self.unsent -= sent
        except _BLOCKED:
            pass
        except OSError as error:
            self.failure = self.failure or error

    def _next_chunk(self) -> bytes:
        packets = [self._queue.popleft()]
        size = len(packets[0])
        while self._queue and (size := size + len(self._queue[0])) <= _CHUNK_BYTES:
            packets.append(self._queue.popleft())
        return b"".join(packets)

    # As paho's socket

    def send(self, data: bytes) -> int:
        if not self.is_shared:
            return self._raw.send(data)
        self.queue(bytes(data))
        self.flush()
        return len(data)

    def recv(self, size: int) -> bytes:
        others = self.incoming.others
        if not (others or self.failure):
            self.fill()
        if not others:
            raise self.failure or BlockingIOError
        data = bytes(others[:size])
        del others[:size]
        return data

    def pending(self) -> int:
        """Above 0 if there is something to read that the selector cannot see."""
        return len(self.incoming.others) or self._held_back()
