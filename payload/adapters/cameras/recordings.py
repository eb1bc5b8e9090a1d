"""Video files and folders of pictures, played at their own pace as if they were a camera."""

import logging
import math
import re
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2

from payload.adapters.cameras.source import EndOfFrames
from payload.adapters.formats.photos.frame_times import IMAGE_SUFFIXES, stamp_in_name
from payload.adapters.formats.photos.photo_file import read_photo, read_pixels, why_unreadable
from payload.errors import InputError
from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.settings.camera import CameraSettings

log = logging.getLogger(__name__)

MAX_PAUSE_S = 10.0
MAX_LATE_S = 0.5


@dataclass(frozen=True, slots=True)
class _Picture:
    taken_s: float  # on the recording's own clock; NaN if it has none
    name: str
    decode: Callable[[], Image | None]


class Playback:
    def __init__(self, path: Path, settings: CameraSettings) -> None:
        self._path, self._settings = path, settings
        self._frames = self._play()
        self._next: Frame | None = None

    def read(self, timeout_s: float) -> Frame | None:
        frame = self._next = self._next or next(self._frames, None)
        if frame is None:
            raise EndOfFrames
        wait_s = frame.exposed_s - time.monotonic()
        time.sleep(min(max(wait_s, 0.0), timeout_s))
        if wait_s > timeout_s:
            return None
        self._next = None
        return frame

    def close(self) -> None:
        self._frames.close()

    def _play(self) -> Generator[Frame, None, None]:
        due_s, last_taken_s, played = None, math.nan, False
        damaged: set[str] = set()
        while not played or self._settings.loop_file:
            played = False
            for picture in _folder(self._path) if self._path.is_dir() else _video(self._path):
                image = picture.decode()
                if image is None:
                    if picture.name not in damaged:
                        why = why_unreadable(self._path / picture.name) if self._path.is_dir() else "damaged"
                        log.warning("camera: skipped %s, which is %s", picture.name, why)
                    damaged.add(picture.name)
                    continue
                gap_s, last_taken_s = picture.taken_s - last_taken_s, picture.taken_s
                gap_s = min(gap_s, MAX_PAUSE_S) if gap_s > 0 else 1 / self._settings.fps
                # A machine that cannot decode fast enough plays slowly, rather than with ever older stamps.
                now_s = time.monotonic()
                due_s = now_s if due_s is None else max(due_s + gap_s, now_s - MAX_LATE_S)
                played = True
                yield Frame(0, due_s, image, self._settings.readout_s or 0.0, name=picture.name)
            if not played:
                raise InputError(f"there are no frames that can be read in {self._path}")


def _video(path: Path) -> Generator[_Picture, None, None]:
    capture = cv2.VideoCapture(str(path.absolute()))
    try:
        while capture.grab():
            taken_s = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            yield _Picture(taken_s, path.name, lambda: capture.retrieve()[1])
    finally:
        capture.release()


def _folder(folder: Path) -> Generator[_Picture, None, None]:
    paths = [path for path in folder.iterdir() if path.suffix.lower() in IMAGE_SUFFIXES]
    for path in sorted(paths, key=_natural_order):
        if not path.name.startswith("."):
            yield _Picture(_taken_s(path), path.name, partial(read_pixels, path))


def _natural_order(path: Path) -> str:
    """So that frame9 comes before frame10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(24), path.name.lower())


def _taken_s(path: Path) -> float:
    stamp = stamp_in_name(path.stem)
    if stamp is None and (photo := read_photo(path)):
        stamp = photo.stamp
    return stamp.seconds if stamp else math.nan
