"""The aircraft's position from a tracked point on the ground, in the autopilot's local frame.

The position is dead reckoning plus an offset, and each frame corrects the offset as of its own exposure. So a
late frame does no harm, the position is always that of now, and it carries on when the frames stop.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from enum import Enum

import numpy as np

from payload.estimation.aircraft.odometry import Odometry
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.navigation.anchor import Anchor, AnchorFrame, GroundPoint, pixel_of, reach_level
from payload.estimation.navigation.moving_ground import MovingGround
from payload.estimation.navigation.site_picture import SitePicture
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, to_euler
from payload.records.arrays import Array, Vec3
from payload.records.frame import Frame
from payload.records.requests import LandingTarget, VisionPosition
from payload.records.targets import Skip
from payload.records.telemetry import LocalPosition, Telemetry
from payload.settings import Settings
from payload.vision.change.ground_view import OwnShadow

LEAST_SIGMA_M = 0.03
SPEED_SIGMA_M_S = 0.1  # these two make dead reckoning's error grow
ACCELERATION_SIGMA_M_S2 = 0.05
GATE_M = 0.3
GATE_SIGMAS = 4.0
STEP_M, STEP_RAD = 0.02, 0.003  # the most that one frame moves the position, beyond its drift
USUAL_TILT_SIGMA_RAD = math.radians(0.5)  # of an autopilot for which the figures above hold
MAX_DEAD_RECKONING_S = 6.0
MAX_TARGET_AGE_S = 0.7  # the landing target is sent only while the ground is seen

SITE_PATIENCE_S = 1.5  # a lost anchor is looked for this long before another takes its place
PATIENCE_S_PER_M = 0.5  # but near the ground the view changes too fast to wait
FEATURE_PATIENCE_S = 0.3
EDGE_SHARE = 0.12  # of the image's shorter side: an anchor this near the edge hands over
ANCHOR_POINTS = ((0.5, 0.5), (0.3, 0.3), (0.7, 0.7), (0.7, 0.3), (0.3, 0.7))  # for new anchors, by turns
OUTER_ANCHOR_POINTS = tuple(itertools.product((0.5, 0.17, 0.83), repeat=2))[
    1:
]  # if the ground moves at all those

RANGE_AGE_S = 0.15
GROUND_LAG_S = 1.0
GROUND_REACH_M = 50.0  # further away, the terrain model knows better than an old measurement
HEIGHT_LEAK_S = 2.0
MAX_ELAPSED_S = 0.25


class FrameUse(Enum):
    FIX = "gave a position"
    LATE = "came too late or out of order"
    NO_POSE = "has no attitude or velocity near its exposure"
    NO_MATCH = "does not show the tracked point"
    IMPLAUSIBLE = "disagrees with dead reckoning"


class VisionPositioner:
    """Until `start`, and after `stop`, the position is the autopilot's."""

    def __init__(self, settings: Settings, lens: Lens, worker: Executor | None = None) -> None:
        self._settings, self._lens = settings.approach, lens
        self._body_from_camera = body_from_camera(settings.camera.mount_deg)
        self._lever_arm_m = np.array(settings.camera.lever_arm_m)
        self._tilt_sigma_rad = math.radians(
            max(settings.locate.roll_sigma_deg, settings.locate.pitch_sigma_deg)
        )
        # A worse tilt brings a worse velocity. If corrections could not keep up with it, the autopilot would
        # be sent its own error back, and the aircraft would drift away.
        self._noise_factor = max(self._tilt_sigma_rad / USUAL_TILT_SIGMA_RAD, 1.0)
        self._site_radius_m = settings.landing.clear_diameter_m / 2
        self._odometry, self._boots = Odometry(), 0
        self._offset_m = np.zeros(3)
        self._height_offset_m = 0.0  # the rangefinder's correction to the autopilot's down
        self._anchor: Anchor | None = None
        self._anchor_points = itertools.cycle(ANCHOR_POINTS)
        self._now_s = self._fixed_s = self._exposed_s = self._echo_s = -math.inf
        self._reset_counter = 0
        self._ground_ne_m = np.zeros(2)  # where it was measured
        self.running = False
        self.position_ned_m: Array | None = None
        self.ground_down_m: float | None = None  # under the aircraft, if it has been measured near here
        self.site: GroundPoint | None = None
        self.coherence = 0.0
        self.frames = Counter[FrameUse]()
        self._site_picture = SitePicture(lens)
        self.moving_ground = MovingGround(lens, worker)
        self.shadow: OwnShadow | None = None  # set by the caller, once the sun's position is known

    @property
    def blind_s(self) -> float:
        """Since the exposure of the last frame that gave a position."""
        return self._now_s - self._fixed_s if self.running else 0.0

    def drift_m(self, ahead_s: float) -> float:
        """How far the position may have strayed by then, if no frame gives a fix meanwhile."""
        return self._drift_m(self.blind_s + ahead_s)

    def start(self) -> None:
        """Start an independent position, from exactly where the autopilot's is."""
        if not self.running:
            self.running, self._fixed_s, self._height_offset_m = True, self._now_s, 0.0
            self._reset_counter = (self._reset_counter + 1) % 256

    def stop(self) -> None:
        self.running, self._anchor, self.site, self.coherence = False, None, None, 0.0

    def follow(self, sight: AnchorFrame, site_ned_m: Array) -> None:
        """Track a point of an earlier frame. It was located from our position, so that does not jump."""
        self.start()
        self._site_picture.forget()
        self.site = GroundPoint(site_ned_m.copy(), self._site_radius_m)
        if self._lens.contains(pixel_of(self._lens, sight.camera, site_ned_m)):
            still = self.moving_ground.hidden_in(sight, float(site_ned_m[2]))
            self._anchor = Anchor(self._lens, still, self.site, self._settings)

    def hear_ground(self, down_m: float) -> None:
        """A measurement of the ground under the aircraft."""
        if self.position_ned_m is not None:
            self.ground_down_m, self._ground_ne_m = down_m, self.position_ned_m[:2]

    def step(
        self,
        now_s: float,
        poses: PoseHistory,
        telemetry: Sequence[Telemetry],
        frame: Frame | None,
        height_m: float,
    ) -> AnchorFrame | None:
        """`height_m` is a guess for unmeasured ground. Returns the frame, if it has a pose."""
        elapsed_s, self._now_s = min(now_s - self._now_s, MAX_ELAPSED_S), now_s
        self._hear(poses, telemetry)
        self.position_ned_m = self.position_at(poses, now_s)
        if self.position_ned_m is None:
            return None
        if math.dist(self.position_ned_m[:2], self._ground_ne_m) > GROUND_REACH_M:
            self.ground_down_m = None
        self._hear_range(poses, elapsed_s)
        if frame is None or frame.image is None:
            return None
        guess_down_m = self.position_ned_m[2] + height_m
        sight = self._see(poses, frame, guess_down_m if self.ground_down_m is None else self.ground_down_m)
        self.position_ned_m = self.position_at(poses, now_s)
        return sight

    def vision_position(self, poses: PoseHistory) -> VisionPosition | None:
        """None when dead reckoning has gone on too long to be worth sending."""
        attitude = poses.attitude_at(self._now_s)
        if not self.running or self.position_ned_m is None or isinstance(attitude, Skip):
            return None
        if self.blind_s > MAX_DEAD_RECKONING_S:
            return None
        sigma_m = self._sigma_m(self.position_ned_m, self.blind_s)
        position = _vec3(self.position_ned_m + np.array((0.0, 0.0, self._height_offset_m)))
        return VisionPosition(self._now_s, position, (sigma_m,) * 3, to_euler(attitude), self._reset_counter)

    def landing_target(self, poses: PoseHistory) -> LandingTarget | None:
        attitude, theirs = poses.attitude_at(self._now_s), poses.local_position_at(self._now_s)
        if self.site is None or self.position_ned_m is None or theirs is None or isinstance(attitude, Skip):
            return None
        if self.blind_s > MAX_TARGET_AGE_S:
            return None
        offset_m = self.site.position_ned_m - self.position_ned_m
        return LandingTarget(self._now_s, _vec3(offset_m @ attitude), _vec3(theirs + offset_m))

    def _hear(self, poses: PoseHistory, telemetry: Sequence[Telemetry]) -> None:
        if poses.clock.boots != self._boots:  # its origin and its clock are new
            self._odometry, self._boots, self.ground_down_m = Odometry(), poses.clock.boots, None
            self.stop()
            return
        for record in telemetry:
            if isinstance(record, LocalPosition):
                self._odometry.add(record)
        if not self.running:
            ours, theirs = self.position_at(poses, self._now_s), poses.local_position_at(self._now_s)
            if ours is not None and theirs is not None:
                self._offset_m[:2] += (theirs - ours)[:2]

    def position_at(self, poses: PoseHistory, t_s: float) -> Array | None:
        offset_s = poses.clock.offset_s
        reckoned = None if offset_s is None else self._odometry.at(t_s - offset_s)
        return None if reckoned is None else reckoned + self._offset_m

    def _hear_range(self, poses: PoseHistory, elapsed_s: float) -> None:
        """The newest reading is not carried forward, so it is used with the pose of a moment before."""
        t_s = self._now_s - RANGE_AGE_S
        range_m, attitude, position = (
            poses.range_at(t_s),
            poses.attitude_at(t_s),
            self.position_at(poses, t_s),
        )
        moved_m = None
        if range_m is not None and position is not None and not isinstance(attitude, Skip):
            echo = position + range_m * attitude[:, 2]
            ground_m = echo[2] if self.ground_down_m is None else self.ground_down_m
            self.hear_ground(float(ground_m + (echo[2] - ground_m) * elapsed_s / GROUND_LAG_S))
            if self._anchor and self._anchor.spot is not self.site:
                self._anchor.spot.hear_echo(echo, elapsed_s)
            moved_m = self.site.hear_echo(echo, elapsed_s) if self.site else None
        if moved_m is not None:
            self._height_offset_m, self._echo_s = self._height_offset_m - moved_m, self._now_s
        elif self._now_s - self._echo_s > HEIGHT_LEAK_S:
            # An autopilot that takes our height would chase a fixed offset for ever.
            self._height_offset_m *= 1 - elapsed_s / HEIGHT_LEAK_S

    def _see(self, poses: PoseHistory, frame: Frame, ground_down_m: float) -> AnchorFrame | None:
        if (
            frame.exposed_s <= self._exposed_s
            or self._now_s - frame.exposed_s > self._settings.max_frame_age_s
        ):
            self.frames[FrameUse.LATE] += 1
            return None
        camera = self._camera_at(poses, frame, self._lens.height / 2)
        if camera is None:
            self.frames[FrameUse.NO_POSE] += 1
            return None
        self._exposed_s, sight = frame.exposed_s, AnchorFrame(frame, camera)
        is_remapped = self.moving_ground.collect()
        if self.moving_ground.is_due(sight):
            self.moving_ground.knows_height = self.ground_down_m is not None
            is_remapped |= self.moving_ground.see(sight, self._offset_m, ground_down_m, self.shadow)
        if (
            is_remapped
            and self._anchor
            and not self.moving_ground.can_anchor(self._anchor.spot.position_ned_m, camera)
        ):
            self._anchor = None
        if not self.running:
            return sight
        before_m, still = self._offset_m.copy(), self.moving_ground.hidden_in(sight, ground_down_m)
        needs_anchor = not self._match_site(sight) and (
            self._anchor is None or not self._track(self._anchor, poses, still)
        )
        sight = AnchorFrame(
            frame, replace(camera, position_ned_m=camera.position_ned_m + self._offset_m - before_m)
        )
        if self.site and self._fixed_s == frame.exposed_s:
            self._site_picture.remember(sight, self.site.position_ned_m)
        if needs_anchor:
            self._take_anchor(replace(still, camera=sight.camera), ground_down_m)
        return sight

    def _camera_at(self, poses: PoseHistory, frame: Frame, row: float) -> CameraPose | None:
        t_s = frame.exposed_s + frame.readout_s * row / self._lens.height
        attitude, position = poses.attitude_at(t_s), self.position_at(poses, t_s)
        if position is None or isinstance(attitude, Skip):
            return None
        return CameraPose(position + attitude @ self._lever_arm_m, attitude @ self._body_from_camera)

    def _match_site(self, sight: AnchorFrame) -> bool:
        """Correct the offset by the site's picture. Returns whether it could."""
        error_m = self._site_picture.correction_ne_m(sight, self.site.position_ned_m) if self.site else None
        if error_m is None:
            return False
        step_m = STEP_M + 3 * self._drift_m(sight.frame.exposed_s - self._fixed_s)
        self._offset_m[:2] += error_m * step_m / max(math.hypot(*error_m), step_m)
        self._fixed_s, self._anchor = sight.frame.exposed_s, None
        self.frames[FrameUse.FIX] += 1
        return True

    def _track(self, anchor: Anchor, poses: PoseHistory, sight: AnchorFrame) -> bool:
        """Correct the offset by this frame. Returns whether the anchor is worth keeping."""
        lens, exposed_s = self._lens, sight.frame.exposed_s
        expected_px = pixel_of(lens, sight.camera, anchor.spot.position_ned_m)
        match = anchor.find(sight) if lens.contains(expected_px) else None
        use = FrameUse.NO_MATCH
        if match:
            camera = self._camera_at(poses, sight.frame, match.y) or sight.camera
            measured = anchor.camera_ne_m(match, camera)
            usable = measured is not None and self._correct(anchor, camera, measured, exposed_s)
            use = FrameUse.FIX if usable else FrameUse.IMPLAUSIBLE
        self.frames[use] += 1
        self.coherence = match.coherence if match and use is FrameUse.FIX else 0.0
        height_m = anchor.spot.position_ned_m[2] - sight.camera.position_ned_m[2]
        patience_s = max(
            min(SITE_PATIENCE_S, PATIENCE_S_PER_M * height_m) if self.site else 0, FEATURE_PATIENCE_S
        )
        well_inside = lens.contains(expected_px, EDGE_SHARE * min(lens.width, lens.height))
        return bool(well_inside) and exposed_s - anchor.seen_s <= patience_s

    def _correct(self, anchor: Anchor, camera: CameraPose, measured_ne_m: Array, exposed_s: float) -> bool:
        """False when the measurement is too far off to be real.

        A smaller surprise is applied in steps, as when the tracker's features pass from a box to the ground.
        """
        position, unseen_s = camera.position_ned_m, exposed_s - anchor.seen_s
        surprise_m = math.dist(measured_ne_m, position[:2])
        if surprise_m > GATE_M + GATE_SIGMAS * self._sigma_m(position, unseen_s):
            return False
        turned_m = self._noise_factor * STEP_RAD * math.dist(position, anchor.spot.position_ned_m)
        step_m = STEP_M + turned_m + 3 * self._drift_m(unseen_s)
        self._offset_m[:2] += (measured_ne_m - position[:2]) * step_m / max(surprise_m, step_m)
        self._fixed_s = anchor.seen_s = exposed_s
        return True

    def _take_anchor(self, sight: AnchorFrame, ground_down_m: float) -> None:
        """If the last anchor gave nothing, the ground there may be blank, so try another part of the view."""
        if self.coherence:
            self._anchor_points = itertools.cycle(ANCHOR_POINTS)
        shares = itertools.chain(
            itertools.islice(self._anchor_points, len(ANCHOR_POINTS)), OUTER_ANCHOR_POINTS
        )
        pixels = (np.multiply(share, (self._lens.width - 1, self._lens.height - 1)) for share in shares)
        reaches = (reach_level(self._lens, pixel, sight.camera, ground_down_m) for pixel in pixels)
        points = (sight.camera.position_ned_m + reach for reach in reaches if reach is not None)
        self._anchor = None
        if (point := self.moving_ground.best_anchor(points, sight.camera)) is not None:
            self._anchor = Anchor(self._lens, sight, GroundPoint(point, self._site_radius_m), self._settings)

    def _sigma_m(self, position_ned_m: Array, blind_s: float) -> float:
        distance_m = math.dist(position_ned_m, self._anchor.spot.position_ned_m) if self._anchor else 0.0
        return math.hypot(LEAST_SIGMA_M, self._tilt_sigma_rad * distance_m, self._drift_m(blind_s))

    def _drift_m(self, blind_s: float) -> float:
        return self._noise_factor * (SPEED_SIGMA_M_S * blind_s + ACCELERATION_SIGMA_M_S2 * blind_s**2 / 2)


def _vec3(values: Array) -> Vec3:
    north, east, down = values.tolist()
    return north, east, down
