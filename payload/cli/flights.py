"""Opens the flight that a command is given: a payload log, or a folder of frames."""

import contextlib
import logging
import math
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated

import typer

from payload.adapters.formats.autopilot.log_file import AUTOPILOT_LOG_SUFFIXES
from payload.adapters.formats.photos.frame_folder import VIDEO_ADVICE, VIDEO_SUFFIXES
from payload.adapters.formats.photos.frame_times import IMAGE_SUFFIXES
from payload.adapters.formats.results.mosaic_file import MOSAIC_NAME
from payload.adapters.formats.results.search_map_file import GEOTIFF_NAME
from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.runtime.replay.from_folder import open_folder
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import Recording

FOLDER_SETTINGS_NAME = "payload.toml"
MAX_TIME_OFFSET_S = 1e10

LogFile = Annotated[
    Path | None, typer.Option("--log", help="The autopilot's log, if it is not the only one in the folder.")
]
TimeOffset = Annotated[float, typer.Option(help="Seconds to add to the frames' times to make UTC.")]

log = logging.getLogger(__name__)


@contextlib.contextmanager
def open_flight(
    flight: Path,
    config: Path | None,
    log_file: Path | None = None,
    time_offset_s: float = 0.0,
    own_files: Collection[Path] = (),
) -> Iterator[Recording]:
    """`own_files` are the command's other inputs and its results, which are no part of the flight."""
    if not flight.exists():
        raise InputError(f"there is no file or folder {flight}")
    if not (math.isfinite(time_offset_s) and abs(time_offset_s) <= MAX_TIME_OFFSET_S):
        raise InputError(f"--time-offset must be a number of seconds, not {time_offset_s}")
    flight = log_alone_in(flight) or flight
    if flight.is_dir():
        own = settings_in(flight)
        if config is None and own:
            log.info("using the settings in %s", own)
        ignore = [*filter(None, (own, config)), *own_files]
        yield open_folder(flight, load_settings(config or own), log_file, time_offset_s, ignore)
        return
    _check_log(flight, own_files, has_folder_options=bool(log_file or time_offset_s))
    with tempfile.TemporaryDirectory(prefix="payload-") as scratch:
        yield open_log(flight, load_settings(config) if config else None, Path(scratch))


def settings_in(flight: Path) -> Path | None:
    """The settings that a folder of frames brings with it."""
    inside = flight.iterdir() if flight.is_dir() else ()
    return next((path for path in inside if path.name.lower() == FOLDER_SETTINGS_NAME), None)


def log_alone_in(folder: Path) -> Path | None:
    """The only log in a folder, so that the folder which `demo` or `run` left can be named instead."""
    if not folder.is_dir():
        return None
    logs = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".mcap")
    pictures = (path for path in folder.rglob("*") if path.name not in (GEOTIFF_NAME, MOSAIC_NAME))
    if not logs or any(path.suffix.lower() in IMAGE_SUFFIXES for path in pictures):
        return None
    if len(logs) > 1:
        raise InputError(f"{folder} holds {len(logs)} payload logs; name one, such as {logs[-1]}")
    return logs[0]


def _check_log(path: Path, own_files: Collection[Path], has_folder_options: bool) -> None:
    if path.suffix.lower() in VIDEO_SUFFIXES:
        raise InputError(f"{path}: {VIDEO_ADVICE}")
    if path.suffix.lower() in AUTOPILOT_LOG_SUFFIXES + IMAGE_SUFFIXES:
        raise InputError(f"{path} is not a payload log; name the folder that holds the flight's frames")
    if has_folder_options:
        raise InputError("--log and --time-offset are for a folder of frames, not a payload log")
    if any(file.exists() and path.samefile(file) for file in own_files):
        raise InputError(f"the results would overwrite {path}; choose another --out")
