"""How peers learn that their files differ, or that two have one id. It does no I/O."""

import msgspec
from msgspec import Struct

from flockopt.protocol.messages import VERSION

HELLO_KIND = 17


class Hello(Struct, frozen=True, array_like=True):
    version: int
    kind: int
    incarnation: int
    is_reply: bool
    digests: dict[str, str]
    leaving: bool = False

    def differences(self, digests: dict[str, str]) -> list[str]:
        return [key for key, digest in digests.items() if self.digests.get(key) != digest]


def encode_hello(incarnation: int, digests: dict[str, str], is_reply: bool, leaving: bool) -> bytes:
    return msgspec.msgpack.encode(Hello(VERSION, HELLO_KIND, incarnation, is_reply, digests, leaving))


def decode_hello(payload: bytes) -> Hello | None:
    try:
        return _DECODER.decode(payload) if payload[2:3] == bytes([HELLO_KIND]) else None
    except (msgspec.DecodeError, UnicodeError):
        return None


_DECODER = msgspec.msgpack.Decoder(Hello)
