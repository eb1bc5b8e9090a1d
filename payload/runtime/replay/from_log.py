"""A payload log as a recording."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.layout import LoggedStep, Picture
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.mavlink.link import RawPacket
from payload.errors import InputError
from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.records.tasking import NewTasking
from payload.records.telemetry import Telemetry
from payload.runtime.replay.player import OUTPUT_NAME, Recording, ReplayStep, assets_for
from payload.settings import Settings

# These judge blobs once they are found, so the logged blobs still serve when they change.
BLOB_FILTER_KEYS = {
    "min_size_m",
    "max_size_m",
    "max_aspect",
    "min_solidity",
    "pair_spacing_m",
    "pair_tolerance",
}
LENS_KEYS = {"calibration", "hfov_deg"}
PICTURE_TOPICS = (layout.FRAMES, layout.RIGHT_FRAMES, layout.THUMBNAILS)

log = logging.getLogger(__name__)


def open_log(path: Path, changes: Settings | None, scratch: Path) -> Recording:
    """`scratch` takes the log's stored files, and must last until the replay is over."""
    flight = FlightLog(path)
    settings = flight.settings(scratch, changes)
    detect_again = changes is not None and bool(flight.changed_keys(changes, "detect") - BLOB_FILTER_KEYS)
    if detect_again:
        log.info(
            "the detector's settings differ from the flight's, so only the frames kept in the log are used"
        )
    if changes and (detect_again or flight.changed_keys(changes, "camera") & LENS_KEYS):
        _check_not_photos(flight, detect_again)
    assets = assets_for(flight.frame_size, settings)
    steps, utc_offset_s = _steps(flight, detect_again), flight.utc_offset_s
    notes = flight.read(layout.ADJUSTMENT) if flight.source == OUTPUT_NAME else ()
    return Recording(settings, assets, utc_offset_s, steps, True, next((note for _, note in notes), None))


def _check_not_photos(flight: FlightLog, detect_again: bool) -> None:
    frames = (step.frame for _, step in FlightLog(flight.path).read(layout.STEP) if step.frame)
    if (first := next(frames, None)) and first.in_survey and (detect_again or first.lens):
        raise InputError(
            "the log of a photo survey keeps only reduced photos, each with its lens, so the colours and the "
            "lens cannot be changed; replay the folder of photos instead"
        )


def _steps(flight: FlightLog, detect_again: bool) -> Iterator[ReplayStep]:
    size = flight.path.stat().st_size
    pictures: list[tuple[str, Picture]] = []
    packets: tuple[RawPacket, ...] = ()
    steps = missing = frames = 0
    for topic, record in flight.read(layout.STEP, layout.MAVLINK, *PICTURE_TOPICS):
        if topic == layout.MAVLINK:
            packets = record.packets
        elif topic != layout.STEP:
            pictures.append((topic, record))
        else:
            frame = _with_pixels(record, dict(pictures)) if detect_again else _with_blobs(record)
            carried = () if detect_again else pictures
            progress = flight.scanner.position / size
            telemetry = tuple(map(_without_colours, record.telemetry)) if detect_again else record.telemetry
            yield ReplayStep(record.now_s, progress, frame, telemetry, packets, carried, record.final)
            pictures, packets = [], ()
            steps, frames = steps + 1, frames + (frame is not None)
            missing = record.index + 1 - steps
    if not steps:
        raise InputError(f"{flight.path} ends before its first step")
    if detect_again and not frames:
        raise InputError(f"{flight.path} holds no frames, so the detector's settings cannot be changed")
    for note in flight.damage():
        log.warning("%s", note)
    if missing > 0:
        log.warning("%d steps are missing from the log, so the targets may differ from the flight's", missing)


def _without_colours(record: Telemetry) -> Telemetry:
    """A task's colours would override those that the user has asked this replay to look for."""
    if not isinstance(record, NewTasking):
        return record
    return replace(record, tasking=replace(record.tasking, colours=(), learnt=()))


def _with_blobs(step: LoggedStep) -> Frame | None:
    return step.frame and replace(step.frame, blobs=step.blobs)


def _with_pixels(step: LoggedStep, pictures: Mapping[str, Picture]) -> Frame | None:
    if step.frame is None:
        return None
    image, right = (_pixels(pictures.get(topic), step.frame) for topic in PICTURE_TOPICS[:2])
    return None if image is None else replace(step.frame, image=image, right=right)


def _pixels(picture: Picture | None, frame: Frame) -> Image | None:
    if picture is None or picture.key != str(frame.sequence) or not picture.data:
        return None
    return cv2.imdecode(np.frombuffer(picture.data, np.uint8), cv2.IMREAD_COLOR)
