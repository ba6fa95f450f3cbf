"""Taking the large fields out of an assignment, and putting them back.

They travel in parts, which shows progress, survives a lost connection and suits any broker's size limit.
The rest is small enough to be sent again at each stage and each reconnection.
"""

import hashlib

from msgspec import Raw

from flockopt.runtime import wire
from flockopt.runtime.messages import PART_BYTES, Assignment, Large
from flockopt_broker import codec

_LARGE_BYTES = 2 * PART_BYTES


def digest_of(field: bytes | Raw) -> bytes:
    return hashlib.sha256(field).digest()[:16]


def part_count(large: Large) -> int:
    return -(-large.size // PART_BYTES)


def split(assignment: Assignment) -> tuple[bytes, dict[str, Raw]]:
    """The payload to send, and the encoded fields that it only describes."""
    whole = wire.encode(assignment)
    fields = codec.decode(whole, dict[str, Raw])
    taken = {key: fields.pop(key) for key in list(fields) if len(fields[key]) > _LARGE_BYTES}
    large = {key: Large(len(field), digest_of(field)) for key, field in taken.items()}
    return (codec.encode({**fields, "large": large}) if taken else whole), taken


def joined(payload: bytes, fields: dict[str, Raw]) -> Assignment:
    return codec.decode(codec.encode(codec.decode(payload, dict[str, Raw]) | fields), Assignment)
