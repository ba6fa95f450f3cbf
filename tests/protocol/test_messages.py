"""The short way for usual states, against the general one."""

import random

import msgpack
import numpy as np

from flockopt.protocol.messages import BadMessageError, Encoder, _decode_any, decode

LAYOUT, VALUES = (("x", (3,)), ("é", (1, 2))), np.arange(5.0).tobytes()


def outcome(read, payload):
    try:
        with np.errstate(all="ignore"):
            message = read(payload)
    except BadMessageError as error:
        return str(error)
    return type(message), repr([each.tobytes() if type(each) is np.ndarray else each for each in message])


def test_states_have_msgpacks_bytes():
    for number in (-1, 0, 127, 128, 255, 256, 65_535, 65_536, 2**32 - 1, 2**32):
        for values in (b"", VALUES, VALUES * 7, VALUES * 2000):
            header = (0, *[number] * 7)
            assert Encoder().state(header, LAYOUT, values) == msgpack.packb((1, *header, LAYOUT, values))


def test_a_damaged_state_is_read_or_refused_alike():
    fields, draw = [1, 0, 2**31, 1, 1, 0, 800, 792, -1, LAYOUT, VALUES], random.Random(0)
    odd = [
        None,
        True,
        1.0,
        -2,
        2,
        2**60,
        "1",
        VALUES[1:],
        VALUES.hex(),
        [],
        [["x"]],
        np.array(np.nan).tobytes(),
    ]
    payloads = [msgpack.packb([*fields[:at], value, *fields[at + 1 :]]) for at in range(11) for value in odd]
    whole = msgpack.packb(fields)
    payloads += [whole, whole + b"\0", *[whole[:size] for size in range(len(whole))]]
    for at in draw.choices(range(len(whole)), k=5000):
        payloads.append(whole[:at] + draw.randbytes(1) + whole[at + 1 :])
    for payload in payloads:
        assert outcome(decode, payload) == outcome(_decode_any, payload), payload
