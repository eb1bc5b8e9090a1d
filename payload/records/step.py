"""What one step of the pipeline gives back."""

from dataclasses import dataclass
from enum import Enum

from payload.records.arrays import Vec2, Vec3
from payload.records.features import FeatureFit
from payload.records.frame import Blob, FrameQuality
from payload.records.requests import Request
from payload.records.targets import Biases, Sighting, Skip, Target
from payload.records.telemetry import Heartbeat


class HeightSource(Enum):
    TAKE_OFF = "the ground at take-off"
    TERRAIN = "the terrain file"
    RANGEFINDER = "a rangefinder"
    FEATURES = "ground features"


@dataclass(frozen=True, slots=True)
class Height:
    """The aircraft's height above what lies directly beneath it."""

    above_ground_m: float  # the likeliest
    sigma_m: float
    least_m: float  # by the most cautious credible source
    source: HeightSource  # of the likeliest
    rangefinder_failed: bool = False  # one is stuck or erratic, and no other has taken its place


@dataclass(frozen=True, slots=True)
class VehicleState:
    """The aircraft's newest state. A part that was never heard, or has gone stale, is None."""

    measured_s: float  # the older of the attitude's and the position's times
    lat_deg: float
    lon_deg: float
    position_ned_m: Vec3  # in the pipeline's local frame, where down is minus the altitude above sea level
    velocity_ned_m_s: Vec3
    attitude_rad: Vec3
    home_alt_amsl_m: float
    heartbeat: Heartbeat | None = None
    position_ok: bool = True
    gps_ok: bool | None = None
    airspeed_m_s: float | None = None
    wind_ne_m_s: Vec2 | None = None
    range_m: float | None = None
    on_ground: bool | None = None
    height: Height | None = None

    @property
    def alt_amsl_m(self) -> float:
        return -self.position_ned_m[2]


@dataclass(frozen=True, slots=True)
class SiteOffer:
    """A landing site that waits for the operator's approval."""

    number: int  # an approval that carries it is for this site and no other
    seen_s: float  # the `based_on_s` of the SiteReport that shows it
    lat_deg: float
    lon_deg: float
    from_goal_m: float


@dataclass(frozen=True, slots=True)
class ClearCircle:
    """The ground that stereo has checked for a landing."""

    lat_deg: float
    lon_deg: float
    diameter_m: float
    is_safe: bool  # False while the verdict is only provisional


@dataclass(frozen=True, slots=True)
class TaskStatus:
    """Where a guidance task stands, for the log and the ground."""

    task: str
    state: str
    figures: tuple[tuple[str, float], ...] = ()
    path_lat_lon_deg: tuple[Vec2, ...] = ()
    offer: SiteOffer | None = None
    circle: ClearCircle | None = None


@dataclass(frozen=True, slots=True)
class SearchProgress:
    detection_probability: float  # that the target would have been found by now
    searched_share: float  # the same, were it equally likely to be anywhere in the area
    tiles: tuple[tuple[int, bytes], ...] = ()  # of the map, that changed: the index in its Grid and the cells
    packets_dropped: int = 0  # from other aircraft


@dataclass(frozen=True, slots=True)
class StepResult:
    now_s: float
    vehicle: VehicleState | None = None
    blobs: tuple[Blob, ...] = ()  # in this step's frame; with the telemetry, enough to replay the step
    sightings: tuple[Sighting, ...] = ()  # from frames whose pose became known in this step
    skipped: tuple[tuple[int, Skip], ...] = ()  # frame sequence and reason
    targets: tuple[Target, ...] = ()  # confirmed targets whose estimate changed
    biases: Biases | None = None  # set when they changed
    requests: tuple[Request, ...] = ()  # all have passed the gate
    withheld: tuple[tuple[Request, str], ...] = ()  # what the gate refused, and why
    tasks: tuple[TaskStatus, ...] = ()
    search: SearchProgress | None = None  # set about once a second while the map changes
    footprint_deg: tuple[Vec2, ...] = ()  # the camera's, as latitudes and longitudes; set once a second
    quality: FrameQuality | None = None  # of this step's frame
    features: tuple[FeatureFit, ...] = ()  # of the tracked frames whose pose became known in this step
