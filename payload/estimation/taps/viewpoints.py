"""The camera's pose at a frame that is not passing through the geolocator just now."""

import math
from dataclasses import dataclass, replace

import numpy as np

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.targets.geolocator import Geolocator
from payload.estimation.targets.ground_projection import GroundFix, place
from payload.estimation.targets.pose_errors import POSITION_DELAY, CorrectedPose
from payload.estimation.targets.sighting_pipeline import MAX_WAIT_S, measured_height_m
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array
from payload.records.frame import Blob
from payload.records.targets import Skip
from payload.settings import Settings

LASTING_S = 1000.0  # an error that is correlated for longer counts as constant
MIN_DEPRESSION = 0.02


@dataclass(frozen=True, slots=True, eq=False)
class PastPose:
    """Corrected for the constant errors only, since the others have wandered since."""

    t_s: float
    pose: CorrectedPose
    measured_height_m: float | None


class Viewpoints:
    """Times are the stamps of frames' middle rows."""

    def __init__(self, settings: Settings, poses: PoseHistory, geolocator: Geolocator) -> None:
        self._settings, self._poses, self._geolocator = settings, poses, geolocator

    def provisional(self, t_s: float) -> CameraPose | None:
        """At once, without waiting for a position that is reported late. Good enough to aim by."""
        errors, mean = self._geolocator.errors, self._geolocator.error_mean
        position_delay_s, camera_delay_s = errors.delays_s(mean)
        body = self._poses.at(t_s - camera_delay_s)
        if isinstance(body, Skip):
            return None
        looked_up = mean.copy()
        looked_up[POSITION_DELAY] -= position_delay_s  # so that the velocity makes up for the whole delay
        return errors.correct(body, mean, looked_up).camera

    def past(self, t_s: float, now_s: float, surface: GroundSurface | None = None) -> PastPose | Skip | None:
        """None while the telemetry for that moment is still to come. The height needs `surface`."""
        errors, mean = self._geolocator.errors, self._geolocator.error_mean
        position_delay_s, camera_delay_s = errors.delays_s(mean)
        exposed_s = t_s - camera_delay_s
        is_patient = now_s - t_s < MAX_WAIT_S + max(position_delay_s, 0.0)
        if is_patient and not self._poses.covers(exposed_s, position_delay_s):
            return None
        body = self._poses.at(exposed_s, position_delay_s)
        if isinstance(body, Skip):
            return body
        range_m = self._poses.range_at(exposed_s) if self._settings.terrain.rangefinder else None
        pose = errors.correct(body, mean * (errors.correlation_s > LASTING_S), mean)
        return PastPose(t_s, pose, measured_height_m(range_m, body, surface))

    def fix(
        self, blob: Blob, lens: Lens, readout_s: float, past: PastPose, surface: GroundSurface
    ) -> GroundFix | None:
        locate, height_m = self._settings.locate, past.measured_height_m
        return place(
            [blob], lens, past.pose, surface, readout_s=readout_s, settings=locate, measured_height_m=height_m
        )[0]

    def start_find(self, fix: GroundFix, past: PastPose, now_s: float, pointing_ne_m2: Array) -> None:
        """Make a confirmed find of one sighting in the past.

        A wandering error then was k times its present value plus new noise, with k = exp(-age / tau). The
        first part ties the find to the filter, so that what it learns later corrects this sighting too.
        """
        errors = self._geolocator.errors
        kept = np.exp(-max(now_s - past.t_s, 1e-6) / errors.correlation_s)
        untied = fix.jacobian @ past.pose.sensitivity * errors.sigma * np.sqrt(1 - kept**2)
        self._geolocator.adopt(
            replace(fix, noise_ne_m2=fix.noise_ne_m2 + untied @ untied.T),
            replace(past.pose, sensitivity=past.pose.sensitivity * kept),
            past.t_s,
            pointing_ne_m2,
        )


@dataclass(frozen=True, slots=True, eq=False)
class View:
    lens: Lens
    pose: CameraPose

    def pixels(self, points_ned_m: Array) -> Array:
        """NaN for a point behind the camera."""
        return self.lens.project((points_ned_m - self.pose.position_ned_m) @ self.pose.ned_from_camera)

    def on_level(self, pixels: Array, down_m: float) -> Array:
        """Where their rays meet level ground. One that does not is given a distant point along it."""
        rays = self.lens.unproject(pixels) @ self.pose.ned_from_camera.T
        depth_m = max(down_m - self.pose.position_ned_m[2], 1.0)
        return self.pose.position_ned_m + rays * depth_m / np.maximum(rays[:, 2:], MIN_DEPRESSION)


def carry_over(pixel: Array, old: View, new: View, down_m: float) -> tuple[Array, Array] | None:
    """Where the ground at a pixel lies in another view, and how offsets from it have turned and stretched."""
    here, right, below = new.pixels(old.on_level(pixel + np.array([[0, 0], [1, 0], [0, 1]]), down_m))
    change = np.column_stack((right - here, below - here))
    return (here, change) if math.isfinite(change.sum()) else None
