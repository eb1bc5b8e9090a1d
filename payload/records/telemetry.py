"""What the link tells the pipeline, in SI units and the same for every autopilot.

`received_s` is on the payload's monotonic clock. `boot_s` is on the autopilot's, and
`payload.estimation.aircraft.clock` relates the two.
"""

from dataclasses import dataclass, field
from enum import Enum

from payload.records.arrays import Vec2, Vec3
from payload.records.targets import Target

GPS_3D_FIX = 3
VTOL_TYPES = range(19, 26)  # of MAV_TYPE, by number, since their names differ between releases


class Autopilot(Enum):
    ARDUPILOT = "ardupilot"
    PX4 = "px4"
    OTHER = "other"


@dataclass(frozen=True, slots=True)
class Telemetry:
    received_s: float


@dataclass(frozen=True, slots=True)
class Heartbeat(Telemetry):
    autopilot: Autopilot
    is_plane: bool
    mode: str  # upper case, as the autopilot names it
    armed: bool
    system_id: int = 1
    mav_type: int = 0  # MAVLink's MAV_TYPE; 0 if it is not known
    in_failsafe: bool = False

    @property
    def is_vtol(self) -> bool:
        """ArduPilot's QuadPlanes call themselves planes, and show only in `LandedState.vtol`."""
        return self.mav_type in VTOL_TYPES

    @property
    def guided(self) -> bool:
        """Whether the pilot has handed the steering to a companion."""
        return self.mode in ("GUIDED", "OFFBOARD")

    @property
    def in_land_mode(self) -> bool:
        return self.mode.endswith("LAND")


@dataclass(frozen=True, slots=True)
class TimeSync(Telemetry):
    """The answer to one of our TIMESYNC requests."""

    sent_s: float
    boot_s: float


@dataclass(frozen=True, slots=True)
class UtcTime(Telemetry):
    """The autopilot's calendar time, in seconds since 1970.

    It gives the sun's position, and times nothing.
    """

    utc_s: float


@dataclass(frozen=True, slots=True)
class Attitude(Telemetry):
    boot_s: float
    roll_rad: float
    pitch_rad: float
    yaw_rad: float
    rates_rad_s: Vec3 | None = None  # about the body's forward, right and down axes


@dataclass(frozen=True, slots=True)
class Position(Telemetry):
    boot_s: float
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float
    alt_above_home_m: float
    velocity_ned_m_s: Vec3


@dataclass(frozen=True, slots=True)
class LocalPosition(Telemetry):
    """The autopilot's position from its estimator's origin, the frame in which vision positions are sent."""

    boot_s: float
    position_ned_m: Vec3
    velocity_ned_m_s: Vec3


@dataclass(frozen=True, slots=True)
class GimbalAttitude(Telemetry):
    """Roll and pitch from the horizon; yaw from north or from the aircraft's heading."""

    boot_s: float
    roll_rad: float
    pitch_rad: float
    yaw_rad: float
    yaw_from_north: bool


@dataclass(frozen=True, slots=True)
class GimbalLimits(Telemetry):
    """The least and the most of each angle. Both yaws are 0 for a gimbal with no yaw axis."""

    pitch_rad: Vec2
    yaw_rad: Vec2


class GimbalHolder(Enum):
    NOBODY = "nobody"
    PAYLOAD = "payload"
    OTHER = "other"


@dataclass(frozen=True, slots=True)
class GimbalControl(Telemetry):
    holder: GimbalHolder  # of the gimbal manager's primary control


@dataclass(frozen=True, slots=True)
class CameraZoom(Telemetry):
    """A report gives one or the other."""

    hfov_rad: float | None = None
    level: float | None = None  # from 0 at the widest to 1 at the longest


@dataclass(frozen=True, slots=True)
class Range(Telemetry):
    """A reading along the body's down axis that the sensor calls valid."""

    boot_s: float
    range_m: float
    sensor_id: int = 0  # tells several rangefinders apart
    max_m: float | None = field(default=None, compare=False)  # the sensor's limit, not part of the reading


@dataclass(frozen=True, slots=True)
class GpsStatus(Telemetry):
    """The receiver's own solution, which the estimator has not touched. What it does not give is None."""

    fix_type: int  # MAVLink's GPS_FIX_TYPE: 3 is a 3D fix, 6 is RTK fixed
    satellites: int
    horizontal_sigma_m: float | None = None  # the accuracy that it states, taken as per axis
    vertical_sigma_m: float | None = None
    speed_sigma_m_s: float | None = None
    lat_deg: float | None = None
    lon_deg: float | None = None
    alt_amsl_m: float | None = None
    velocity_ne_m_s: Vec2 | None = None
    boot_s: float | None = None  # when the autopilot received the fix

    @property
    def has_fix(self) -> bool:
        return self.fix_type >= GPS_3D_FIX


