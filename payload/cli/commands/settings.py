"""`payload settings`: every key with its meaning, as a settings file."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel

from payload.adapters.settings_file import load_settings
from payload.cli.options import Json
from payload.settings.keys import Key, keys_of, toml_value

WIDTH = 100


def command(
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="Print the values in effect with this file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Print every setting with its default, unit and meaning, as commented TOML."""
    settings = load_settings(config)
    print(settings.model_dump_json(indent=2) if as_json else "\n".join(_table(settings)).strip())


def _table(values: BaseModel) -> Iterator[str]:
    for key in keys_of(type(values)):
        value = getattr(values, key.name)
        yield ""
        if isinstance(value, BaseModel):
            yield from ("", *_comment(key.meaning), f"[{key.name}]", *_table(value))
            continue
        yield from _comment(_explanation(key, value))
        for inner in keys_of(key.table) if key.table else ():
            yield from _comment(f"{key.name}.NAME.{inner.name}: {_explanation(inner, None)}")
        if value is None:
            yield f"# {key.name} ="
        elif isinstance(value, Path) and not value.is_absolute():
            # Written into a file, a relative path would be read as relative to that file.
            yield f"# {key.name} = {toml_value(value)}"
        else:
            yield f"{key.name} = {toml_value(value)}"


def _explanation(key: Key, value: Any) -> str:
    changed = key.default is not None and value != key.default
    facts = {"Unit": key.unit, "Allowed": key.allowed, "Default": changed and toml_value(key.default)}
    return " ".join([key.meaning, *(f"{label}: {fact}." for label, fact in facts.items() if fact)])


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
