"""Holds each frame's blobs until its pose is known, then projects them and feeds the geolocator."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.pose_history import BodyPose, PoseHistory
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.targets.association import Assignment
from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.geolocator import Geolocator
from payload.estimation.targets.ground_projection import LEVEL, GroundFix, place, point_jacobian, stacked
from payload.estimation.targets.pose_errors import CorrectedPose
from payload.estimation.targets.reporting import true_north_covariance
from payload.estimation.targets.size_check import check_sizes
from payload.estimation.targets.texture.fusion import TrackedFrame
from payload.estimation.targets.track_kernels import linearise, pair_up, reduce_tracks
from payload.geometry.lens import Lens
from payload.geometry.photo_lens import zoomed
from payload.records.arrays import Array, Image, Vec2
from payload.records.features import FeatureFit
from payload.records.frame import Blob, Frame, FrameQuality
from payload.records.targets import Sighting, Skip
from payload.records.telemetry import GroundFeatures
from payload.settings import Settings

MAX_WAIT_S = 1.5  # for telemetry, beyond the position's delay
MAX_FEATURES_WAIT_S = 0.4
MAX_TIME_SPREAD_S = 0.6
MAX_WAITING_FRAMES = 256
MAX_FRAMES_A_STEP = 8  # a burst of late telemetry is worked off over several steps
ENOUGH_BLOBS_A_STEP = 48  # and sooner, if its frames are crowded
MAX_BLOBS_A_FRAME = 64
MAX_THUMBNAILS_A_FRAME = 12
THUMBNAIL_PX = 64
MIN_HEIGHT_M = 0.5


@dataclass(slots=True, eq=False)
class _Waiting:
    sequence: int
    exposed_s: float
    readout_s: float
    arrived_s: float
    blobs: Sequence[Blob]
    thumbnails: Sequence[Image]
    quality: FrameQuality | None
    awaits_features: bool
    zoom: float
    features: GroundFeatures | None = None

    @property
    def middle_row_s(self) -> float:
        return self.exposed_s + self.readout_s / 2


class SightingPipeline:
    def __init__(self, settings: Settings, lens: Lens, poses: PoseHistory, turn: Array | None = None) -> None:
        """`turn` takes a second camera's axes to the main camera's."""
        self._settings, self._lens, self._poses, self._turn = settings, lens, poses, turn
        self.geolocator = Geolocator(settings, math.atan(min(lens.width, lens.height) / 2 / lens.focal_px))
        self._waiting: deque[_Waiting] = deque()

    def retask(self, settings: Settings) -> None:
        """Only the sizes that a marker may have can differ."""
        self._settings = settings

    def warm_up(self) -> None:
        self._lens.unproject(np.zeros((1, 2)))
        state, sensitivity = Gaussian(np.zeros(6), np.eye(6)), np.zeros((6, 1))
        point, jacobian, noise = np.ones(3), point_jacobian(np.ones(3), LEVEL)[:2], np.eye(2)
        reduced = reduce_tracks(state.mean, state.covariance, np.array([1]), np.zeros(1), sensitivity)
        pair_up(point[None], jacobian[None], noise[None], *reduced)
        pose = (np.zeros(3), sensitivity, np.zeros(6))
        linearise(state.mean, state.covariance, np.arange(6), pose, (point, jacobian, noise))
        state.given_zero(np.arange(1)).mapped(jacobian).propagate(slice(0, 2), noise, noise)

    def hold(self, frame: Frame, blobs: Sequence[Blob], now_s: float, crops: Sequence[Image] = ()) -> None:
        """Keep what is needed of a frame, so that its pixels can be freed."""
        blobs = blobs[:MAX_BLOBS_A_FRAME]
        crops = crops if frame.image is None else thumbnails_of(frame.image, blobs)
        tracked = frame.tracked and self._settings.locate.texture_rate_hz > 0
        self._waiting.append(
            _Waiting(
                frame.sequence,
                frame.exposed_s,
                frame.readout_s,
                now_s,
                blobs,
                crops,
                frame.quality,
                tracked,
                frame.zoom,
            )
        )

    def hear(self, features: GroundFeatures) -> None:
        """They are dropped if their frame has stopped waiting."""
        for frame in self._waiting:
            if frame.awaits_features and frame.sequence == features.sequence:
                frame.awaits_features, frame.features = False, features

    def release(
        self, now_s: float, surface: GroundSurface | None, flight_over: bool
    ) -> Iterator[tuple[int, PosedFrame | Skip]]:
        """The frames that need wait no longer, in order, by sequence number."""
        while len(self._waiting) > MAX_WAITING_FRAMES:
            yield self._waiting.popleft().sequence, Skip.BACKLOG
        for _ in range(len(self._waiting) if flight_over else self._frames_a_step()):
            frame = self._waiting[0]
            if frame.awaits_features and now_s - frame.arrived_s < MAX_FEATURES_WAIT_S and not flight_over:
                return
            position_delay_s, camera_delay_s = self.geolocator.errors.delays_s(self.geolocator.error_mean)
            patient = now_s - frame.arrived_s < MAX_WAIT_S + max(position_delay_s, 0.0) and not flight_over
            last_s = frame.middle_row_s - camera_delay_s + self._time_spread_s(frame)
            if patient and not self._poses.covers(last_s, position_delay_s):
                return
            self._waiting.popleft()
            yield frame.sequence, self._view(frame, surface)
        if flight_over:
            self.geolocator.review(flight_over=True)

    def _frames_a_step(self) -> int:
        """At least two, however crowded, so that the queue shrinks although each step may add one."""
        frames = blobs = 0
        for frame in itertools.islice(self._waiting, MAX_FRAMES_A_STEP):
            if frames >= 2 and blobs >= ENOUGH_BLOBS_A_STEP:
                break
            frames, blobs = frames + 1, blobs + len(frame.blobs)
        return frames

    def _time_spread_s(self, frame: _Waiting) -> float:
        return min(math.sqrt(3) * self.geolocator.time_sigma_s, MAX_TIME_SPREAD_S) if frame.blobs else 0.0

    def _view(self, frame: _Waiting, surface: GroundSurface | None) -> PosedFrame | Skip:
        geolocator = self.geolocator
        looked_up = geolocator.error_mean
        position_delay_s, camera_delay_s = geolocator.errors.delays_s(looked_up)
        t_s = frame.middle_row_s - camera_delay_s
        body = self._poses.about(t_s, self._time_spread_s(frame), position_delay_s)
        if isinstance(body, Skip):
            return body
        if surface is None:
            return Skip.NO_POSITION
        if self._turn is not None:
            body = replace(
                body, camera=replace(body.camera, ned_from_camera=body.camera.ned_from_camera @ self._turn)
            )
        range_m = self._poses.range_at(t_s) if self._settings.terrain.rangefinder else None
        height_m = measured_height_m(range_m, body, surface)
        if height_m is not None and height_m < MIN_HEIGHT_M:
            return Skip.TOO_LOW

        geolocator.begin_frame(frame.middle_row_s, body)
        fit = self._fuse_features(frame, body, surface)
        pose = geolocator.errors.correct(body, geolocator.error_mean, looked_up)
        errors = geolocator.pose_error(pose)
        sightings = self._sight(frame, pose, errors, surface, height_m) if frame.blobs else ()
        geolocator.review()
        variances = np.diag(errors.covariance)
        sigmas = math.sqrt(variances[:2].mean()), math.sqrt(variances[3:5].mean())
        rise_m = surface.searched_rise_m(pose.camera.position_ned_m, height_m)
        return PosedFrame(
            frame.exposed_s, pose.camera, *sigmas, sightings, rise_m, frame.quality, fit, frame.zoom
        )

    def _fuse_features(self, frame: _Waiting, body: BodyPose, surface: GroundSurface) -> FeatureFit | None:
        if frame.features is None:
            return None
        tracked = TrackedFrame(
            frame.features,
            zoomed(self._lens, frame.zoom),
            self._poses,
            frame.middle_row_s,
            frame.readout_s,
            body.heading_resets,
        )
        return self.geolocator.observe_features(tracked, surface)

    def _sight(
        self,
        frame: _Waiting,
        pose: CorrectedPose,
        errors: Gaussian,
        surface: GroundSurface,
        height_m: float | None,
    ) -> tuple[Sighting, ...]:
        fixes = place(
            frame.blobs,
            zoomed(self._lens, frame.zoom),
            pose,
            surface,
            readout_s=frame.readout_s,
            settings=self._settings.locate,
            measured_height_m=height_m,
        )
        points = np.array([fix.point_ned_m[:2] if fix else (np.nan, np.nan) for fix in fixes])
        fixes, refusals = check_sizes(frame.blobs, fixes, points, self._settings.detect)
        passed = [fix for fix, refusal in zip(fixes, refusals, strict=True) if fix and refusal is None]
        assigned = iter(self.geolocator.observe(passed, pose))
        positions = np.column_stack(surface.local.to_lat_lon(*points.T)).tolist()
        covariances = iter(_covariances([fix for fix in fixes if fix], errors))
        sightings = []
        for index, (fix, refusal, place_deg) in enumerate(zip(fixes, refusals, positions, strict=True)):
            given = Assignment(refusal) if refusal else next(assigned)
            if fix is None:
                sightings.append(Sighting(frame.sequence, frame.exposed_s, frame.blobs[index], given.outcome))
            else:
                turned = true_north_covariance(next(covariances), surface.local.north_bearing_rad(*place_deg))
                sightings.append(_sighting(frame, index, fix, given, place_deg, turned))
        return tuple(sightings)


def _covariances(fixes: Sequence[GroundFix], errors: Gaussian) -> Array:
    """Of each fix alone: from the pose, the pixel and the ground's height."""
    if not fixes:
        return np.empty((0, 2, 2))
    _, jacobians, noises = stacked(fixes)
    lifts = jacobians[:, :, 2] * np.array([[fix.ground_sigma_m] for fix in fixes])
    from_pose = jacobians @ errors.covariance @ jacobians.transpose(0, 2, 1)
    return from_pose + noises + lifts[:, :, None] * lifts[:, None]


