"""Projects marks onto the ground for trial values of the constant errors, as the pipeline would."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from payload.calibration.sightings import MarkedFrame
from payload.estimation.aircraft.pose_history import BodyPose
from payload.estimation.targets import pose_errors
from payload.estimation.targets.ground_projection import GroundFix, place, point_jacobian
from payload.estimation.targets.pose_errors import CorrectedPose, PoseErrors
from payload.estimation.targets.sighting_pipeline import measured_height_m
from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.records.targets import Skip
from payload.settings import Settings

CONSTANTS = pose_errors.HEIGHT + 1  # the first states: mount (3), position delay, camera delay and height


@dataclass(frozen=True, slots=True, eq=False)
class ProjectedMarks:
    frame: MarkedFrame
    marker: str
    fix: GroundFix
    effect: Array  # 2 x COUNT: how each pose error moves the point
    lift: Array  # how a metre of error in the ground's height moves it
    interpolation_sigma_rad: float


class Projector:
    """`constants` are corrections to the settings, in the order and units of the geolocator's states."""

    def __init__(self, settings: Settings, lens: Lens) -> None:
        self.settings, self.lens = settings, lens
        self._errors = PoseErrors(settings)

    def pose(
        self, frame: MarkedFrame, constants: Array, spread_s: float = 0.0
    ) -> tuple[BodyPose, CorrectedPose] | None:
        errors = np.pad(constants, (0, pose_errors.COUNT - CONSTANTS))
        position_delay_s, camera_delay_s = self._errors.delays_s(errors)
        body = frame.poses.about(frame.middle_row_s - camera_delay_s, spread_s, position_delay_s)
        return None if isinstance(body, Skip) else (body, self._errors.correct(body, errors, errors))

    def place(
        self, frames: Sequence[MarkedFrame], constants: Array, spread_s: float = 0.0
    ) -> list[ProjectedMarks]:
        """Marks with no pose, or with no ground behind them, are left out."""
        return [placed for frame in frames for placed in self._place(frame, constants, spread_s)]

    def _place(self, frame: MarkedFrame, constants: Array, spread_s: float) -> Iterator[ProjectedMarks]:
        if (poses := self.pose(frame, constants, spread_s)) is None:
            return
        body, pose = poses
        exposed_s = frame.middle_row_s - self._errors.delays_s(pose.applied)[1]
        range_m = frame.poses.range_at(exposed_s) if self.settings.terrain.rangefinder else None
        fixes = place(
            frame.blobs,
            self.lens,
            pose,
            frame.surface,
            readout_s=frame.frame.readout_s,
            settings=self.settings.locate,
            measured_height_m=measured_height_m(range_m, body, frame.surface),
        )
        for marker, fix in zip(frame.markers, fixes, strict=True):
            if fix is not None:
                jacobian = point_jacobian(fix.point_ned_m - pose.camera.position_ned_m, fix.slope)[:2]
                lift = jacobian[:, 2].copy()
                jacobian[:, 2] *= not fix.ground_follows_aircraft
                yield ProjectedMarks(
                    frame, marker, fix, jacobian @ pose.sensitivity, lift, body.interpolation_sigma_rad
                )
