"""Versioned msgpack documents that may hold arrays. Decoding builds the declared types and nothing else.

Structs and dataclasses travel as maps, and any other class by its `to_plain` and `from_plain`.
"""

import functools
import math
from typing import Any, TypeVar, get_args, get_origin

import msgpack
import msgspec
import numpy as np

T = TypeVar("T")
VERSION = 1
_ARRAY = 1
_DTYPES = ("<f8", "<i8")


class CodecError(ValueError):
    """The bytes are not a document of this version."""


class VersionError(CodecError):
    """The bytes are a document of another version."""


def encode(document: object) -> bytes:
    return _ENCODER.encode((VERSION, document))


def decode(payload: bytes, kind: type[T]) -> T:
    version, document = unpack(payload, tuple[Any, msgspec.Raw])
    if version != VERSION:
        raise VersionError(f"protocol version {version!r}, where this is version {VERSION}")
    return unpack(document, kind)


def pack(part: object) -> msgspec.Raw:
    """A part of a document, encoded once and decoded only when it is needed."""
    return msgspec.Raw(_ENCODER.encode(part))


def unpack(part: bytes | msgspec.Raw, kind: type[T]) -> T:
    try:
        value: T = _decoder(kind).decode(part)  # type: ignore[arg-type]
    except (msgspec.DecodeError, ValueError, TypeError, LookupError, RecursionError) as error:
        raise CodecError(f"not a flockopt message: {error}") from None
    return value


def convert(plain: object, kind: type[T]) -> T:
    """The typed form of a part that was decoded as plain data."""
    return unpack(pack(plain), kind)


def require_plain(value: object) -> None:
    """Raises TypeError for what would not arrive as it left, such as a set, a date or a dataclass."""
    msgpack.packb(value, default=_plain_number_or_array)


def _plain_number_or_array(value: object) -> object:
    return None if isinstance(value, np.ndarray | np.generic) else _refuse(value)


def _refuse(value: object) -> object:
    raise TypeError(f"a {type(value).__name__} cannot travel in a message")


def _to_plain(value: Any) -> object:
    if isinstance(value, np.ndarray):
        dtype = "<f8" if value.dtype.kind == "f" else "<i8"
        fields = (dtype, value.shape, value.astype(dtype, copy=False).tobytes())
        return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(fields))
    if isinstance(value, np.generic):
        return value.item()
    return value.to_plain() if hasattr(value, "to_plain") else _refuse(value)


def _from_plain(kind: Any, value: Any) -> object:
    if (dtype := _dtype_of(kind)) is None:
        return kind.from_plain(value)
    if not isinstance(value, np.ndarray) or (value.dtype.kind == "f" and dtype.kind != "f"):
        raise ValueError(f"expected an array of {dtype}")
    return value.astype(dtype, copy=False)


@functools.cache
def _dtype_of(kind: Any) -> np.dtype[Any] | None:
    """What `NDArray[...]` declares, as a mask travels in whole numbers."""
    return np.dtype(get_args(get_args(kind)[1])[0]) if get_origin(kind) is np.ndarray else None


def _unpack_array(code: int, data: memoryview) -> object:
    dtype, shape, raw = _ARRAY_FIELDS.decode(data)
    if code != _ARRAY or dtype not in _DTYPES:
        raise ValueError("unknown extension")
    if 8 * math.prod(shape) != len(raw):
        raise ValueError("an array's bytes do not fit its shape")
    return np.frombuffer(raw, dtype).reshape(shape).copy()


@functools.cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_from_plain, ext_hook=_unpack_array)


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_to_plain)
_ARRAY_FIELDS = msgspec.msgpack.Decoder(tuple[str, list[int], memoryview])