def _sighting(
    frame: _Waiting,
    index: int,
    fix: GroundFix,
    assignment: Assignment,
    lat_lon_deg: Sequence[float],
    covariance_ne_m2: tuple[Vec2, Vec2],
) -> Sighting:
    track, innovation = assignment.track, assignment.innovation_ne_m
    return Sighting(
        frame.sequence,
        frame.exposed_s,
        fix.blob,
        assignment.outcome,
        lat_lon_deg[0],
        lat_lon_deg[1],
        alt_amsl_m=-fix.point_ned_m.item(2),
        covariance_ne_m2=covariance_ne_m2,
        size_m=fix.size_m,
        target_id=None if track is None else track.id,
        innovation_ne_m=None if innovation is None else (innovation.item(0), innovation.item(1)),
        thumbnail=frame.thumbnails[index] if track and index < len(frame.thumbnails) else None,
    )


def measured_height_m(
    range_m: float | None, body: BodyPose, surface: GroundSurface | None = None
) -> float | None:
    """The camera's height by the rangefinder, unless that points too far aside.

    A leaning aircraft measures a point that is not beneath it, so the map's slope is taken out.
    """
    if range_m is None or body.ned_from_body[2, 2] < 0.5:
        return None
    echo_ned_m, camera_ned_m = (
        body.position_ned_m + range_m * body.ned_from_body[:, 2],
        body.camera.position_ned_m,
    )
    uphill_m = (
        surface.mapped_amsl_m(*echo_ned_m[:2]) - surface.mapped_amsl_m(*camera_ned_m[:2]) if surface else 0.0
    )
    return float(echo_ned_m[2] - camera_ned_m[2] + uphill_m)


def thumbnails_of(image: Image, blobs: Sequence[Blob]) -> list[Image]:
    return [thumbnail(image, blob) for blob in blobs[:MAX_THUMBNAILS_A_FRAME]]


def thumbnail(image: Image, blob: Blob) -> Image:
    """A square about the blob, thinned so that a large one takes no more memory than a small one."""
    stride = max(math.ceil(2 * blob.length_px / THUMBNAIL_PX), 1)
    side = stride * THUMBNAIL_PX
    top = max(min(round(blob.y) - side // 2, image.shape[0] - side), 0)
    left = max(min(round(blob.x) - side // 2, image.shape[1] - side), 0)
    return image[top : top + side : stride, left : left + side : stride].copy()
