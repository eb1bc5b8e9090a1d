"""The log's topics, and the records that exist only in it."""

import base64
import json
import re
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from payload.adapters.flight_log.codec import json_schema, object_schema
from payload.adapters.mavlink.link import RawPacket
from payload.records.arrays import Vec3
from payload.records.detections import Detections  # noqa: F401  a reader must know it to decode it
from payload.records.frame import Blob, Frame
from payload.records.health import Health
from payload.records.step import StepResult, VehicleState
from payload.records.targets import Sighting
from payload.records.telemetry import Telemetry

LOG_VERSION = 1

STEP = "/step"
MAVLINK = "/mavlink"
EVENTS = "/events"
CLOCK = "/clock"
HEALTH = "/health"
POSITION = "/position"
FRAMES = "/frames"
RIGHT_FRAMES = "/frames/right"
THUMBNAILS = "/thumbnails"
ADJUSTMENT = "/adjustment"
MOSAIC = "/mosaic"

# Each other field of a step's result has a topic of its name. The blobs are an input to replay.
RESULT_HINTS = {
    name: hint for name, hint in typing.get_type_hints(StepResult).items() if name not in ("now_s", "blobs")
}


@dataclass(frozen=True, slots=True)
class Timing:
    busy_s: float = 0.0  # how long the step took
    late_s: float = 0.0  # how long after its deadline it began


@dataclass(frozen=True, slots=True)
class LoggedStep:
    """All that the pipeline was given in one step, with the frame's blobs in place of its pixels."""

    index: int  # a gap means that steps were dropped
    now_s: float
    timing: Timing = Timing()
    frame: Frame | None = None
    blobs: tuple[Blob, ...] = ()
    telemetry: tuple[Telemetry, ...] = ()
    final: bool = False  # the pipeline was told to finish, not to step


@dataclass(frozen=True, slots=True)
class LoggedPackets:
    packets: tuple[RawPacket, ...]


@dataclass(frozen=True, slots=True)
class Event:
    """Something that the program said about itself, such as a lost camera."""

    now_s: float
    level: int  # as in Python's logging
    text: str


@dataclass(frozen=True, slots=True)
class ClockMark:
    now_s: float
    utc_offset_s: float  # UTC less the payload's clock


@dataclass(frozen=True, slots=True)
class LoggedAdjustment:
    """What a replay adjusted the flight by. The results in the final step, which follows, are adjusted."""

    now_s: float
    sequences: tuple[int, ...]  # of the frames that took part
    ties: bytes  # rows of `adjusted.VIEW`
    used_features: bool
    summary: str = ""


@dataclass(frozen=True, slots=True)
class LoggedMosaic:
    now_s: float
    origin: Vec3  # latitude, longitude and altitude
    north_m: float  # the top left corner, from the origin
    west_m: float
    metres_per_px: float
    jpeg: bytes
    seen_png: bytes


Note = Event | ClockMark | Health | LoggedAdjustment | LoggedMosaic
NOTE_TOPICS: dict[type, str] = {
    Event: EVENTS,
    ClockMark: CLOCK,
    Health: HEALTH,
    LoggedAdjustment: ADJUSTMENT,
    LoggedMosaic: MOSAIC,
}


@dataclass(frozen=True, slots=True)
class Picture:
    key: str  # a frame's sequence number, or `thumbnail_key`
    time_s: float
    format: str  # "jpeg" or "png"
    data: bytes


def thumbnail_key(sighting: Sighting) -> str:
    """Keyed by frame and pixel, since target ids change when a log is replayed with other settings."""
    return f"{sighting.frame_sequence}:{sighting.blob.x:.1f},{sighting.blob.y:.1f}"


def channels() -> dict[str, tuple[str, str]]:
    """Each topic's schema name and JSON schema."""
    own = {STEP: LoggedStep, MAVLINK: LoggedPackets} | {topic: kind for kind, topic in NOTE_TOPICS.items()}
    schemas = {topic: (f"payload.{kind.__name__}", json_schema(kind)) for topic, kind in own.items()}
    for name, hint in RESULT_HINTS.items():
        schemas[f"/{name}"] = (f"payload.{name}", object_schema({"now_s": float, name: hint}))
    fix = {"latitude": float, "longitude": float, "altitude": float, "position_covariance_type": int}
    schemas[POSITION] = _foxglove("LocationFix", fix | {"position_covariance": tuple[float, ...]})
    image = _foxglove("CompressedImage", {"format": str})
    image[1]["properties"]["data"] = {"type": "string", "contentEncoding": "base64"}
    schemas |= dict.fromkeys((FRAMES, RIGHT_FRAMES, THUMBNAILS), image)
    return {topic: (name, json.dumps(schema)) for topic, (name, schema) in schemas.items()}


def _foxglove(name: str, hints: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    schema = object_schema({"frame_id": str} | hints)
    schema["properties"]["timestamp"] = {"title": "time"} | object_schema({"sec": int, "nsec": int})
    return f"foxglove.{name}", schema


def nanoseconds(time_s: float) -> int:
    return max(round(time_s * 1e9), 0)


def _timestamp(time_s: float) -> dict[str, int]:
    return dict(zip(("sec", "nsec"), divmod(nanoseconds(time_s), 10**9), strict=True))


def location_fix(vehicle: VehicleState) -> dict[str, Any]:
    return {
        "timestamp": _timestamp(vehicle.measured_s),
        "frame_id": "aircraft",
        "latitude": float(vehicle.lat_deg),
        "longitude": float(vehicle.lon_deg),
        "altitude": float(vehicle.alt_amsl_m),
        "position_covariance": [0] * 9,
        "position_covariance_type": 0,  # unknown
    }


def compressed_image(picture: Picture) -> dict[str, Any]:
    return {
        "timestamp": _timestamp(picture.time_s),
        "frame_id": picture.key,
        "format": picture.format,
        "data": base64.b64encode(picture.data).decode(),
    }


def picture_from(message: dict[str, Any]) -> Picture:
    time_s = message["timestamp"]["sec"] + message["timestamp"]["nsec"] / 1e9
    return Picture(
        str(message["frame_id"]), time_s, str(message["format"]), base64.b64decode(message["data"])
    )


def log_number(path: Path) -> int:
    """The number in the name of a log or of a file that belongs to one. 0 for any other file."""
    name = re.fullmatch(r"flight-(\d+)\.\w+", path.name)
    return int(name[1]) if name else 0


def next_log_path(folder: Path) -> Path:
    """Logs are numbered, not dated, since an aircraft's computer often starts with the wrong date."""
    return folder / f"flight-{max(map(log_number, folder.glob('flight-*')), default=0) + 1:04d}.mcap"
