"""What the pipeline asks the link to send. The MAVLink adapter translates each for the autopilot."""

from dataclasses import dataclass, field
from enum import Enum, IntEnum

from payload.records.arrays import Vec2, Vec3
from payload.records.health import Health
from payload.records.targets import Target
from payload.records.telemetry import OperatorCommand


@dataclass(frozen=True, slots=True)
class Request:
    based_on_s: float  # when the newest measurement behind it was taken, on the payload's clock


@dataclass(frozen=True, slots=True)
class Steering(Request):
    """A request that moves the aircraft, so it needs the operator's order and the pilot's mode."""


@dataclass(frozen=True, slots=True)
class GoTo(Steering):
    """Fly to a point and stay: a copter hovers there and a plane circles it."""

    lat_deg: float
    lon_deg: float
    alt_amsl_m: float
    speed_m_s: float | None = None
    yaw_rad: float | None = None  # copter
    radius_m: float | None = None  # plane
    clockwise: bool = True


@dataclass(frozen=True, slots=True)
class Move(Steering):
    """A copter's velocity. The autopilot stops by itself when these cease."""

    velocity_ned_m_s: Vec3
    yaw_rad: float | None = None


@dataclass(frozen=True, slots=True)
class Turn(Steering):
    """Turn a plane towards a heading, banking no more than `bank_rad` (a magnitude)."""

    heading_rad: float
    bank_rad: float
    airspeed_m_s: float
    alt_amsl_m: float


@dataclass(frozen=True, slots=True)
class TakeOff(Steering):
    alt_above_home_m: float


@dataclass(frozen=True, slots=True)
class Land(Steering):
    """Hand the touchdown to the autopilot's own landing mode, where the aircraft is."""


@dataclass(frozen=True, slots=True)
class LeaveLandMode(Steering):
    """Return to GUIDED or OFFBOARD from the landing mode that the payload itself selected."""


@dataclass(frozen=True, slots=True)
class Cancel(Request):
    """Drop all steering that is still being repeated, and any mission upload.

    With `stop`, a copter is also stopped, which ends a take-off or a flight to a point. A plane goes on
    circling its last point.
    """

    stop: bool = False


@dataclass(frozen=True, slots=True)
class PointGimbal(Request):
    """Pitch from the horizon; yaw from north or from the aircraft's heading."""

    pitch_rad: float
    yaw_rad: float
    yaw_from_north: bool = False
    takes_control: bool = False  # first claim the gimbal manager's primary control


@dataclass(frozen=True, slots=True)
class ReleaseGimbal(Request):
    """Give up primary control, if the payload has it. The gimbal stays where it is."""


@dataclass(frozen=True, slots=True)
class Waypoint:
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float


@dataclass(frozen=True, slots=True)
class UploadMission(Request):
    """Store waypoints in the autopilot. The mission that was there is saved first."""

    waypoints: tuple[Waypoint, ...]


class PositionSource(Enum):
    GPS = "gps"
    VISION = "vision"


@dataclass(frozen=True, slots=True)
class SelectPositionSource(Request):
    source: PositionSource


@dataclass(frozen=True, slots=True)
class VisionPosition(Request):
    """The body's pose from the autopilot's origin at `based_on_s`."""

    position_ned_m: Vec3
    sigma_ned_m: Vec3
    attitude_rad: Vec3
    reset_counter: int


@dataclass(frozen=True, slots=True)
class LandingTarget(Request):
    """The landing point at `based_on_s`: from the body for ArduPilot, and from the origin for PX4."""

    offset_frd_m: Vec3
    position_ned_m: Vec3


class Severity(IntEnum):
    """As MAVLink's MAV_SEVERITY."""

    ERROR = 3
    WARNING = 4
    NOTICE = 5
    INFO = 6


@dataclass(frozen=True, slots=True)
class StatusText(Request):
    """Words for the operator. They are also the log's record of events."""

    text: str
    severity: Severity = Severity.INFO
    subject: str = ""  # a newer text on the same subject makes this one untrue


ABOUT_TASK, ABOUT_ORDER = "task", "order"


@dataclass(frozen=True, slots=True)
class TargetReport(Request):
    """A confirmed target's newest estimate. The link sends it when its bandwidth allows."""

    target: Target


@dataclass(frozen=True, slots=True)
class SiteReport(Request):
    """What one stereo check of the ground found."""

    verdict: str
    reason: str
    view_jpeg: bytes = field(repr=False)  # the camera's picture with the site ringed, sized for a radio
    maps_jpeg: bytes = field(repr=False)
    pixel: Vec2 | None = None  # the site's, in the left frame that was exposed at `based_on_s`


@dataclass(frozen=True, slots=True)
class HealthReport(Request):
    health: Health


@dataclass(frozen=True, slots=True)
class CommandAnswer(Request):
    command: OperatorCommand
    accepted: bool


MAX_PEER_BYTES = 128  # what one MAVLink TUNNEL message holds


@dataclass(frozen=True, slots=True)
class PeerBroadcast(Request):
    """Up to MAX_PEER_BYTES for the payloads on other aircraft. Delivery is not guaranteed."""

    data: bytes
