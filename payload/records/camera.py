"""What an operator can ask of the camera, and what the camera reports."""

from dataclasses import dataclass, field
from enum import Enum

from payload.records.arrays import Image, Vec2, Vec3
from payload.records.requests import Request
from payload.records.targets import Target
from payload.records.telemetry import Telemetry

TAP_PREFIX = "tap "


def tap_label(number: int) -> str:
    """It stands where a marker has its colour, so two taps are never taken for one target."""
    return f"{TAP_PREFIX}{number}"


def tap_number(colour: str) -> int:
    """0 for a blob or a target that did not come from a tap."""
    digits = colour.removeprefix(TAP_PREFIX)
    return int(digits) if colour.startswith(TAP_PREFIX) and digits.isdecimal() else 0


@dataclass(frozen=True, slots=True)
class Tap(Telemetry):
    """A point of the picture to follow and locate. Positions and sizes are shares of its width and height."""

    point: Vec2  # from the top left corner
    shown_s: float | None = None  # the stamp of the frame that was tapped; a ground station cannot tell it
    size: Vec2 | None = None  # of a rectangle about the point
    request: int = 0  # the monitor's number for it


@dataclass(frozen=True, slots=True)
class StopTracking(Telemetry):
    """Stop following every tap. Their finds stay."""


@dataclass(frozen=True, slots=True)
class TakePhoto(Telemetry):
    """Save the next frame with its geotag."""


@dataclass(frozen=True, slots=True)
class TakeSnapshot(Telemetry):
    """Send the next frame to the monitor, and keep it so that it can be tapped."""

    request: int = 0


@dataclass(frozen=True, slots=True)
class SwitchVideo(Telemetry):
    on: bool


class TapState(Enum):
    STARTING = 0
    FOLLOWED = 1
    OUT_OF_VIEW = 2
    LOST = 3
    UNTRACKABLE = 4
    STOPPED = 5
    REFUSED = 6


@dataclass(frozen=True, slots=True)
class TapReport(Request):
    """How the latest tap stands."""

    tap: Tap
    state: TapState
    text: str
    point: Vec2  # where it was last seen
    find: Target | None = None


@dataclass(frozen=True, slots=True)
class SnapshotKept(Request):
    """The frame of this step, whose stamp is `based_on_s`, answers a TakeSnapshot."""

    request: int


@dataclass(frozen=True, slots=True, eq=False)
class SnapshotReport(Request):
    """It goes straight to the link, and is not logged."""

    request: int
    image: Image = field(repr=False)


class VideoState(Enum):
    OFF = 0  # no address is set
    RUNNING = 1
    STOPPED = 2  # by a ground station
    SHED = 3
    FAILED = 4
    WAITING = 5  # for the encoder or the camera


@dataclass(frozen=True, slots=True)
class Geotag:
    """Where the camera was, and how it was turned from level and north. Zeros look north."""

    lat_deg: float
    lon_deg: float
    alt_amsl_m: float
    alt_above_home_m: float
    attitude_rad: Vec3
    centre: Vec3 | None = None  # latitude, longitude and altitude of the ground at the picture's centre


@dataclass(frozen=True, slots=True)
class CameraReport(Request):
    size_px: tuple[int, int]
    fov_rad: Vec2
    has_frames: bool = True
    geotag: Geotag | None = None
    disk_mb: Vec2 | None = None  # in all, and free for photos
    video: VideoState = VideoState.OFF
    video_size_px: tuple[int, int] = (0, 0)
    video_source: int = 0  # the RTP stream's SSRC


@dataclass(frozen=True, slots=True)
class PhotoReport(Request):
    name: str  # of its file; empty if it could not be taken or saved
    geotag: Geotag | None = None
    utc_s: float | None = None
