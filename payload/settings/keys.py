"""Describes the keys of a TOML model from its fields, for `payload settings` and the reference pages."""

import json
import re
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

from pydantic import BaseModel

# A key's name ends in its unit. The first ending that fits is taken.
UNITS = {
    "_bytes_per_s": "bytes/s",
    "_m_per_px": "m/pixel",
    "_per_s": "1/s",
    "_deg_s": "degrees/s",
    "_m_s2": "m/s²",
    "_m_s": "m/s",
    "_m2": "m²",
    "_deg": "degrees",
    "_mrad": "mrad",
    "_px": "pixels",
    "_hz": "Hz",
    "_fps": "Hz",
    "_baud": "bit/s",
    "_mb": "MB",
    "_ppm": "ppm",
    "_mm": "mm",
    "_um": "µm",
    "_nm": "nm",
    "_ms": "ms",
    "_ns": "ns",
    "_m": "m",
    "_s": "s",
    "_h": "hours",
    "_c": "°C",
    "_k": "K",
    "_w": "W",
}


@dataclass(frozen=True, slots=True)
class Key:
    name: str
    meaning: str
    default: Any  # None if the key is unset by default, or required
    required: bool
    unit: str
    allowed: str  # its range or choices, in words
    table: type[BaseModel] | None  # the model of the table, or of each table, that the key holds


def keys_of(model: type[BaseModel]) -> list[Key]:
    schema = model.model_json_schema()
    return [
        Key(
            name=name,
            meaning=field.description or "",
            default=None if field.is_required() else field.get_default(call_default_factory=True),
            required=field.is_required(),
            unit=next((unit for ending, unit in UNITS.items() if f"_{name}".endswith(ending)), ""),
            allowed=_allowed(schema["properties"][name], schema.get("$defs", {})),
            table=next(iter(models_in(field.annotation)), None),
        )
        for name, field in model.model_fields.items()
    ]


def models_in(annotation: Any) -> list[type[BaseModel]]:
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [model for argument in typing.get_args(annotation) for model in models_in(argument)]


def toml_value(value: Any) -> str:
    """A value as TOML writes it. TOML has no null, so a table's unset keys are left out."""
    if isinstance(value, BaseModel | Mapping):
        pairs = [
            f"{name if re.fullmatch('[A-Za-z0-9_-]+', name) else toml_value(name)} = {toml_value(inner)}"
            for name, inner in dict(value).items()
            if inner is not None
        ]
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    plain = value.value if isinstance(value, Enum) else value
    return json.dumps(plain, default=str, ensure_ascii=False).replace("\x7f", "\\u007f")


def _allowed(schema: Mapping[str, Any], definitions: Mapping[str, Any]) -> str:
    if "$ref" in schema:
        return _allowed(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in schema:
        return " or ".join(filter(None, (_allowed(option, definitions) for option in schema["anyOf"])))
    if "enum" in schema:
        return ", ".join(map(toml_value, schema["enum"]))
    if "prefixItems" in schema:
        parts = [_allowed(part, definitions) for part in schema["prefixItems"]]
        if len(set(parts)) > 1:
            return f"[{', '.join(part or 'any' for part in parts)}]"
        return parts[0] and f"each {parts[0]}"
    for limit, things in (("maxItems", "items"), ("maxProperties", "tables"), ("maxLength", "characters")):
        if limit in schema:
            return f"up to {schema[limit]:,} {things}"
    return _bounds(schema)


def _bounds(schema: Mapping[str, Any]) -> str:
    if "minimum" in schema and "maximum" in schema:
        return f"{schema['minimum']:.10g} to {schema['maximum']:.10g}"
    words = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to", "exclusiveMaximum": "below"}
    return ", ".join(f"{word} {schema[bound]:.10g}" for bound, word in words.items() if bound in schema)
