"""Sorts the files of a flight's folder into frames, the autopilot's log and strays."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from payload.adapters.formats.autopilot.log_file import (
    AUTOPILOT_LOG_SUFFIXES,
    AutopilotLog,
    read_autopilot_log,
)
from payload.adapters.formats.photos.frame_times import IMAGE_SUFFIXES, Stamp, read_time_table, stamp_in_name
from payload.adapters.formats.photos.photo_file import Photo, read_photo
from payload.errors import InputError

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
MAX_FILES = 500_000
NAMES_SHOWN = 3

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class FrameFolder:
    photos: list[Photo]  # all of one size; with a log, all have stamps, and without one, all have poses
    log: AutopilotLog | None


def read_frame_folder(
    folder: Path, log_file: Path | None = None, system_id: int | None = None, ignore: Collection[Path] = ()
) -> FrameFolder:
    """Look through a folder and those in it. Files and folders in `ignore` are passed over in silence."""
    files = list(_walk(folder, {path.resolve() for path in (*ignore, log_file) if path}))
    pictures = _with_suffix(files, IMAGE_SUFFIXES)
    if not pictures:
        raise InputError(f"there are no frames ({', '.join(IMAGE_SUFFIXES)}) in {folder}")
    logs = _with_suffix(files, AUTOPILOT_LOG_SUFFIXES)
    autopilot_log = (
        read_autopilot_log(log_file, system_id) if log_file else _only_log(logs, folder, system_id)
    )
    table_path, table = _time_table(_with_suffix(files, TABLE_SUFFIXES))
    used = {*pictures, *logs, table_path}
    warn_skipped([path for path in files if path not in used], "not a frame, a log or a table of frame times")

    headers = {path: read_photo(path) for path in pictures}
    warn_skipped([path for path, photo in headers.items() if photo is None], "damaged")
    photos = [_with_best_stamp(photo, table) for photo in headers.values() if photo]
    if not photos:
        raise InputError(f"none of the {len(pictures)} frames in {folder} can be read")
    usable = _timed(photos, folder) if autopilot_log else _posed(photos, folder)
    return FrameFolder(_of_commonest_size(usable), autopilot_log)


def warn_skipped(paths: Sequence[Path], reason: str) -> None:
    if paths:
        log.warning("skipped %s: %s", _some_names(paths), reason)


def _some_names(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - NAMES_SHOWN} more" if len(paths) > NAMES_SHOWN else ""
    return ", ".join(path.name for path in paths[:NAMES_SHOWN]) + more


def _walk(folder: Path, ignore: Collection[Path]) -> Iterator[Path]:
    visited = set(ignore)  # links to folders are followed, but each folder is entered once
    count = 0
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        visited.add(real)
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__MACOSX")) and (real / name).resolve() not in visited
        )
        count += len(names)
        if count > MAX_FILES:
            raise InputError(
                f"{folder} holds more than the limit of {MAX_FILES} files; name one flight's folder"
            )
        for path in sorted(Path(parent, name) for name in names if not name.startswith(".")):
            if path.is_file() and path.resolve() not in ignore:
                yield path


def _with_suffix(files: Sequence[Path], suffixes: Sequence[str]) -> list[Path]:
    return [path for path in files if path.suffix.lower() in suffixes]


def _only_log(candidates: Sequence[Path], folder: Path, system_id: int | None) -> AutopilotLog | None:
    found: dict[Path, AutopilotLog] = {}
    for path in candidates:
        try:
            found[path] = read_autopilot_log(path, system_id)
        except InputError as error:
            if len(candidates) == 1:
                raise
            log.warning("skipped %s: %s", path.name, error)
        if len(found) > 1:
            names = " and ".join(str(path.relative_to(folder)) for path in found)
            raise InputError(f"{folder} holds more than one autopilot log ({names}); choose one with --log")
    return next(iter(found.values()), None)


def _time_table(candidates: Sequence[Path]) -> tuple[Path | None, dict[str, Stamp]]:
    tables, mistakes = {}, []
    for path in candidates:
        try:
            if table := read_time_table(path):
                tables[path] = table
        except InputError as error:
            mistakes.append(error)
    for mistake in mistakes:
        log.warning("%s", mistake)
    if any(table != next(iter(tables.values())) for table in tables.values()):
        raise InputError(f"{_some_names(list(tables))} all give frame times; keep one of them in the folder")
    for path, table in tables.items():
        log.info("frame times are from %s", path.name)
        # A table made elsewhere may name other folders, so a file name that is unique matches without its
        # folder.
        names = Counter(name.rpartition("/")[2] for name in table)
        bare = {name.rpartition("/")[2]: stamp for name, stamp in table.items()}
        return path, {name: stamp for name, stamp in bare.items() if names[name] == 1} | table
    return None, {}


def _with_best_stamp(photo: Photo, table: dict[str, Stamp]) -> Photo:
    if table:
        parts = [part.lower() for part in photo.path.parts]
        endings = ("/".join(parts[start:]) for start in range(len(parts)))
        return replace(photo, stamp=next((table[name] for name in endings if name in table), None))
    stamps = [stamp for stamp in (stamp_in_name(photo.path.stem), photo.stamp) if stamp]
    best = min(stamps, key=lambda stamp: (stamp.whole_second, not stamp.zone_known), default=None)
    return replace(photo, stamp=best)


def _timed(photos: Sequence[Photo], folder: Path) -> list[Photo]:
    timed = [photo for photo in photos if photo.stamp]
    if not timed:
        raise InputError(
            f"no frame in {folder} has a time. Name frames as 20240531140307250Z.jpg, keep their EXIF, "
            "or add a CSV file with the columns file and time"
        )
    warn_skipped([photo.path for photo in photos if not photo.stamp], "its time is not known")
    return timed


def _posed(photos: Sequence[Photo], folder: Path) -> list[Photo]:
    posed = [photo for photo in photos if photo.pose]
    if not posed:
        raise InputError(
            f"there is no autopilot log ({', '.join(AUTOPILOT_LOG_SUFFIXES)}) in {folder}, "
            "and its photos do not carry both a position and the camera's angles"
        )
    warn_skipped([photo.path for photo in photos if not photo.pose], "no position or camera angles in it")
    return posed


def _of_commonest_size(photos: Sequence[Photo]) -> list[Photo]:
    by_size = defaultdict(list)
    for photo in photos:
        by_size[photo.size].append(photo)
    width, height = max(by_size, key=lambda size: (len(by_size[size]), size))
    kept = by_size.pop((width, height))
    for size, others in by_size.items():
        reason = f"{size[0]}x{size[1]} pixels, where the other frames have {width}x{height}"
        warn_skipped([photo.path for photo in others], reason)
    return kept
