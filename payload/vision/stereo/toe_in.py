"""Measures the toe-in that remains in a range map, against a rangefinder or the aircraft's own motion.

Toe-in takes the same angle off every disparity, so its error in range grows with the square of the range.
One known distance therefore gives it, and so does seeing the same ground from two heights.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera
from payload.records.arrays import Array
from payload.settings.camera import CameraSettings
from payload.vision.stereo.range_map import RangeMap

SAMPLES = 8000
MIN_SAMPLES = 30
RANGEFINDER_SIGMA_M = 0.1  # mostly where it is mounted, and the delay of a reading in a descent
RANGEFINDER_SIGMA_SHARE = 0.005
BEAM_RAD = math.radians(1.5)  # how far the beam may point from where it should
BEAM_M = 0.2  # and how far aside the rangefinder may be mounted
MAX_GAP_RAD = math.radians(20)  # from the echo to the nearest measured ground
PLANE_RAD = math.radians(12)
UNSEEN_SLOPE = 0.04  # standard deviation of the change in slope across that gap
STRAY_SHARE = 0.2  # the chance that the beam met something that is seen only further away
SEEN_RAD = math.radians(0.7)  # an echo this far from any measured point is not seen at all
OBSTACLE_SHARE = 0.01  # of the range
UNSEEN_OVER_SEEN, UNSEEN_HEIGHTS = 1.5, 30
PLANE_ROUNDS = 5
EXPECTED_RAD = math.radians(0.01)  # the toe-in that a pair's keystone usually leaves
SURPRISE = 0.02  # the weight of a surface that needs far more correction than that
SHORT_SIGMAS, TALLEST_POST_M = 1.5, 4.0  # an echo that is short by between these may be from a post
POST_SHARE = 0.003  # of the pixels; ground with fewer that are raised or unmatched is bare

LOOK_SAMPLES = 800
MAX_LOOK_AGE_S = 120.0
MIN_DESCENT_M = 1.0  # or climb
# The autopilot's error in the height that it lost between two looks, and in the distance that it moved.
DESCENT_SIGMA_M, DESCENT_SIGMA_SHARE, DESCENT_SIGMA_M_S = 0.25, 0.02, 0.01
SIDEWAYS_SIGMA_M = 1.0
MAX_MOTION_SIGMA_RAD = math.radians(0.15)  # with less parallax than this needs, the earlier look is kept
TRIAL_RAD = math.radians(0.05)


@dataclass(frozen=True, slots=True)
class Reading:
    """The toe-in that is still to be corrected."""

    error_rad: float
    sigma_rad: float


@dataclass(frozen=True, slots=True, eq=False)
class Samples:
    """Measured points of a range map."""

    x: Array  # in focal lengths from the centre of the view
    y: Array
    parallax: Array  # the baseline over the depth

    @classmethod
    def of(cls, range_map: RangeMap) -> "Samples":
        pinhole, step = range_map.view.pinhole, max(round(math.sqrt(range_map.sigma_px.size / SAMPLES)), 1)
        rows, columns = (step * at for at in np.nonzero(np.isfinite(range_map.sigma_px[::step, ::step])))
        parallax = range_map.steady_px[rows, columns].astype(float) / pinhole.fx
        return cls((columns - pinhole.cx) / pinhole.fx, (rows - pinhole.cy) / pinhole.fy, parallax)

    def __getitem__(self, which: Array | slice) -> "Samples":
        return Samples(self.x[which], self.y[which], self.parallax[which])


@dataclass(frozen=True, slots=True, eq=False)
class Look:
    """Ground that was measured from a known pose."""

    exposed_s: float
    camera: CameraPose
    samples: Samples

    @classmethod
    def of(cls, exposed_s: float, camera: CameraPose, samples: Samples) -> "Look":
        return cls(exposed_s, camera, samples[:: max(len(samples.x) // LOOK_SAMPLES, 1)])

    def corrected(self, toe_in_rad: float) -> "Look":
        return replace(self, samples=replace(self.samples, parallax=self.samples.parallax + toe_in_rad))


def echo_in_camera_m(range_m: float, camera: CameraSettings) -> Array:
    """Where a rangefinder's beam ends, in the left camera's axes. It points down the body from its origin."""
    return np.subtract((0.0, 0.0, range_m), camera.lever_arm_m) @ body_from_camera(camera.mount_deg)


def against_rangefinder(range_map: RangeMap, samples: Samples, echo_m: Array) -> Reading | None:
    """`echo_m` is in the left camera's axes. None if no ground is measured near it, or a post may explain it.

    The beam may have met the top of an obstacle, or ground just out of view. So each surface around the echo
    is a candidate, and those that need little correction count for most.
    """
    echo_m = echo_m @ range_map.view.camera_from_view
    if not echo_m[2] > 0 or len(samples.x) < MIN_SAMPLES:
        return None
    (x, y, _), range_m = echo_m / echo_m[2], float(np.linalg.norm(echo_m))
    parallax = range_map.view.baseline_m / echo_m[2]
    # A pinhole view stretches angles away from its axis.
    away_rad = np.hypot(samples.x - x, samples.y - y) * echo_m[2] / range_m
    gap_rad = float(away_rad.min())
    reach_rad = BEAM_RAD + BEAM_M / range_m + 3 * gap_rad
    around = away_rad < max(reach_rad, PLANE_RAD)
    if gap_rad > MAX_GAP_RAD or around.sum() < MIN_SAMPLES:
        return None
    plane, relief = ground_plane(samples[around])
    # The error is taken at the farther of the two ranges, or a very short reading would excuse itself.
    share = float(np.clip(plane @ (x, y, 1), 0, parallax)) / parallax
    sigma_rad = (
        share
        * parallax
        * math.hypot(share * RANGEFINDER_SIGMA_M / range_m, RANGEFINDER_SIGMA_SHARE, UNSEEN_SLOPE * gap_rad)
    )
    sigma_rad = math.hypot(sigma_rad, BEAM_RAD / 2 * math.hypot(*plane[:2]))
    relief, weights = _candidates(relief, away_rad[around] < reach_rad, gap_rad, OBSTACLE_SHARE * parallax)
    errors_rad = parallax - (plane @ (x, y, 1) + relief)
    weights *= np.exp(-np.square(errors_rad) / (2 * (sigma_rad**2 + EXPECTED_RAD**2))) + SURPRISE
    order = np.argsort(errors_rad)
    error_rad = float(errors_rad[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])
    # A post that is too thin to measure still returns an echo, and taking that for toe-in would shorten every
    # range. So a short echo counts only from bare ground, or from beside it if the echo is out of view.
    if SHORT_SIGMAS * sigma_rad < error_rad < parallax * TALLEST_POST_M / (range_m + TALLEST_POST_M):
        within_rad = max(reach_rad, PLANE_RAD) if gap_rad > SEEN_RAD else reach_rad
        if not _is_bare(range_map, plane, echo_m, within_rad):
            return None
    spread = float(np.average(np.square(errors_rad - error_rad), weights=weights))
    return Reading(error_rad, math.sqrt(sigma_rad**2 + spread))


def _is_bare(range_map: RangeMap, plane: Array, ray: Array, within_rad: float) -> bool:
    """Looks at every pixel near the ray that both cameras see, as the samples would miss a post."""
    pinhole, centre = range_map.view.pinhole, ray / ray[2]
    x = (np.arange(pinhole.width) - pinhole.cx) / pinhole.fx
    y = (np.arange(pinhole.height) - pinhole.cy) / pinhole.fy
    near = np.square(x - centre[0]) + np.square(y - centre[1])[:, None] < within_rad**2 * (centre @ centre)
    pixels = rows, columns = np.nonzero(near & np.isfinite(range_map.steady_px))
    ground_px = pinhole.fx * (plane[0] * x[columns] + plane[1] * y[rows] + plane[2])
    is_raised = range_map.steady_px[pixels] > (1 + OBSTACLE_SHARE / 2) * ground_px
    return int(np.count_nonzero(is_raised | np.isinf(range_map.sigma_px[pixels]))) <= POST_SHARE * len(rows)


def _candidates(relief: Array, near: Array, gap_rad: float, obstacle: float) -> tuple[Array, Array]:
    """The relief of each surface that the beam may have met, and its chance.

    Where the echo itself is not seen, it may be from an obstacle of any height like those that are.
    """
    chances = (1 - STRAY_SHARE) * near / near.sum() + STRAY_SHARE / len(near)
    clutter = float(np.mean(relief > obstacle)) * min(gap_rad / SEEN_RAD, 1)
    unseen = np.linspace(0, UNSEEN_OVER_SEEN * np.percentile(relief, 99), UNSEEN_HEIGHTS)
    return np.append(relief, unseen), np.append(
        (1 - clutter) * chances, [clutter / len(unseen)] * len(unseen)
    )


def against_motion(range_map: RangeMap, now: Look, earlier: Look) -> Reading | None:
    """None until the two looks share ground and are far enough apart in height."""
    descent_m = now.camera.position_ned_m[2] - earlier.camera.position_ned_m[2]
    if abs(descent_m) < MIN_DESCENT_M:
        return None
    misses = [
        _miss_m(range_map, now.camera, earlier.corrected(trial_rad), trial_rad)
        for trial_rad in (0, TRIAL_RAD)
    ]
    if misses[0] is None or misses[1] is None or misses[0] == misses[1]:
        return None
    plane, _ = ground_plane(now.samples)
    north, east, down = now.camera.ned_from_camera @ range_map.view.camera_from_view @ plane
    sigma_m = math.hypot(
        DESCENT_SIGMA_M,
        DESCENT_SIGMA_SHARE * math.dist(now.camera.position_ned_m, earlier.camera.position_ned_m),
        DESCENT_SIGMA_M_S * (now.exposed_s - earlier.exposed_s),
        SIDEWAYS_SIGMA_M * math.hypot(north, east) / math.hypot(north, east, down),
    )
    rad_per_m = TRIAL_RAD / (misses[0] - misses[1])
    reading = Reading(misses[0] * rad_per_m, abs(sigma_m * rad_per_m))
    return reading if reading.sigma_rad < MAX_MOTION_SIGMA_RAD else None


def _miss_m(range_map: RangeMap, camera: CameraPose, earlier: Look, trial_rad: float) -> float | None:
    """How far the earlier look's ground lies beyond the ground that is measured now."""
    view, some = range_map.view, earlier.samples
    rays = np.column_stack([some.x, some.y, np.ones(len(some.x))])
    ned_from_then, ned_from_now = (
        pose.ned_from_camera @ view.camera_from_view for pose in (earlier.camera, camera)
    )
    points_m = rays * (view.baseline_m / some.parallax)[:, None] @ ned_from_then.T
    points_m = (points_m + earlier.camera.position_ned_m - camera.position_ned_m) @ ned_from_now
    pixels = view.pinhole.project(points_m)
    inside = view.pinhole.contains(pixels, 1)
    columns, rows = np.rint(pixels[inside]).astype(int).T
    measured = np.isfinite(range_map.sigma_px[rows, columns])
    if measured.sum() < MIN_SAMPLES:
        return None
    parallax = range_map.steady_px[rows, columns][measured] / view.pinhole.fx + trial_rad
    return float(np.median(points_m[inside, 2][measured] - view.baseline_m / parallax))


def ground_plane(samples: Samples) -> tuple[Array, Array]:
    """The plane parallax = a x + b y + c through the half that fits best, and each point's relief."""
    design = np.column_stack([samples.x, samples.y, np.ones(len(samples.x))])
    kept = np.ones(len(design), bool)
    for _ in range(PLANE_ROUNDS):
        part = design[kept]
        plane = np.linalg.lstsq(part.T @ part, part.T @ samples.parallax[kept], rcond=None)[0]
        relief = samples.parallax - design @ plane
        off_plane = np.abs(relief - np.median(relief))
        kept = off_plane <= np.median(off_plane)
    return plane, relief
