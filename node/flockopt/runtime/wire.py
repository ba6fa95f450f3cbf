"""The bytes of the messages between the operator and a node.

A field that has its default is left out, so a new field shows only in the runs that use it.
"""

import dataclasses
import functools
from typing import Any

import msgspec

from flockopt.algorithms.iteration import Sample
from flockopt.problems.constants import Constants
from flockopt.problems.recipe import Recipe
from flockopt.protocol.events import Counts
from flockopt.protocol.rules import Rules
from flockopt.runtime.messages import NOTHING, Batch, Report, Wanted
from flockopt_broker import codec
from flockopt_topologies.outages import Outages

_ALWAYS_SENT: dict[type, str] = {
    Sample: "average average_cost",
    Constants: "coupling phi_slope feedback",
    Recipe: "data model table factory options",
    Counts: "sent lost resent bytes rejected",
    Rules: "reliable compensation deadline_s gone_after_s wait_for_silent in_order realtime",
    Outages: "cuts crashes",
}
"""The fields that have defaults, and that protocol 1 has always carried. Add none."""
_REQUIRED = object()
_LEAVES = frozenset((type(None), bool, int, float, str, bytes))


class _OnReportTopic(msgspec.Struct):
    entries: msgspec.Raw = NOTHING
    parts: msgspec.Raw = NOTHING


def encode(message: msgspec.Struct) -> bytes:
    return codec.encode(_without_defaults(message))


def pack(part: object) -> msgspec.Raw:
    return codec.pack(_without_defaults(part))


def decode_report(payload: bytes) -> Report | Batch | Wanted:
    keys = codec.decode(payload, _OnReportTopic)
    if keys.entries:
        return codec.decode(payload, Batch)
    return codec.decode(payload, Wanted) if keys.parts else codec.decode(payload, Report)


def _without_defaults(value: Any) -> Any:
    kind = type(value)
    if kind in _LEAVES:
        return value
    if kind is list:
        return [_without_defaults(item) for item in value]
    if kind is dict:
        return {key: _without_defaults(item) for key, item in value.items()}
    if (fields := _fields(kind)) is None:  # type: ignore[arg-type]
        return value
    plain = {}
    for name, key, default in fields:
        item = getattr(value, name)
        if type(item) is not type(default) or item != default:
            plain[key] = item if type(item) in _LEAVES else _without_defaults(item)
    return plain


@functools.cache
def _fields(kind: type) -> list[tuple[str, str, object]] | None:
    """Each field's name, its key, and the value at which it is left out."""
    if not (issubclass(kind, msgspec.Struct) or dataclasses.is_dataclass(kind)):
        return None
    always = _ALWAYS_SENT.get(kind, "").split()
    fields: Any = (
        msgspec.structs.fields(kind) if issubclass(kind, msgspec.Struct) else dataclasses.fields(kind)
    )
    return [
        (
            each.name,
            getattr(each, "encode_name", each.name),
            _REQUIRED if each.name in always else _default(each),
        )
        for each in fields
    ]


def _default(field: Any) -> object:
    return field.default_factory() if callable(field.default_factory) else field.default
