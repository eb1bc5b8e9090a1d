"""Reads a TOML file into its model, and says by name what is wrong with it."""

import difflib
import re
import sys
import typing
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from payload.adapters.files import read_text
from payload.errors import InputError
from payload.settings import SETTINGS_VERSION, Settings
from payload.settings.keys import models_in

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Model = TypeVar("Model", bound=BaseModel)
MAX_SETTINGS_BYTES = 1 << 20
TOML_SLIPS = (  # what a line that does not parse may look like, and what to do about it
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)", "write true or false, in lower case"),
    (r"[“”„‘’]", "use straight quotes"),
    (r'=[^#]*"[^"]*\\', "write a Windows path with / or in 'single quotes'"),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "write decimals with a point, or a list in square brackets"),
    (r"=\s*[-+]?\.\d", "write a zero before the decimal point"),
    (r"(?i)=\s*(none|null)?\s*(#|$)", "to leave a key unset, delete its line"),
    (r"=\s*[-+]?[\d.]+ ?[A-Za-z°%/]+\s*(#|$)", "write the number without a unit"),
    (r"=[\s[]*[A-Za-z/~]", "put text in quotes"),
)


def load_settings(path: Path | None) -> Settings:
    """The defaults, changed by the file if there is one."""
    return Settings() if path is None else load_toml(path, Settings, "settings file", SETTINGS_VERSION)


def read_toml_text(path: Path, what: str) -> str:
    """Text copied from a web page brings no-break spaces, which TOML refuses and nobody can see."""
    text = read_text(path, what, MAX_SETTINGS_BYTES)
    with suppress(ValueError, RecursionError):
        tomllib.loads(text)
        return text  # any that it has are in strings and comments
    return text.replace("\N{NO-BREAK SPACE}", " ")


def load_toml(path: Path, model: type[Model], what: str, newest_version: int) -> Model:
    text = read_toml_text(path, what)
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # a number of thousands of digits is a plain ValueError
        raise InputError(
            f"the {what} {path} is not valid TOML: {error}{_toml_advice(text, error)}"
        ) from error
    table = _with_known_case(table, model, path)
    version = table.get("version", newest_version)
    if isinstance(version, int) and not 1 <= version <= newest_version:
        raise InputError(
            f"{path}: version = {version}, but this release reads versions up to {newest_version}"
        )
    try:
        return model.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem, model) for problem in error.errors())
        raise InputError(f"{path}: " + "\n  ".join(problems)) from error


def _toml_advice(text: str, error: Exception) -> str:
    if not (where := re.search(r"\(at (?:line (\d+)|end of document)", str(error))):
        return ""
    line = (text.split("\n")[int(where[1]) - 1] if where[1] else text.rstrip().rpartition("\n")[2]).strip()[
        :200
    ]
    with suppress(ValueError, RecursionError):
        tomllib.loads(line)
        return ""  # the line is good by itself, as when a key is given twice
    return next((f"; {advice}" for slip, advice in TOML_SLIPS if re.search(slip, line)), "")


def _with_known_case(table: Mapping[str, Any], model: type[BaseModel], path: Path) -> dict[str, Any]:
    """Accept `[Camera]`, `Width` and `kind = "Plane"`. Names that the user chose keep their case."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        name = key.lower() if key.lower() in model.model_fields else key
        if name in result:
            raise InputError(f"{path}: {name} is given twice, in different letter case")
        annotation = model.model_fields[name].annotation if name in model.model_fields else None
        inner = models_in(annotation)
        if inner and isinstance(value, dict) and typing.get_origin(annotation) is not dict:
            value = _with_known_case(value, inner[0], path)
        elif inner and isinstance(value, list):
            value = [_with_known_case(row, inner[0], path) if isinstance(row, dict) else row for row in value]
        elif isinstance(value, str) and typing.get_origin(annotation) is typing.Literal:
            value = value.lower() if value.lower() in typing.get_args(annotation) else value
        result[name] = value
    return result


def _dotted_keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        keys.append(prefix + name)
        for inner in models_in(field.annotation):
            keys += _dotted_keys(inner, f"{prefix}{name}.")
    return keys


def _suggest_key(location: Sequence[Any], model: type[BaseModel]) -> str:
    *tables, typed = (part for part in location if isinstance(part, str))
    table = ".".join(tables)
    known = [key.rpartition(".") for key in _dotted_keys(model)]
    here = [name for parent, _, name in known if parent == table]
    elsewhere = [f"{name} under [{parent}]" for parent, _, name in known if name == typed and parent]
    close = elsewhere or difflib.get_close_matches(typed.lower(), here, n=1)
    close = close or [name for name in here if typed.lower() in name]
    return (
        f"did you mean {close[0]}?"
        if close
        else f"the choices are {', '.join(here)}"
        if here
        else "remove it"
    )


def _explain(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(
        "."
    )
    if problem["type"] == "extra_forbidden":
        return f"{name} is not a setting; {_suggest_key(problem['loc'], model)}"
    if problem["type"] == "missing":
        return f"{name} is missing"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    message = message.replace("a valid tuple", "a list in square brackets").replace("Tuple should", "should")
    if isinstance(problem["input"], dict):
        return f"[{name}] {message}" if name else message
    return f"{name} = {problem['input']!r}: {message}"
