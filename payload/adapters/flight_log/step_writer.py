"""Turns steps into the log's messages. It runs on the recorder's thread."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cv2

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.codec import encode
from payload.adapters.flight_log.layout import LoggedPackets, LoggedStep, Note, Picture
from payload.adapters.flight_log.mcap_writer import McapWriter
from payload.adapters.mavlink.link import RawPacket
from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.records.step import StepResult
from payload.records.targets import Sighting

STATE_FIELDS = ("vehicle", "tasks")  # given at every step, but logged only when they change
POSITION_INTERVAL_S = 0.2
THUMBNAILS_PER_S = 4.0
THUMBNAIL_BURST = 16
THUMBNAIL_INTERVAL_S = 0.3  # for one target, once it has had its first few
FIRST_THUMBNAILS = 3
MAX_TARGETS_REMEMBERED = 1024
MAX_PHOTO_SIDE_PX = 1600  # the card keeps the originals, and a copy would make the log as large as the card


@dataclass(frozen=True, slots=True)
class QueuedStep:
    step: LoggedStep
    result: StepResult
    packets: Sequence[RawPacket]
    frame: Frame | None  # with pixels, when they are to be kept
    pictures: Sequence[tuple[str, Picture]]  # already encoded, by topic


class StepWriter:
    def __init__(self, file: McapWriter, jpeg_quality: int) -> None:
        self._file = file
        self._jpeg_quality = jpeg_quality
        self._states: dict[str, Any] = {}
        self._position_s = self._allowance_s = -float("inf")
        self._allowance = 0.0
        self._thumbnails: dict[int, tuple[int, float]] = {}  # how many each target has had, and when

    def write_note(self, note: Note) -> None:
        self._add(layout.NOTE_TOPICS[type(note)], note.now_s, encode(note))

    def write_step(self, entry: QueuedStep) -> None:
        """The step itself goes last, so that a reader which has it has everything that belongs to it."""
        now_s = entry.step.now_s
        for topic, picture in (
            *entry.pictures,
            *self._frames(entry.frame),
            *self._new_thumbnails(entry.result, entry.step.final),
        ):
            self._add(topic, now_s, layout.compressed_image(picture))
        if entry.packets:
            self._add(layout.MAVLINK, now_s, encode(LoggedPackets(tuple(entry.packets))))
        try:
            self._write_result(entry.result)
        finally:  # a result that cannot be encoded must not cost the replay its inputs
            self._add(layout.STEP, now_s, encode(entry.step))

    def _write_result(self, result: StepResult) -> None:
        bare = replace(result, sightings=tuple(replace(seen, thumbnail=None) for seen in result.sightings))
        for name in layout.RESULT_HINTS:
            value = encode(getattr(bare, name))
            if value != self._states.get(name) if name in STATE_FIELDS else value:
                self._states[name] = value
                field = {} if value is None else {name: value}
                self._add(f"/{name}", result.now_s, {"now_s": float(result.now_s), **field})
        if result.vehicle and result.now_s - self._position_s >= POSITION_INTERVAL_S:
            self._position_s = result.now_s
            self._add(layout.POSITION, result.now_s, layout.location_fix(result.vehicle))

    def _frames(self, frame: Frame | None) -> list[tuple[str, Picture]]:
        if frame is None:
            return []
        left = _reduced(frame.image) if frame.in_survey and frame.image is not None else frame.image
        views = ((layout.FRAMES, left), (layout.RIGHT_FRAMES, frame.right))
        return [
            (topic, Picture(str(frame.sequence), frame.exposed_s, "jpeg", self._jpeg(image)))
            for topic, image in views
            if image is not None
        ]

    def _jpeg(self, image: Image) -> bytes:
        return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, self._jpeg_quality])[1].tobytes()

    def _new_thumbnails(self, result: StepResult, final: bool) -> list[tuple[str, Picture]]:
        """The last step is not limited, since a photo survey brings all of its sightings then."""
        earned = (result.now_s - self._allowance_s) * THUMBNAILS_PER_S
        self._allowance, self._allowance_s = min(self._allowance + earned, THUMBNAIL_BURST), result.now_s
        confirmed = {target.id for target in result.targets}
        pictures = []
        for sighting in sorted(result.sightings, key=lambda seen: seen.target_id not in confirmed):
            image = sighting.thumbnail
            if (
                image is not None
                and image.size
                and (final or self._take_turn(sighting, sighting.target_id in confirmed))
            ):
                data = cv2.imencode(".png", image)[1].tobytes()  # JPEG would smear a marker of a few pixels
                picture = Picture(layout.thumbnail_key(sighting), sighting.exposed_s, "png", data)
                pictures.append((layout.THUMBNAILS, picture))
        return pictures

    def _take_turn(self, sighting: Sighting, confirmed: bool) -> bool:
        """Rate-limits thumbnails, so that clutter cannot flood the log or crowd out confirmed targets."""
        if sighting.target_id is None or self._allowance < (1 if confirmed else THUMBNAIL_BURST / 4):
            return False
        count, last_s = self._thumbnails.get(sighting.target_id, (0, 0.0))
        if count >= FIRST_THUMBNAILS and sighting.exposed_s - last_s < THUMBNAIL_INTERVAL_S:
            return False
        if len(self._thumbnails) >= MAX_TARGETS_REMEMBERED:
            self._thumbnails.clear()
        self._thumbnails[sighting.target_id] = (count + 1, sighting.exposed_s)
        self._allowance -= 1
        return True

    def _add(self, topic: str, now_s: float, message: Any) -> None:
        add = self._file.add_alone if topic in (layout.FRAMES, layout.RIGHT_FRAMES) else self._file.add
        add(topic, layout.nanoseconds(now_s), json.dumps(message, separators=(",", ":")).encode())


def _reduced(photo: Image) -> Image:
    while max(photo.shape[:2]) > MAX_PHOTO_SIDE_PX:  # at exactly half size, linear is an average, and quick
        photo = cv2.resize(photo, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_LINEAR)
    return photo