@dataclass(frozen=True, slots=True)
class EstimatorStatus(Telemetry):
    attitude_ok: bool
    position_ok: bool  # absolute or relative horizontal position
    position_test_ratio: float = 0.0  # above 1, the estimator rejects its position source
    is_absolute: bool = True  # False when the position is only relative, as in dead reckoning
    gps_glitch: bool = False  # the estimator finds the GPS inconsistent
    horizontal_sigma_m: float | None = None  # the accuracy that it states; only PX4's does


@dataclass(frozen=True, slots=True)
class Wind(Telemetry):
    velocity_ne_m_s: Vec2  # where the air goes


@dataclass(frozen=True, slots=True)
class Airspeed(Telemetry):
    airspeed_m_s: float


@dataclass(frozen=True, slots=True)
class Home(Telemetry):
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float


class VtolState(Enum):
    """The values are those of MAVLink's MAV_VTOL_STATE."""

    TO_FORWARD = 1
    TO_HOVER = 2
    HOVER = 3
    FORWARD = 4


@dataclass(frozen=True, slots=True)
class LandedState(Telemetry):
    on_ground: bool
    vtol: VtolState | None = None  # None for an aircraft that is no VTOL
    taking_off_or_landing: bool = False


@dataclass(frozen=True, slots=True)
class SystemStatus(Telemetry):
    battery_percent: float | None = None
    battery_failed: bool = False
    rc_lost: bool = False
    fence_breached: bool = False


@dataclass(frozen=True, slots=True)
class Battery(Telemetry):
    battery_percent: float | None = None


@dataclass(frozen=True, slots=True)
class FenceStatus(Telemetry):
    """Of the autopilot's own fence."""

    breached: bool
    breaches: int  # since it booted


@dataclass(frozen=True, slots=True)
class ForeignTarget(Telemetry):
    """In GUIDED, the autopilot has been sent to a point, and not by the payload."""

    lat_deg: float
    lon_deg: float
    alt_amsl_m: float
    overwritten: bool = False  # said again, because a setpoint of ours has since replaced it


@dataclass(frozen=True, slots=True)
class Parameter(Telemetry):
    """An ArduPilot parameter that changes the meaning of other telemetry."""

    name: str
    value: float


@dataclass(frozen=True, slots=True)
class RcChannels(Telemetry):
    pulses_us: tuple[int, ...]  # channel 1 first; 0 where there is no signal
    boot_s: float | None = None


@dataclass(frozen=True, slots=True)
class RequestOutcome(Telemetry):
    """The autopilot's answer to a request that it acknowledges, or the lack of one after every retry."""

    request: str  # the request's class name
    accepted: bool
    detail: str = ""


@dataclass(frozen=True, slots=True)
class PeerPacket(Telemetry):
    """Bytes from the payload on another aircraft."""

    system_id: int
    data: bytes


@dataclass(frozen=True, slots=True)
class SavedMap(Telemetry):
    """The search map that an earlier run left. It comes with the telemetry so that the log holds it."""

    fingerprint: int  # of its grid
    levels: bytes  # compressed with zlib


@dataclass(frozen=True, slots=True)
class SavedTargets(Telemetry):
    """The confirmed targets that an earlier run left, on this run's clock. They come before any frame."""

    targets: tuple[Target, ...]


@dataclass(frozen=True, slots=True)
class GroundFeatures(Telemetry):
    """Points of the ground, tracked between two frames. One follows each frame that is marked `tracked`."""

    sequence: int
    earlier_sequence: int | None = None  # None for the first frame of a run of them
    pixels: tuple[tuple[float, float, float, float], ...] = ()  # x and y in the earlier frame, then the later


class Order(Enum):
    """What an operator can ask. The value is the first parameter of the MAVLink command."""

    SEARCH = 1
    LAND = 2
    WATCH = 3
    PAUSE = 4
    RESUME = 5
    ABORT = 6
    APPROVE = 7
    ACCEPT_TARGET = 8
    REJECT_TARGET = 9


STOPPING_ORDERS = (Order.PAUSE, Order.ABORT)


@dataclass(frozen=True, slots=True)
class OperatorCommand(Telemetry):
    order: Order
    target_id: int = 0
    sender: tuple[int, int] = (0, 0)  # system and component to answer; zeros for the RC switch
    given_boot_s: float | None = None  # when the operator gave it, if the sender says
    is_repeat: bool = False  # the sender has sent it before
