"""Sightings, and the estimates made from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum

from payload.records.arrays import Image, Vec2, Vec3
from payload.records.frame import Blob


class Outcome(Enum):
    """What became of a blob."""

    STARTED = "started a target"
    FUSED = "fused into a target"
    FRAGMENT = "part of a larger blob's target"
    WRONG_SIZE = "wrong size at that range"
    WRONG_SHAPE = "wrong aspect or solidity"
    NO_PARTNER = "not part of the two-marker pattern"
    AT_EDGE = "cut by the frame's border"
    NO_GROUND = "its ray meets no known ground"
    NO_ROOM = "too many targets"


class Skip(Enum):
    """Why a frame had no pose to trust."""

    NO_CLOCK = "the autopilot's clock is not known"
    NO_ATTITUDE = "no attitude near the exposure"
    NO_POSITION = "no position near the exposure"
    NO_GIMBAL = "no gimbal attitude near the exposure"
    BAD_ESTIMATE = "the autopilot distrusts its own pose"
    TOO_LOW = "the camera is at ground level"
    BACKLOG = "too many frames wait for telemetry"
    BAD_FRAME = "the detector could not use the frame"
    UNKNOWN_VIEW = "a tailsitter's attitude may be turned for hovering"


@dataclass(frozen=True, slots=True)
class Sighting:
    """One blob in one frame. The position is None when it could not be projected onto the ground."""

    frame_sequence: int
    exposed_s: float
    blob: Blob
    outcome: Outcome
    lat_deg: float | None = None
    lon_deg: float | None = None
    alt_amsl_m: float | None = None
    covariance_ne_m2: tuple[Vec2, Vec2] | None = None
    size_m: float | None = None
    target_id: int | None = None
    innovation_ne_m: Vec2 | None = None
    thumbnail: Image | None = field(default=None, compare=False, repr=False)
    detector: str = ""  # "thermal" or "model"; empty for the colour detector


class FindStatus(Enum):
    """The operator's verdict on a find or, without one, whether it has been seen often enough."""

    ACCEPTED = "accepted"
    CONFIRMED = "confirmed"
    TENTATIVE = "tentative"
    REJECTED = "rejected"

    @classmethod
    def of(cls, confirmed: bool, accepted: bool | None) -> "FindStatus":
        if accepted is None:
            return cls.CONFIRMED if confirmed else cls.TENTATIVE
        return cls.ACCEPTED if accepted else cls.REJECTED

    @property
    def counts_as_confirmed(self) -> bool:
        return self in (FindStatus.ACCEPTED, FindStatus.CONFIRMED)


def find_name(target_id: int, system_id: int | None = None) -> str:
    """What a find is called everywhere. Its aircraft's system id comes first where there are several."""
    return f"T{target_id}" if system_id is None else f"{system_id}/T{target_id}"


@dataclass(frozen=True, slots=True)
class Target:
    id: int
    colour: str
    confirmed: bool
    sightings: int
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float
    velocity_ne_m_s: Vec2
    covariance_ne_m2: tuple[Vec2, Vec2]  # the whole error, GPS bias included
    first_seen_s: float
    last_seen_s: float  # a moving target's position is for this moment
    moving: bool = False
    size_m: float = 0.0
    score: float = 0.0  # ranks targets: higher is a likelier find
    aliases: tuple[int, ...] = ()  # ids that its sightings carried before it was confirmed or recognised
    accepted: bool | None = None  # the operator's verdict, if one was given
    photos: tuple[str, ...] = ()  # in a photo survey, the files that show it best

    @property
    def name(self) -> str:
        return find_name(self.id)

    @property
    def status(self) -> FindStatus:
        return FindStatus.of(self.confirmed, self.accepted)

    @property
    def rank(self) -> tuple[bool, bool, float, int]:
        """Sorts best first: confirmed before tentative, rejected last among them, then by score."""
        return not self.confirmed, self.accepted is False, -self.score, self.id


def by_status(targets: Sequence[Target]) -> tuple[list[Target], list[Target], list[Target]]:
    """Those that count as confirmed, the tentative and the rejected, each in the order given."""
    return (
        [target for target in targets if target.status.counts_as_confirmed],
        [target for target in targets if target.status is FindStatus.TENTATIVE],
        [target for target in targets if target.status is FindStatus.REJECTED],
    )


@dataclass(frozen=True, slots=True)
class Biases:
    """The systematic errors that the geolocator has learned, each with its standard deviation."""

    mount_rad: Vec3  # a turn about the body's forward, right and down axes, applied to the set mount
    mount_sigma_rad: Vec3
    position_delay_s: float  # how much later than its stamp says the position is
    position_delay_sigma_s: float
    camera_delay_s: float  # how much earlier than its stamp says a frame was exposed
    camera_delay_sigma_s: float
    height_m: float  # true height above the ground less the reported one
    height_sigma_m: float
    heading_rad: float = 0.0  # true heading less the reported one
    heading_sigma_rad: float = 0.0
    attitude_noise_scale: float = 1.0  # the attitude's wander over that in the settings
