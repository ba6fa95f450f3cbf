"""One device's way to the broker, as a TCP relay on loopback that a test can make slow or dead."""

import contextlib
import socket
import threading
import time


class Wire:
    """One connection through a relay."""

    def __init__(self, near):
        self.ends, self.dead, self.open = [near], False, True

    def close(self):
        self.open = False
        for end in self.ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


class Relay(contextlib.AbstractContextManager):
    def __init__(self, port, kbit=None):
        self.wires, self.bytes_up, self.bytes_down = [], 0, 0
        self.up = threading.Event()
        """While it is clear, bytes wait and nothing is reset, as when Wi-Fi drops."""
        self.up.set()
        self._port, self._kbit, self._turns = port, kbit, (threading.Lock(), threading.Lock())
        self._server = self._buffered(socket.create_server(("127.0.0.1", 0)))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __exit__(self, *_):
        self.up.set()
        Wire(self._server).close()
        self._server.close()
        self.reset()

    @property
    def living(self):
        return [wire for wire in self.wires if wire.open and not wire.dead]

    def go_dead(self, wires=None):
        """These connections swallow all bytes, and never close. New ones work."""
        for wire in wires or self.living:
            wire.dead = True

    def reset(self):
        for wire in list(self.wires):
            wire.close()

    def _buffered(self, end):
        if self._kbit:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
        return end

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                wire = Wire(self._server.accept()[0])
                wire.ends.append(self._buffered(socket.socket()))
                wire.ends[1].connect(("127.0.0.1", self._port))
                self.wires.append(wire)
                for way in (0, 1):
                    wire.ends[way].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=[wire, way], daemon=True).start()

    def _carry(self, wire, way):
        source, target = wire.ends[way], wire.ends[1 - way]
        with contextlib.suppress(OSError):
            while data := source.recv(2048 if self._kbit else 65536):
                self.up.wait()
                if wire.dead:
                    continue
                with self._turns[way]:
                    if self._kbit:
                        time.sleep(len(data) / (125 * self._kbit))
                    self.bytes_up += len(data) * (1 - way)
                    self.bytes_down += len(data) * way
                target.sendall(data)
        if not wire.dead:
            wire.close()
