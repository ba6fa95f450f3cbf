"""The socket under one connection: TCP, then TLS and a WebSocket where the address asks for them."""

import contextlib
import socket
from typing import TYPE_CHECKING

from flockopt_broker.address import Address

if TYPE_CHECKING:
    from flockopt_broker.websocket import WebSocket

_TIMEOUT_S = 5.0
"""For each step. paho 2.1 would wait a whole keepalive for a TLS handshake."""


def open_socket(address: Address) -> "socket.socket | WebSocket":
    """Blocks, and raises `OSError`."""
    context = address.tls_context()
    with contextlib.ExitStack() as on_failure:
        stream = on_failure.enter_context(socket.create_connection((address.host, address.port), _TIMEOUT_S))
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if context:
            stream = on_failure.enter_context(context.wrap_socket(stream, server_hostname=address.host))
        opened = stream if address.websocket is None else _upgrade(stream, address)
        on_failure.pop_all()
        return opened


def _upgrade(stream: socket.socket, address: Address) -> "WebSocket":
    from flockopt_broker.websocket import WebSocket  # Most nodes never pay for this import.

    return WebSocket(stream, address)
