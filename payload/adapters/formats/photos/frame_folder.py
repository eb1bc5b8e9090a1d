"""Sorts the files of a flight's folder into frames, the autopilot's log and strays."""

import logging
import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from payload.adapters.formats.autopilot.log_file import (
    AUTOPILOT_LOG_SUFFIXES,
    AutopilotLog,
    read_autopilot_log,
)
from payload.adapters.formats.photos import card
from payload.adapters.formats.photos.frame_times import IMAGE_SUFFIXES, Stamp, read_time_table, stamp_in_name
from payload.adapters.formats.photos.photo_file import Photo, read_photo, why_unreadable
from payload.adapters.formats.photos.skipping import some_names, usable, warn_skipped
from payload.errors import InputError

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
VIDEO_SUFFIXES = (".mp4", ".mov", ".mkv", ".avi", ".m4v", ".mts", ".ts", ".webm", ".h264", ".h265", ".mjpeg")
RAW_SUFFIXES = (".dng", ".arw", ".cr2", ".cr3", ".nef", ".raf", ".rw2", ".orf", ".heic", ".heif")
SYSTEM_FOLDERS = (".", "__MACOSX", "$RECYCLE.BIN", "System Volume Information")
MAX_FILES = 500_000

VIDEO_ADVICE = (
    "a video has no pose for each frame. Save its frames (ffmpeg -i VIDEO -vf fps=5 frames/%06d.jpg) in a "
    "folder with the autopilot's log and a CSV file with the columns file and time, and replay that. If the "
    "aircraft leaves no .tlog, .bin or .ulg, fly with the camera taking photos at an interval instead"
)
RAW_ADVICE = (
    "raw and HEIF photos are not read; convert them to JPEG with their metadata, and do not crop them"
)

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class FrameFolder:
    photos: list[Photo]  # with a log, all have stamps and are of one size; without one, all have poses
    log: AutopilotLog | None


def read_frame_folder(
    folder: Path, log_file: Path | None = None, system_id: int | None = None, ignore: Collection[Path] = ()
) -> FrameFolder:
    """Look through a folder and those in it. Files and folders in `ignore` are passed over in silence."""
    files = list(_walk(folder, {path.resolve() for path in (*ignore, log_file) if path}))
    photos, others = _read_pictures(files, folder)
    logs = _with_suffix(others, AUTOPILOT_LOG_SUFFIXES)
    poses = [photo.pose for photo in photos if photo.pose]
    if log_file:
        autopilot_log = read_autopilot_log(log_file, system_id)
    elif 2 * sum(pose.alt_above_home_m is not None for pose in poses) > len(photos):
        # These poses are the camera's own at each exposure, which a log matched by time cannot better.
        warn_skipped(logs, "the photos carry their own poses; to use an autopilot's log, name it with --log")
        autopilot_log = None
    else:
        autopilot_log = _only_log(logs, folder, system_id, is_needed=not poses)
    table_path, table = _time_table(_with_suffix(others, TABLE_SUFFIXES)) if autopilot_log else (None, {})
    strays = [path for path in others if path != table_path and path not in logs]
    warn_skipped(strays, "not a frame, a log or a table of frame times")
    if autopilot_log is None:
        return FrameFolder(_posed(photos, folder), None)
    timed = _timed([_with_best_stamp(photo, table) for photo in photos], folder)
    return FrameFolder(_of_commonest_size(card.without_timed_copies(timed)), autopilot_log)


def _read_pictures(files: Sequence[Path], folder: Path) -> tuple[list[Photo], list[Path]]:
    """The pictures that can be read, and the files that are not pictures or videos."""
    pictures, videos = _with_suffix(files, IMAGE_SUFFIXES), _with_suffix(files, VIDEO_SUFFIXES)
    stems = {path.with_suffix("") for path in pictures}
    raws = [path for path in _with_suffix(files, RAW_SUFFIXES) if path.with_suffix("") not in stems]
    unread = [(paths, advice) for paths, advice in ((videos, VIDEO_ADVICE), (raws, RAW_ADVICE)) if paths]
    if not pictures:
        causes = "".join(f". {some_names(paths)}: {advice}" for paths, advice in unread)
        raise InputError(f"there are no frames ({', '.join(IMAGE_SUFFIXES)}) in {folder}{causes}")
    for paths, advice in unread:
        warn_skipped(paths, advice)
    headers = {path: read_photo(path) for path in pictures}
    faults = {path: why_unreadable(path) for path, photo in headers.items() if photo is None}
    for why in dict.fromkeys(faults.values()):
        warn_skipped([path for path in faults if faults[path] == why], why)
    photos = [photo for photo in headers.values() if photo]
    if not photos:
        raise InputError(f"none of the {len(pictures)} frames in {folder} can be read")
    media = IMAGE_SUFFIXES + VIDEO_SUFFIXES + RAW_SUFFIXES
    return photos, [path for path in files if path.suffix.lower() not in media]


def _walk(folder: Path, ignore: Collection[Path]) -> Iterator[Path]:
    visited = set(ignore)  # links to folders are followed, but each folder is entered once
    count = 0
    for parent, folders, names in os.walk(folder, onerror=_warn_unreadable, followlinks=True):
        real = Path(parent).resolve()
        visited.add(real)
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(SYSTEM_FOLDERS) and (real / name).resolve() not in visited
        )
        count += len(names)
        if count > MAX_FILES:
            raise InputError(
                f"{folder} holds more than the limit of {MAX_FILES} files; name one flight's folder"
            )
        for path in sorted(Path(parent, name) for name in names if not name.startswith(".")):
            if path.is_file() and path.resolve() not in ignore:
                yield path


def _warn_unreadable(error: OSError) -> None:
    log.warning("skipped the folder %s: %s", error.filename, error.strerror)


def _with_suffix(files: Sequence[Path], suffixes: Sequence[str]) -> list[Path]:
    return [path for path in files if path.suffix.lower() in suffixes]


def _only_log(
    candidates: Sequence[Path], folder: Path, system_id: int | None, is_needed: bool
) -> AutopilotLog | None:
    found: dict[Path, AutopilotLog] = {}
    for path in candidates:
        try:
            found[path] = read_autopilot_log(path, system_id)
        except InputError as error:
            if is_needed and len(candidates) == 1:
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
        raise InputError(f"{some_names(list(tables))} all give frame times; keep one of them in the folder")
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
    if_none = (
        f"there is no autopilot log ({', '.join(AUTOPILOT_LOG_SUFFIXES)}) in {folder}, "
        "and its photos do not carry a usable pose"
    )
    posed = card.in_true_colour(usable(photos, lambda photo: photo.why_no_pose, if_none))
    # Copies are found first, while each still has the time from its own metadata and not from its name.
    return [_with_best_stamp(photo, {}) for photo in card.at_one_site(card.without_posed_copies(posed))]


def _of_commonest_size(photos: Sequence[Photo]) -> list[Photo]:
    """The settings give the mount of one camera only."""
    counts = Counter(photo.size for photo in photos)
    size = max(counts, key=lambda size: (counts[size], size))
    why = "{}x{} pixels, where the other frames have {}x{}"
    return usable(photos, lambda photo: "" if photo.size == size else why.format(*photo.size, *size))
