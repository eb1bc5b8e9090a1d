"""Changes keys in a settings file, and keeps its comments, its layout and every other key."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from payload.adapters.files import replace_keeping_backup
from payload.adapters.settings_file import load_settings, read_toml_text
from payload.errors import InputError
from payload.extras import GROUND_EXTRA
from payload.settings import SETTINGS_VERSION, Section

Changes = Mapping[str, Mapping[str, Any]]  # values by table and key; None removes the key
FILE_SOURCE = "file:"


def check_editable(path: Path) -> None:
    """Call it before long work, so that an unusable file is reported early."""
    _tomlkit()
    if path.exists():
        load_settings(path)


def merge_settings(path: Path, changes: Changes, start_from: Path | None = None) -> None:
    """A file that does not exist yet begins as a copy of `start_from`, still naming the same files."""
    check_editable(path)
    source = path if path.exists() else start_from
    text = read_toml_text(source, "settings file") if source else ""
    document = _tomlkit().parse(text if source else f"version = {SETTINGS_VERSION}\n")
    if source and source.absolute().parent != path.absolute().parent:
        for table, key, value in _rebased(document, source, path):
            _put(document, table, key, value)
    for table, values in changes.items():
        for key, value in values.items():
            _put(document, table, key, _from_folder_of(path, value) if isinstance(value, Path) else value)
    line_end = "\r\n" if source and b"\r\n" in source.read_bytes() else "\n"
    replace_keeping_backup(path, document.as_string().replace("\n", line_end))


def _tomlkit() -> Any:
    try:
        import tomlkit
    except ImportError as error:
        raise InputError(f"writing settings needs {GROUND_EXTRA}") from error
    return tomlkit


def _spelled(name: str, table: Mapping[str, Any]) -> str:
    return next((key for key in table if key.lower() == name), name)


def _put(document: Any, table: str, key: str, value: Any) -> None:
    table = _spelled(table, document)
    if table not in document:
        document[table] = {}
    key = _spelled(key, document[table])
    if value is not None:
        document[table][key] = value
    elif key in document[table]:
        del document[table][key]


def _rebased(document: Any, source: Path, path: Path) -> Iterator[tuple[str, str, str]]:
    for table, section in load_settings(source):
        for key in section.model_fields_set if isinstance(section, Section) else ():
            value, keys = getattr(section, key), document[_spelled(table, document)]
            typed = str(keys.get(_spelled(key, keys), ""))
            if isinstance(value, Path) and not Path(typed).expanduser().is_absolute():
                yield table, key, _from_folder_of(path, value)
            elif key == "source" and value.startswith(FILE_SOURCE):
                yield table, key, FILE_SOURCE + _from_folder_of(path, Path(value.removeprefix(FILE_SOURCE)))


def _from_folder_of(settings_path: Path, file: Path) -> str:
    return os.path.relpath(file.parent.resolve() / file.name, settings_path.parent.resolve())
