"""Dataclasses to JSON and back, by their type hints, so that a new record or field needs no code here.

Floats survive exactly. Fields and record types that this release does not know are passed over, and
fields that the log lacks take their defaults. An optional field that is None is left out, since Foxglove
refuses a schema that allows null.
"""

import base64
import dataclasses
import math
import types
import typing
from collections.abc import Callable
from enum import Enum
from functools import cache
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Decoder = Callable[[Any], Any]

TYPE_KEY = "type"
MAX_LISTED_ELEMENTS = 36  # larger arrays are stored as bytes
MALFORMED = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)
_JSON_TYPES: dict[Any, str] = {float: "number", int: "integer", bool: "boolean", str: "string"}


class UnknownRecordError(ValueError):
    """The log names a record type or an enum member that this release does not have."""


def encode(value: Any) -> Any:
    kind = type(value)
    if kind is float:
        return value if math.isfinite(value) else str(value)  # JSON has no NaN
    if value is None or kind in (int, str, bool):
        return value
    if kind in (tuple, list):
        return [encode(item) for item in value]
    if dataclasses.is_dataclass(kind):
        tag, fields = _layout(kind)
        return tag | {
            name: encode(inner)
            for name, is_optional in fields
            if (inner := getattr(value, name)) is not None or not is_optional
        }
    return _encode_rare(value)


def _encode_rare(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, bytes | bytearray):
        return base64.b64encode(value).decode()
    if isinstance(value, np.ndarray | np.generic):
        if value.size <= MAX_LISTED_ELEMENTS:
            return encode(value.tolist())
        return {"dtype": value.dtype.str, "shape": list(value.shape), "data": encode(value.tobytes())}
    raise TypeError(f"a {type(value).__name__} cannot be logged")


@cache
def _layout(kind: Any) -> tuple[dict[str, str], tuple[tuple[str, bool], ...]]:
    """The record's tag, and each field's name with whether its default is None."""
    has_siblings = any(dataclasses.is_dataclass(base) for base in kind.__bases__)
    logged = (field for field in dataclasses.fields(kind) if field.metadata.get("logged", True))
    return ({TYPE_KEY: kind.__name__} if has_siblings else {}), tuple(
        (field.name, field.default is None) for field in logged
    )


def decode(kind: type[T], data: Any) -> T:
    """Raises one of MALFORMED when the data is not of that kind."""
    return _decoder(typing.cast(Any, kind))(data)


@cache
def _decoder(hint: Any) -> Decoder:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        present = _decoder(_without_none(hint))
        return lambda data: None if data is None else present(data)
    if origin is tuple:
        return _sequence(_decoder(arguments[0])) if arguments[-1] is ... else _fixed(arguments)
    if hint in _JSON_TYPES:
        return hint
    if hint is bytes:
        return base64.b64decode
    if dataclasses.is_dataclass(hint):
        return _record(hint)
    if isinstance(hint, type) and origin is None and issubclass(hint, Enum):
        return lambda name: _known(hint.__members__, name)
    return _array if np.ndarray in (hint, origin, _aliased(origin)) else lambda data: data


def _aliased(origin: Any) -> Any:
    """From NumPy 2.5, NDArray is a `type` statement, which hides the class behind it."""
    return typing.get_origin(getattr(origin, "__value__", None))


def _without_none(hint: Any) -> Any:
    if typing.get_origin(hint) not in (types.UnionType, typing.Union):
        return hint
    options = [option for option in typing.get_args(hint) if option is not type(None)]
    return options[0] if len(options) == 1 else Any


def _known(choices: typing.Mapping[str, T], name: str) -> T:
    if name not in choices:
        raise UnknownRecordError(name)
    return choices[name]


def _array(data: Any) -> Any:
    if isinstance(data, list):
        return np.array(data, dtype=float)
    return np.frombuffer(base64.b64decode(data["data"]), data["dtype"]).reshape(data["shape"])


def _sequence(item: Decoder) -> Decoder:
    def decode_items(data: Any) -> tuple[Any, ...]:
        items = []
        for element in data:
            try:
                items.append(item(element))
            except UnknownRecordError:
                continue
        return tuple(items)

    return decode_items


def _fixed(hints: tuple[Any, ...]) -> Decoder:
    decoders = [_decoder(hint) for hint in hints]
    return lambda data: tuple([item(element) for item, element in zip(decoders, data, strict=True)])


def _family(base: Any) -> dict[str, type]:
    """The class and its subclasses by name. The later wins, as `slots=True` creates each class twice."""
    family = {base.__name__: base}
    for subclass in base.__subclasses__():
        family |= _family(subclass)
    return family


@cache
def _field_decoders(kind: Any) -> dict[str, Decoder]:
    return {name: _decoder(hint) for name, hint in typing.get_type_hints(kind).items()}


def _record(base: Any) -> Decoder:
    family = _family(base)

    def decode_record(data: Any) -> Any:
        kind = _known(family, data.get(TYPE_KEY, base.__name__))
        decoders = _field_decoders(kind)
        return kind(**{name: decoders[name](value) for name, value in data.items() if name in decoders})

    return decode_record


def json_schema(hint: Any) -> dict[str, Any] | None:
    """What a viewer needs in order to plot a field. None for nested lists, which Foxglove refuses."""
    hint = _without_none(hint)
    if hint in _JSON_TYPES:
        return {"type": _JSON_TYPES[hint]}
    if typing.get_origin(hint) is tuple:
        items = json_schema(typing.get_args(hint)[0])
        return {"type": "array", "items": items} if items and items["type"] != "array" else None
    if dataclasses.is_dataclass(hint):
        # A subclass from elsewhere is not logged, and may hold its own kind.
        family = [kind for kind in _family(hint).values() if kind.__module__ == hint.__module__]
        hints = _agreed_hints(family)
        return object_schema({TYPE_KEY: str} | hints if len(family) > 1 else hints)
    is_text = hint is bytes or (
        isinstance(hint, type) and not typing.get_args(hint) and issubclass(hint, Enum)
    )
    return {"type": "string"} if is_text else None


def _agreed_hints(family: list[type]) -> dict[str, Any]:
    """Records that share a topic share its schema, which cannot give one name two types."""
    hints: dict[str, list[Any]] = {}
    for kind in family:
        for name, hint in typing.get_type_hints(kind).items():
            hints.setdefault(name, []).append(hint)
    return {
        name: first
        for name, (first, *others) in hints.items()
        if all(json_schema(other) == json_schema(first) for other in others)
    }


def object_schema(hints: typing.Mapping[str, Any]) -> dict[str, Any]:
    schemas = {name: json_schema(hint) for name, hint in hints.items()}
    return {"type": "object", "properties": {name: schema for name, schema in schemas.items() if schema}}
