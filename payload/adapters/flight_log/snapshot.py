"""The settings and the files that they name, as a log stores them. Secrets stay out."""

import json
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from pydantic import BaseModel, ValidationError

from payload.errors import InputError
from payload.settings import Settings
from payload.settings.section import EVERY_SHAPE

# A replay needs no file of these: two are about the machine that flew, and the model's results are logged.
LOCAL_TABLES = ("link", "record", "model")
SECRET_WORDS = ("key", "sign")
SIDECAR_SUFFIXES = (".prj", ".tfw")  # say where on Earth a terrain grid lies
IDEAL_LENS_KEY = "hfov_deg"

Tables = dict[str, Any]
log = logging.getLogger(__name__)


def named_files(settings: Settings) -> dict[str, Path]:
    """The files that the pipeline is built from, by keys such as `terrain.file`."""
    return {
        f"{table}.{key}": value
        for table, section in settings
        if isinstance(section, BaseModel) and table not in LOCAL_TABLES
        for key, value in section
        if isinstance(value, Path)
    }


def stored_files(settings: Settings) -> Iterator[tuple[str, bytes]]:
    for key, path in named_files(settings).items():
        if not path.is_file() or path.stat().st_size > settings.record.max_file_mb * 1e6:
            log.info("%s is not stored in the log (see record.max_file_mb), so a replay will need it", path)
            continue
        sidecars = [
            path.with_suffix(case(suffix)) for suffix in SIDECAR_SUFFIXES for case in (str.lower, str.upper)
        ]
        for file in filter(Path.is_file, (path, *sidecars)):
            yield f"{key}/{file.name}", file.read_bytes()


def describe(settings: Settings) -> dict[str, str]:
    """Every value, since defaults change between releases, and those that the user gave."""
    return {
        "settings": _public(settings, given_only=False),
        "settings_given": _public(settings, given_only=True),
    }


def _public(settings: Settings, given_only: bool) -> str:
    secrets = {key for key, _ in settings.link if any(word in key for word in SECRET_WORDS)}
    text = json.dumps(settings.model_dump(mode="json", exclude_unset=given_only, exclude={"link": secrets}))
    return re.sub(r'(?<=://)[^/\s"]*@', "", text)  # a camera's address may hold a password


def restore(
    description: Mapping[str, str], files: Iterable[tuple[str, bytes]], folder: Path, changes: Settings | None
) -> Settings:
    """The recorded settings, with their files unpacked into `folder` and the keys of `changes` on top."""
    try:
        tables = _recorded_tables(
            json.loads(description["settings"]), json.loads(description["settings_given"])
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError("the settings in the log are damaged") from error
    if "area_shapes" not in description["settings"] and tables["search"].get("area"):
        tables["search"]["area_shapes"] = [EVERY_SHAPE]  # as releases before the choice searched them
    _unpack(files, tables, folder)
    given = changes.model_dump(exclude_unset=True, exclude={"link"}) if changes else {}
    if IDEAL_LENS_KEY in given.get("camera", {}):
        tables.get("camera", {}).pop("calibration", None)
    elif "calibration" in given.get("camera", {}):
        tables.get("camera", {}).pop(IDEAL_LENS_KEY, None)
    for table, values in given.items():
        tables[table] = tables.get(table, {}) | values if isinstance(values, dict) else values
    try:
        settings = Settings.model_validate(tables)
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        raise InputError(
            f"the log's setting {name} is refused ({problem['msg']}); set it with --config"
        ) from error
    for key, path in named_files(settings).items():
        if not path.exists():
            raise InputError(
                f"{key} = {path} is neither in the log nor on this machine; set it with --config"
            )
    return settings


def changed_keys(
    description: Mapping[str, str], files: Iterable[tuple[str, bytes]], changes: Settings, table: str
) -> set[str]:
    """The keys of a table to which `changes` gives another value. Files are compared by their content."""
    recorded = json.loads(description["settings"]).get(table, {})
    given = getattr(changes, table).model_dump(mode="json")
    changed = {key for key in getattr(changes, table).model_fields_set if given[key] != recorded.get(key)}
    paths = named_files(changes)
    for name, data in files:
        stored_table, _, key = name.partition("/")[0].partition(".")
        if stored_table == table and (path := paths.get(f"{table}.{key}")):
            changed = changed - {key} if path.read_bytes() == data else changed | {key}
    return changed


def _recorded_tables(everything: Tables, given: Tables) -> Tables:
    """Only the keys that were given or differ from today's defaults, so that given keys stay known."""
    tables: Tables = {}
    for table, defaults in Settings().model_dump(mode="json", exclude={"link", "version"}).items():
        values = everything.get(table, {})
        if unknown := [key for key in values if key not in defaults]:
            log.warning("this release has no setting %s under [%s]; it is ignored", ", ".join(unknown), table)
        tables[table] = {
            key: value
            for key, value in values.items()
            if key in defaults and (key in given.get(table, {}) or value != defaults[key])
        }
    return tables


def _unpack(files: Iterable[tuple[str, bytes]], tables: Tables, folder: Path) -> None:
    for name, data in files:
        match = re.fullmatch(r"(\w+)\.(\w+)/(?!\.\.?$)([^/\0]{1,255})", name)
        if match and match[2] in tables.get(match[1], {}):
            table, key, file_name = match.groups()
            # On Windows a backslash or a colon in the name could lead out of the folder.
            path = folder / f"{table}.{key}" / re.sub(r'[\\:*?"<>|]', "_", file_name)
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(data)
            if file_name in (kind(str(tables[table][key])).name for kind in (PurePosixPath, PureWindowsPath)):
                tables[table][key] = path
