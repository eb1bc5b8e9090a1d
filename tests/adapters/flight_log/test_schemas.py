"""The log's JSON schemas, judged by the jsonschema library and by the rules of Foxglove's parser."""

import dataclasses
import json
import types
import typing
from enum import Enum

import jsonschema
import pytest
from mcap.reader import make_reader

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.codec import encode, json_schema
from payload.adapters.flight_log.reader import FlightLog
from payload.records.step import StepResult
from tests.adapters.flight_log.test_recorder import fly, recorder_for

PLAIN = {float: 0.5, int: 1, bool: True, str: "text", bytes: b"data"}


def kinds_of(base):
    return [
        base,
        *(
            kind
            for child in base.__subclasses__()
            if child.__module__ == base.__module__
            for kind in kinds_of(child)
        ),
    ]


def example(hint, unknown):
    """With `unknown`, every field that may be None is. A list holds every kind of its record."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if unknown and type(None) in arguments else example(arguments[0], unknown)
    if origin is tuple and arguments[-1] is ...:
        kinds = kinds_of(arguments[0]) if dataclasses.is_dataclass(arguments[0]) else arguments[:1]
        return tuple(example(kind, unknown) for kind in kinds)
    if origin is tuple:
        return tuple(example(each, unknown) for each in arguments)
    if dataclasses.is_dataclass(hint):
        record, hints = object.__new__(hint), typing.get_type_hints(hint)
        for field in dataclasses.fields(hint):
            object.__setattr__(record, field.name, example(hints[field.name], unknown))
        return record
    return (
        next(iter(hint))
        if origin is None and isinstance(hint, type) and issubclass(hint, Enum)
        else PLAIN.get(hint)
    )


@pytest.mark.parametrize("unknown", [False, True])
@pytest.mark.parametrize("kind", [layout.LoggedStep, layout.LoggedPackets, StepResult, *layout.NOTE_TOPICS])
def test_every_kind_of_record_validates(kind, unknown):
    jsonschema.validate(encode(example(kind, unknown)), json_schema(kind))


def test_a_written_log_validates_and_a_lost_position_reads_back(tmp_path):
    recorder = recorder_for(tmp_path / "a.mcap")
    fly(recorder, 3)
    recorder.record(StepResult(101.0))
    recorder.close()
    with recorder.path.open("rb") as file:
        for schema, _, message in make_reader(file).iter_messages():
            jsonschema.validate(json.loads(message.data), json.loads(schema.data))
    known = [result.vehicle is not None for _, result in FlightLog(recorder.path).read("/vehicle")]
    assert known == [True, True, True, False]


def test_each_field_has_one_type_that_foxglove_accepts():
    def check(schema):
        assert schema["type"] in ("object", "array", "string", "number", "integer", "boolean")
        if schema["type"] == "array":
            assert schema["items"]["type"] != "array"
            check(schema["items"])
        for inner in schema.get("properties", {}).values():
            check(inner)

    for _, schema in layout.channels().values():
        check(json.loads(schema))
