"""Wire protocol 1, against messages that version 0.1.0 sent through a broker."""

import dataclasses
import datetime
import random
import zlib

import msgpack
import numpy as np
import pytest
from msgspec import Struct

import flockopt as fo
from flockopt.arrays import Array, Mask
from flockopt.problems.recipe import Recipe
from flockopt.results.spec import RunSpec
from flockopt.runtime import wire
from flockopt.runtime.messages import Assignment, Command, Entry, Heading, Stage, Status
from flockopt.runtime.operator.saved_run import read_saved_run
from flockopt_broker import codec
from support.cases import ROOT

STORED = ROOT / "tests/stored/wire-1"
MESSAGES = msgpack.unpackb((STORED / "messages.msgpack").read_bytes())
# 0.1.0 read these as absent when they were nil or false, and sent them either way.
OPTIONAL = ("scaling", "thorough", "wifi_power_saving")


def decoded(kind, payload):
    if kind == "report":
        return wire.decode_report(payload)
    if kind == "assign":
        heading = codec.decode(payload, Heading)
        return heading if heading.stage > Stage.GO else codec.decode(payload, Assignment)
    return codec.decode(payload, {"status": Status, "command": Command, "entry": Entry}[kind])


def plain(payload):
    version, fields = msgpack.unpackb(payload)
    assert version == 1
    return {key: value for key, value in fields.items() if value or key not in OPTIONAL}


def test_released_messages_are_read_and_written_with_the_same_keys_and_values():
    assert {kind for kind, _ in MESSAGES} == {"assign", "command", "entry", "report", "status"}
    for kind, payload in MESSAGES:
        message = decoded(kind, payload)
        assert plain(wire.encode(message)) == plain(payload)
        if isinstance(message, Assignment):
            parts = [(message.recipes, list[Recipe])] + [(message.spec, RunSpec)] * bool(message.spec)
            for part, its_type in parts:
                again = wire.pack(codec.unpack(part, its_type))
                assert msgpack.unpackb(bytes(again)) == msgpack.unpackb(bytes(part))


def test_a_released_operators_saved_run_opens():
    saved = read_saved_run(STORED)
    assert np.allclose(saved.reference.x, 2.0)
    assignment = codec.decode(saved.assignments["2"], Assignment)
    assert codec.unpack(assignment.spec, RunSpec).network.matrix(0)[0].tolist() == [0.5, 0.25, 0.25]
    assert codec.unpack(assignment.recipes, list[Recipe])[0].agent.costs[0].center == [5.0]
    original = msgpack.unpackb(zlib.decompress((STORED / "fleet.msgpack.z").read_bytes()))
    assert msgpack.unpackb(codec.encode(saved)) == original


def test_a_damaged_message_raises_nothing_but_the_codecs_error():
    draw, refused = random.Random(0), 0
    for kind, payload in MESSAGES * 100:
        damaged = bytearray(payload)
        damaged[draw.randrange(len(damaged))] = draw.randrange(256)
        try:
            decoded(kind, bytes(damaged))
        except codec.CodecError:
            refused += 1
    assert refused > 1000
    with pytest.raises(codec.VersionError):
        codec.decode(msgpack.packb([2, {"anything": 1}]), Status)


@dataclasses.dataclass(frozen=True)
class Inner:
    values: Array
    chosen: Mask
    weight: float = 0.0


class Outer(Struct, frozen=True):
    inner: Inner | None = None


def test_a_new_field_needs_no_converter_and_is_left_out_at_its_default():
    assert msgpack.unpackb(wire.encode(Outer())) == [1, {}]
    payload = wire.encode(Outer(Inner(np.array([[1.5]]), np.array([True, False]))))
    assert list(msgpack.unpackb(payload)[1]["inner"]) == ["values", "chosen"]
    inner = codec.decode(payload, Outer).inner
    assert inner.values.tolist() == [[1.5]] and inner.chosen.dtype == bool and inner.weight == 0.0


@pytest.mark.parametrize("option", [{1, 2}, datetime.date(2020, 1, 1), Inner(1.0, True), len])
def test_an_option_that_would_arrive_as_something_else_is_refused(option):
    problem = {"kind": "python", "factory": "p.py:make", "agents": 2, "options": {"option": option}}
    with pytest.raises(fo.InputError, match="must be plain data"):
        fo.run(fo.Experiment(problem=problem), fleet=True, broker="mqtt://127.0.0.1:1")
