"""MQTT 3.1.1 packets as bytes: writing a PUBLISH at QoS 0, and cutting a stream into packets."""

from functools import lru_cache

PING = b"\xc0\x00"
Message = tuple[str, bytes]

_PUBLISH, _RETAIN = 0x30, 0x01
_MOST_BYTES = 2**28 - 1


def publish_packet(topic: str, payload: bytes, retain: bool) -> bytes:
    return _header(topic, len(payload), retain) + payload


@lru_cache(maxsize=1024)
def _header(topic: str, size: int, retain: bool) -> bytes:
    name = topic.encode()
    length = 2 + len(name) + size
    if not 0 < len(name) < 2**16 or "+" in topic or "#" in topic or length > _MOST_BYTES:
        raise ValueError(f"MQTT cannot publish {size:,} bytes on the topic {topic[:100]!r}")
    header = [_PUBLISH | retain]
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes((*header, length)) + len(name).to_bytes(2) + name


class Splitter:
    """Feed it a stream in pieces of any size. It keeps the messages apart from all other packets."""

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.others = bytearray()
        self._pieces: list[bytes] = []
        self._lacking = 0
        """Bytes of the unfinished packet, at the least."""

    def feed(self, data: bytes) -> None:
        """Raises `ConnectionError` at bytes that are not MQTT."""
        if self._pieces:
            self._pieces.append(data)
            self._lacking -= len(data)
            if self._lacking > 0:
                return
            data, self._pieces = b"".join(self._pieces), []
        start, size = 0, len(data)
        while start < size:
            if start + 2 < size and data[start + 1] > 127 >= data[start + 2]:  # Most states' lengths.
                body = start + 3
                end = body + (data[start + 1] & 127 | data[start + 2] << 7)
            else:
                body, end = _bounds(data, start)
            if end > size:
                self._pieces, self._lacking = [data[start:]], end - size
                return
            if data[start] | _RETAIN != _PUBLISH | _RETAIN:
                self.others += data[start:end]
            elif body + 2 <= end and (payload := body + 2 + (data[body] << 8 | data[body + 1])) <= end:
                self.messages.append((data[body + 2 : payload].decode("utf-8", "replace"), data[payload:end]))
            else:
                raise ConnectionError("a topic is longer than its packet")
            start = end


def _bounds(data: bytes, start: int) -> tuple[int, int]:
    """Where the packet's body begins and ends. Beyond the data, if its length has yet to come."""
    length = shift = 0
    for byte in data[start + 1 : start + 5]:
        length |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            body = start + 1 + shift // 7
            return body, body + length
    if shift == 28:
        raise ConnectionError("a packet's length has more than four bytes")
    return len(data), len(data) + 1
