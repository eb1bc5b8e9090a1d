"""A flight with known errors, and the features that a matcher would find in it, without drawing any frame.

OpenCV projects the features, so nothing here shares its geometry with the adjustment.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
import pymap3d
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.survey.shots import Shots
from payload.estimation.survey.ties import Ties
from payload.geometry.lens import Lens
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.pipeline import Assets
from payload.records.arrays import Array, Vec3
from payload.records.frame import Blob, Frame
from payload.records.telemetry import Attitude, Position
from payload.runtime.replay.shot_collector import ShotCollector
from payload.settings import Settings

HOME = (47.4, 8.5, 400.0)
HEIGHT_M, SPEED_M_S, LANE_M, LANE_GAP_M = 80.0, 16.0, 240.0, 45.0
LANE_S, TURN_S = LANE_M / SPEED_M_S, 12.0
TELEMETRY_HZ = 5
LENS = Lens.ideal(720, 540, math.radians(62))
NADIR = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])  # body from camera
FEATURE_AREA_M2, MATCHED_SHARE, FEATURE_SIGMA_PX = 80.0, 0.7, 0.4


@dataclass(frozen=True, slots=True)
class Errors:
    """What the payload is not told. The wander's sizes are those of its default settings."""

    lanes: int = 1
    mount_deg: Vec3 = (0.0, 0.0, 0.0)
    position_delay_s: float = 0.0
    camera_delay_s: float = 0.0
    height_m: float = 0.0  # the true altitude less the reported one
    heading_deg: float = 0.0
    focal_share: float = 0.0
    k1: float = 0.0
    wander: float = 1.0  # times the usual
    shake_deg: float = 0.3
    gps_bias_m: float = 0.0
    cross_slope: float = 0.0
    hills_m: float = 0.0
    is_mapped: bool = False
    tree_share: float = 0.0  # of the features, which stand up to 15 m above the ground
    wrong_share: float = 0.05  # of the views
    sway: float = 1.0  # times the usual; a gimbal has none
    gps_scatter_m: float = 0.0  # new in every message


