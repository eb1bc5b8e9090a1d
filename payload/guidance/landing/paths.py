"""The geometry of a landing. Points are north, east and down in metres."""

import math
from collections.abc import Iterator

import numpy as np

from payload.geometry.lens import StereoRig
from payload.geometry.rotations import from_euler
from payload.records.arrays import Array, Vec2, Vec3
from payload.settings.vehicle import VehicleSettings

ACROSS_GAIN_PER_S = 0.7  # the autopilot follows a new velocity in about half a second
NEAR_GROUND_GAIN_PER_S = 1.1  # there the vision position is steady enough for a tighter hold
VERTICAL_GAIN_PER_S = 1.2
BRAKING_M_S2 = 0.7
GUST_GAIN = 1.0  # a delay of a quarter of a second makes about 1.5 unstable on PX4, and 2.5 on ArduPilot
MAX_GUST_M_S = 0.5
SPIRAL_LEAD_RAD = 0.6
CONE_M, CONE_SLOPE = 0.08, 0.06  # the descent slows outside this cone about the glide slope
TOUCHDOWN_M_S, FLARE_PER_S = 0.3, 0.25
MOST_CENTRING_M = 0.5
CRUMB_M = 1.0
MAX_CRUMBS = 512


def towards(
    position: Array,
    target: Array,
    speed_m_s: float,
    limits: VehicleSettings,
    gain_per_s: float = ACROSS_GAIN_PER_S,
) -> Vec3:
    """A velocity that comes to rest at the target, horizontally and vertically each in its own time."""
    north, east, down = (target - position).tolist()
    distance_m = math.hypot(north, east)
    across = min(_arrival_speed(distance_m, gain_per_s), speed_m_s, limits.max_speed_m_s)
    vertical = min(
        _arrival_speed(abs(down), VERTICAL_GAIN_PER_S),
        limits.max_descent_m_s if down > 0 else limits.max_climb_m_s,
    )
    per_m = across / distance_m if distance_m else 0.0
    return north * per_m, east * per_m, math.copysign(vertical, down)


def _arrival_speed(distance_m: float, gain_per_s: float) -> float:
    return min(gain_per_s * distance_m, math.sqrt(2 * BRAKING_M_S2 * distance_m))


def against_gusts(wanted_m_s: Vec3, actual_m_s: Vec3, limits: VehicleSettings) -> Vec3:
    """Asks for more where the aircraft falls short of a velocity, which stiffens the autopilot's hold."""
    short = np.clip(np.subtract(wanted_m_s, actual_m_s)[:2], -MAX_GUST_M_S, MAX_GUST_M_S)
    across = wanted_m_s[:2] + GUST_GAIN * short
    north, east = (across * limits.max_speed_m_s / max(math.hypot(*across), limits.max_speed_m_s)).tolist()
    return north, east, wanted_m_s[2]


def spiral_lead(position: Array, centre: Array, radius_m: float) -> Array:
    """A point a little further round the circle, at the centre's height. Chasing it flies a helix."""
    angle = math.atan2(position[1] - centre[1], position[0] - centre[0]) + SPIRAL_LEAD_RAD
    return centre + radius_m * np.array((math.cos(angle), math.sin(angle), 0.0))


def glide_point(
    site: Array, slope_ne: Array, height_m: float, overhead_m: float, centred_m: float = 0.0
) -> Array:
    """The glide slope at a height. It runs along the camera's axis, and straight down from `overhead_m`.

    A leaning camera sees little upwind of the point below it. So down to `centred_m`, if that is higher, the
    path lies further upwind and keeps the site in the middle of the view.
    """
    along_m = max(height_m - overhead_m, 0.0)
    if centred_m > overhead_m and (slope := math.hypot(*slope_ne)):
        along_m += min(along_m / (centred_m - overhead_m), 1.0) * min(overhead_m, MOST_CENTRING_M / slope)
    north, east = slope_ne * along_m
    return site - np.array((north, east, height_m))


def glide_tolerance_m(height_m: float) -> float:
    return CONE_M + CONE_SLOPE * max(height_m, 0.0)


def descent_limit_m_s(height_m: float, aside_m: float) -> float:
    """Slower near the ground, and not at all from twice the tolerance off the glide slope."""
    share = min(max(2 - aside_m / glide_tolerance_m(height_m), 0.0), 1.0)
    return share * (TOUCHDOWN_M_S + FLARE_PER_S * max(height_m, 0.0))


def descent_s(height_m: float, fastest_m_s: float) -> float:
    """The time to the ground at `descent_limit_m_s`, and no faster than the aircraft may descend."""
    flare_m = min(max(height_m, 0.0), max(fastest_m_s - TOUCHDOWN_M_S, 0.0) / FLARE_PER_S)
    flare_s = math.log1p(FLARE_PER_S * flare_m / TOUCHDOWN_M_S) / FLARE_PER_S
    return flare_s + (max(height_m, 0.0) - flare_m) / fastest_m_s


def survey_steps_m(rig: StereoRig, body_from_camera: Array, height_m: float, overlap: float) -> Vec2:
    """Forward and right: the sides of the level rectangle that both cameras see, less the overlap."""
    rays = rig.left.unproject(rig.left.corners_px) @ body_from_camera.T
    corners_m = np.sort(height_m * rays[:, :2] / np.maximum(rays[:, 2:], 0.3), axis=0)
    sides_m = corners_m[2] - corners_m[1] - np.abs(body_from_camera @ rig.right_in_left_m)[:2]
    forward_m, right_m = np.maximum(sides_m * (1 - overlap), 1.0).tolist()
    return forward_m, right_m


def survey_offsets(steps_m: Vec2, heading_rad: float, radius_m: float) -> Iterator[Array]:
    """The cells of an outward square spiral within the radius, without its centre."""
    ned_from_heading = from_euler(0.0, 0.0, heading_rad)
    for ring in range(1, int(radius_m / min(steps_m)) + 1):
        cell = np.array((ring, -ring, 0))
        for step in ((0, 1, 0), (-1, 0, 0), (0, -1, 0), (1, 0, 0)):
            for _ in range(2 * ring):
                cell = cell + step
                offset = ned_from_heading @ (cell * (*steps_m, 0.0))
                if math.hypot(*offset) <= radius_m:
                    yield offset


class Trail:
    """The way down, to be flown in reverse. It leads only upwards, even if the way down included climbs."""

    def __init__(self) -> None:
        self._crumbs: list[Array] = []

    def drop(self, position: Array) -> None:
        while self._crumbs and self._crumbs[-1][2] > position[2] + CRUMB_M:
            self._crumbs.pop()
        if not self._crumbs or math.dist(position, self._crumbs[-1]) >= CRUMB_M:
            self._crumbs.append(position)
        if len(self._crumbs) > MAX_CRUMBS:
            self._crumbs = self._crumbs[::2]

    def lead(self, position: Array, reach_m: float) -> Array | None:
        """The next point that is not yet within reach, or None at the top."""
        while self._crumbs and math.dist(position, self._crumbs[-1]) < reach_m:
            self._crumbs.pop()
        return self._crumbs[-1] if self._crumbs else None
