"""YAML, JSON or XML as a table of numbers whose keys may be spelt in any case and with any punctuation."""

import json
import re
from typing import Any

import numpy as np
import yaml

from payload.errors import InputError
from payload.records.arrays import Array

MAX_SIDE = 16  # nothing that is read from a lens file has more rows or columns


def plain(name: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


class LensTable:
    """Each method takes the names under which different tools write the same thing."""

    def __init__(self, content: Any) -> None:
        if not isinstance(content, dict):
            raise InputError("it is not a calibration in a known format")
        self._entries = {plain(key): (key, value) for key, value in content.items() if value is not None}

    def __or__(self, other: "LensTable") -> "LensTable":
        return LensTable(dict([*other._entries.values(), *self._entries.values()]))

    def has(self, *names: str) -> bool:
        return self._find(names) is not None

    def table(self, name: str) -> "LensTable":
        return LensTable(self._require([name])[1])

    def word(self, *names: str) -> str:
        _, value = self._find(names) or ("", "")
        return "" if isinstance(value, list | dict) else plain(value)

    def numbers(self, *names: str, count: int | None = None) -> Array:
        """A number, list, list of rows or OpenCV matrix, as one flat array."""
        key, value = self._require(names)
        if isinstance(value, dict):
            value = {plain(name): part for name, part in value.items()}.get("data")
        try:
            numbers = np.array([float(cell) for row in _items(value) for cell in _items(row)])
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{key} must hold only numbers") from None
        if not np.isfinite(numbers).all():
            raise InputError(f"{key} has a number that is not finite")
        if count is not None and len(numbers) != count:
            raise InputError(f"{key} must have {count} numbers, not {len(numbers)}")
        return numbers

    def _find(self, names: tuple[str, ...] | list[str]) -> tuple[str, Any] | None:
        return next((self._entries[plain(name)] for name in names if plain(name) in self._entries), None)

    def _require(self, names: tuple[str, ...] | list[str]) -> tuple[str, Any]:
        found = self._find(names)
        if found is None:
            raise InputError(f"{names[0]} is missing")
        return found


def _items(value: Any) -> list[Any]:
    items = value.split() if isinstance(value, str) else value if isinstance(value, list) else [value]
    return items[: MAX_SIDE + 1]  # enough to be refused; YAML's aliases can make a small file vast


def parse_table(text: str) -> LensTable:
    # OpenCV writes comments in JSON, and text copied from a web page has no-break spaces.
    text = re.sub(r"(?m)^[ \t]*//.*", "", text.replace("\xa0", " "))
    start = text.lstrip()[:1]
    try:
        return LensTable(json.loads(text) if start == "{" else _xml(text) if start == "<" else _yaml(text))
    except InputError:
        raise
    except (ValueError, SyntaxError, RecursionError, yaml.YAMLError) as error:
        raise InputError("it is malformed or cut short: " + " ".join(str(error).split())[:200]) from error


def _yaml(text: str) -> Any:
    # OpenCV's first line is not YAML. The base loader ignores its tags too, and builds only text and lists.
    text = re.sub(r"(?im)^[ \t]*%YAML.*", "", text).expandtabs()
    return next(filter(None, yaml.load_all(text, yaml.BaseLoader)), None)


def _xml(text: str) -> Any:
    from defusedxml import ElementTree

    def content(element: Any) -> Any:
        return {child.tag: content(child) for child in element} if len(element) else element.text

    return content(ElementTree.fromstring(text.lstrip()))