class KnownSurvey:
    """Lanes flown north and south in turn, with a frame each second. The turns are left out of the log."""

    def __init__(self, errors: Errors, seed: int) -> None:
        self.errors, self._random = errors, np.random.default_rng(seed)
        self._phases = self._random.uniform(0, math.tau, 8)
        lens = {"width": LENS.width, "height": LENS.height, "hfov_deg": 62}
        self.settings = Settings.model_validate({"camera": lens})
        starts_s = 10 + (LANE_S + TURN_S) * np.arange(errors.lanes)
        self.times_s = (starts_s[:, None] + np.arange(0.03, LANE_S, 1.0)).ravel()
        self.positions_ned_m, angles = self._flown(self.times_s - errors.camera_delay_s)
        shake = Rotation.from_rotvec(self._random.normal(0, math.radians(errors.shake_deg), angles.shape))
        mount = Rotation.from_rotvec(errors.mount_deg, degrees=True)
        self.ned_from_camera = (Rotation.from_euler("xyz", angles) * shake * mount).as_matrix() @ NADIR

    def _flown(self, times_s: Array) -> tuple[Array, Array]:
        """Positions, and roll, pitch and yaw."""
        lane, along_s = np.divmod(times_s - 10 + TURN_S / 2, LANE_S + TURN_S)
        north_m = SPEED_M_S * (along_s - TURN_S / 2)
        sway = self.errors.sway * np.sin(np.outer(times_s, (1.7, 1.1, 0.6, 0.4, 0.5)) + self._phases[:5])
        north_m = np.where(lane % 2, LANE_M - north_m, north_m)
        positions = np.c_[north_m, LANE_GAP_M * lane + 2 * sway[:, 3], sway[:, 4] - HOME[2] - HEIGHT_M]
        return positions, np.radians((6, 3, 4)) * sway[:, :3] + np.outer(lane % 2, (0, 0, math.pi))

    def ground_amsl_m(self, north_m: Array, east_m: Array) -> Array:
        hills = np.sin(north_m / 70 + self._phases[5]) * np.cos(east_m / 55 + self._phases[6])
        at_home = math.sin(self._phases[5]) * math.cos(self._phases[6])
        return HOME[2] + self.errors.cross_slope * east_m + self.errors.hills_m * (hills - at_home)

    def on_ground(self, count: int, margin_m: float) -> Array:
        """Random points, up to `margin_m` beyond the lanes."""
        far_m = (LANE_M + margin_m, LANE_GAP_M * (self.errors.lanes - 1) + margin_m)
        north_m, east_m = self._random.uniform(-margin_m, far_m, (count, 2)).T
        return np.c_[north_m, east_m, -self.ground_amsl_m(north_m, east_m)]

    def logged(self) -> tuple[Shots, GroundSurface]:
        """The frames' poses, as the payload finds them in the telemetry."""
        errors, times_s = self.errors, np.arange(5, self.times_s[-1] + 4, 1 / TELEMETRY_HZ)
        wander = errors.wander * np.hstack([self._wander(len(times_s), tau_s) for tau_s in (60.0, 5.0)])
        positions, angles = self._flown(times_s - errors.position_delay_s)[0], self._flown(times_s)[1]
        velocities = (self._flown(times_s - errors.position_delay_s + 1e-3)[0] - positions) / 1e-3
        positions += 0.8 * wander[:, :3] + (*self._random.normal(0, errors.gps_bias_m, 2), errors.height_m)
        if errors.gps_scatter_m:
            positions[:, :2] += self._random.normal(0, errors.gps_scatter_m, (len(positions), 2))
        angles += np.radians((0.5, 0.5, 1.5)) * wander[:, 3:] - (0, 0, math.radians(errors.heading_deg))
        lats, lons, _ = pymap3d.ned2geodetic(positions[:, 0], positions[:, 1], 0, *HOME)

        collector = ShotCollector(
            self.settings, Assets(LENS, terrain=self._terrain() if errors.is_mapped else None)
        )
        frames = {
            math.ceil(t_s * TELEMETRY_HZ): Frame(number, t_s, None) for number, t_s in enumerate(self.times_s)
        }
        for index, t_s in enumerate(times_s.tolist()):
            if np.abs(self.times_s - t_s).min() < 2.5:
                alt_m, velocity = -positions[index, 2], tuple(velocities[index])
                position = Position(t_s, t_s, lats[index], lons[index], alt_m, alt_m - HOME[2], velocity)
                roll_rad, pitch_rad, yaw_rad = angles[index]
                attitude = Attitude(t_s, t_s, roll_rad, pitch_rad, yaw_rad, None)
                collector.hear(t_s, (attitude, position), frames.get(round(t_s * TELEMETRY_HZ)))
        found = collector.finish()
        assert found
        return found

    def _wander(self, count: int, correlation_s: float) -> Array:
        kept = math.exp(-1 / TELEMETRY_HZ / correlation_s)
        noise = self._random.standard_normal((count, 3))
        noise[1:] *= math.sqrt(1 - kept**2)
        return lfilter([1], [1, -kept], noise, axis=0)

    def _terrain(self) -> Terrain:
        step_deg = 1 / 3600
        lats, lons = np.meshgrid(
            HOME[0] + step_deg * np.arange(30, -15, -1), HOME[1] + step_deg * np.arange(-15, 90)
        )
        north_m, east_m, _ = pymap3d.geodetic2ned(lats.T, lons.T, HOME[2], *HOME)
        return Terrain(
            self.ground_amsl_m(north_m, east_m), LatLonGrid(lats[0, 0], lons[0, 0], step_deg, step_deg)
        )

    def views(self, points_ned_m: Array) -> Ties:
        """Every view of each point, without error."""
        matrix = LENS.matrix @ np.diag([1 + self.errors.focal_share] * 2 + [1])
        found = []
        for number, (position, attitude) in enumerate(
            zip(self.positions_ned_m, self.ned_from_camera, strict=True)
        ):
            inside = (points_ned_m - position) @ attitude
            near = np.flatnonzero(np.hypot(inside[:, 0], inside[:, 1]) < inside[:, 2])
            if len(near):
                distortion, none = np.array([self.errors.k1, 0, 0, 0.0]), np.zeros(3)
                pixels = cv2.projectPoints(inside[near], none, none, matrix, distortion)[0][:, 0]
                found.append(np.c_[near, np.full(len(near), number), pixels][LENS.contains(pixels)])
        rows = np.vstack(found)
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        return Ties(rows[:, 0].astype(int), rows[:, 1].astype(int), rows[:, 2:])

    def ties(self) -> Ties:
        random, margin_m = self._random, 60.0
        area_m2 = (LANE_M + 2 * margin_m) * (LANE_GAP_M * (self.errors.lanes - 1) + 2 * margin_m)
        points = self.on_ground(round(area_m2 / FEATURE_AREA_M2), margin_m)
        points[:, 2] -= random.uniform(0, 15, len(points)) * (
            random.random(len(points)) < self.errors.tree_share
        )
        views = self.views(points)
        is_wrong = random.random((len(views), 1)) < self.errors.wrong_share
        pixels = views.pixels + np.where(is_wrong, 12.0, FEATURE_SIGMA_PX) * random.standard_normal(
            (len(views), 2)
        )
        return Ties(views.features, views.sequences, pixels).only(random.random(len(views)) < MATCHED_SHARE)

    def sightings(self, point_ned_m: Array) -> list[tuple[int, Blob]]:
        views = self.views(point_ned_m[None])
        pixels = views.pixels + self._random.normal(0, 0.7, views.pixels.shape)
        return [
            (int(n), Blob("red", x, y, 36, 6, 6)) for n, (x, y) in zip(views.sequences, pixels, strict=True)
        ]


def lat_lon(point_ned_m: Array) -> tuple[float, float]:
    return pymap3d.ned2geodetic(point_ned_m[0], point_ned_m[1], 0, *HOME)[:2]
