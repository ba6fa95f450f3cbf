"""A WebSocket that can be used as a socket.

paho's own wrapper loses a packet that the socket does not take at once, answers pings without the
mask that servers demand, and masks data byte by byte in Python.
"""

import contextlib
import socket
import ssl

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from flockopt_broker.address import Address

_READ_BYTES = 65536
"""More than a TLS record, so that TLS keeps back nothing that the selector cannot see."""


class WebSocket:
    def __init__(self, stream: socket.socket, address: Address) -> None:
        """Blocks for the HTTP handshake."""
        self._stream = stream
        self.fileno, self.setblocking, self.close = stream.fileno, stream.setblocking, stream.close
        uri = WebSocketURI(address.tls, address.host, address.port, address.websocket or "/", "")
        self._protocol = ClientProtocol(uri, subprotocols=[Subprotocol("mqtt")], max_size=None)
        self._incoming, self._outgoing = bytearray(), bytearray()
        self._framed = False
        self._protocol.send_request(self._protocol.connect())
        self._flush()
        with contextlib.suppress(ConnectionError):
            while self._protocol.state is State.CONNECTING and not self._protocol.handshake_exc:
                self._fill()
        if self._protocol.state is not State.OPEN:
            reason = self._protocol.handshake_exc or "it hung up"
            raise ConnectionError(f"the broker has no WebSocket at {address.websocket}: {reason}")

    def send(self, data: bytes | memoryview) -> int:
        """All or nothing: after `BlockingIOError`, the same bytes must be offered again."""
        if self._protocol.state is not State.OPEN:
            raise ConnectionAbortedError("the WebSocket is closed")
        if not self._framed:
            self._protocol.send_binary(bytes(data))
            self._framed = True
        self._flush()
        self._framed = False
        return len(data)

    def recv(self, size: int) -> bytes:
        while not self._incoming and self._protocol.state is State.OPEN:
            self._fill()
        data = bytes(self._incoming[:size])
        del self._incoming[:size]
        return data

    def pending(self) -> int:
        """Bytes that have left the socket, and that nobody has read yet."""
        return len(self._incoming)

    def _fill(self) -> None:
        if data := self._stream.recv(_READ_BYTES):
            self._protocol.receive_data(data)
        else:
            self._protocol.receive_eof()
        for event in self._protocol.events_received():
            if isinstance(event, Frame) and event.opcode in (Opcode.BINARY, Opcode.CONT):
                self._incoming += event.data
            elif isinstance(event, Frame) and event.opcode is Opcode.PING:
                with contextlib.suppress(BlockingIOError, ssl.SSLWantWriteError):
                    self._flush()

    def _flush(self) -> None:
        self._outgoing += b"".join(self._protocol.data_to_send())
        while self._outgoing:
            del self._outgoing[: self._stream.send(self._outgoing)]
