"""A camera on a known path over a flat picture, drawn by OpenCV."""

import math

import cv2
import numpy as np
import pytest

from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.navigation.vision_position import FrameUse, VisionPositioner
from payload.geometry.lens import Lens
from payload.geometry.rotations import body_from_camera, from_euler
from payload.records.frame import Frame
from payload.records.telemetry import Attitude, LocalPosition, Range
from payload.settings import Settings
from tests.vision.tracking.scenes import ground

LENS = Lens.ideal(320, 240, math.radians(60))
GROUND, M_PER_PX, HEIGHT_M = ground(0, (900, 900)), 0.06, 12.0
SETTINGS = Settings.model_validate({"camera": {"lever_arm_m": (0.2, -0.5, 0.1)}})
VELOCITY_ERROR_M_S = np.array((0.15, -0.1, 0.0))


class Path:
    """It rocks by 6° and turns, and its autopilot drifts."""

    def __init__(self, north_m_s=0.3, baro_m_s=0.0, settings=SETTINGS):
        self.velocity, self.baro_m_s = np.array((north_m_s, 0.0, 0.0)), baro_m_s
        self.poses, self.positioner = PoseHistory(SETTINGS.camera), VisionPositioner(settings, LENS)
        self.now_s, self.sight, self.error_m_s = 0.0, None, VELOCITY_ERROR_M_S
        for _ in range(8):
            self.step()
        self.positioner.start()
        self.start_error_m = self.positioner.position_ned_m - self.position(self.now_s)

    def position(self, t_s):
        return np.array((-10.0, 0.0, -HEIGHT_M)) + self.velocity * t_s

    def angles(self, t_s):
        return 0.1 * math.sin(3 * t_s), 0.1 * math.cos(2 * t_s), 0.2 * t_s

    def picture(self, t_s):
        attitude = from_euler(*self.angles(t_s))
        north, east, down = self.position(t_s) + attitude @ SETTINGS.camera.lever_arm_m
        ned_from_px = [
            [M_PER_PX, 0, -450 * M_PER_PX - north],
            [0, M_PER_PX, -450 * M_PER_PX - east],
            [0, 0, -down],
        ]
        camera = attitude @ body_from_camera(SETTINGS.camera.mount_deg)
        return cv2.warpPerspective(GROUND, LENS.matrix @ camera.T @ ned_from_px, (320, 240))

    def step(self, delay_s=0.2, image=None, seeing=True):
        telemetry = []
        for t_s in self.now_s + np.arange(1, 6) / 50:
            error_m_s = self.error_m_s + np.array((0, 0, self.baro_m_s))
            believed = self.position(t_s) + error_m_s * t_s
            telemetry += [
                Attitude(t_s, t_s, *self.angles(t_s)),
                LocalPosition(t_s, t_s, tuple(believed), tuple(self.velocity + error_m_s)),
                Range(t_s, t_s, HEIGHT_M / from_euler(*self.angles(t_s))[2, 2]),
            ]
        for record in telemetry:
            self.poses.add(record)
        self.now_s += 0.1
        exposed_s = self.now_s - delay_s
        frame = Frame(0, exposed_s, self.picture(exposed_s) if image is None else image) if seeing else None
        self.sight = self.positioner.step(self.now_s, self.poses, telemetry, frame, height_m=50.0)

    def run(self, steps, **options):
        errors_m = []
        for _ in range(steps):
            self.step(**options)
            fix = self.positioner.vision_position(self.poses)
            errors_m.append(fix.position_ned_m - self.position(self.now_s) - self.start_error_m)
        return np.array(errors_m)


def test_uneven_delay_and_a_drifting_autopilot_leave_the_position_true():
    path, rng = Path(), np.random.default_rng(0)
    errors_m = np.vstack([path.run(1, delay_s=rng.uniform(0.05, 0.25)) for _ in range(50)])
    assert np.abs(errors_m).max() < 0.05


def test_it_keeps_up_with_the_velocity_error_of_an_autopilot_declared_noisy():
    """PX4 in its own simulator was 1.7 m/s off, with a tilt that wandered by 1.5°."""
    path = Path(settings=Settings(camera=SETTINGS.camera, locate={"roll_sigma_deg": 1.5}))
    path.run(5)
    path.error_m_s, path.positioner.moving_ground.navigates_by_gps = np.array((1.2, -1.2, 0.0)), False
    assert np.abs(path.run(50)[:, :2]).max() < 0.7  # of 6 m; with the usual limits, 3.8 m


def test_features_hand_over_without_a_jump_as_the_ground_passes():
    errors_m = Path(north_m_s=4.0).run(50)  # two fields of view
    assert np.abs(np.diff(errors_m, axis=0)).max() < 0.03
    assert np.abs(errors_m[-1]).max() < 0.1


def test_a_new_site_moves_nothing_even_when_its_range_is_wrong():
    path = Path()
    before_m, sight = path.run(10)[-1], path.sight
    path.run(4)  # stereo takes a while
    path.positioner.follow(sight, sight.camera.position_ned_m + 1.05 * np.array((2.0, 1.5, HEIGHT_M)))
    assert np.abs(path.run(3) - before_m).max() < 0.03

    target = path.positioner.landing_target(path.poses)
    offset_m = from_euler(*path.angles(path.now_s)) @ target.offset_frd_m
    assert path.positioner.position_ned_m + offset_m == pytest.approx(
        path.positioner.site.position_ned_m, abs=1e-3
    )


def test_the_rangefinder_takes_out_the_barometers_drift():
    path = Path(north_m_s=0.0, baro_m_s=0.1)
    path.step()
    path.positioner.follow(path.sight, path.sight.camera.position_ned_m + np.array((0, 0, HEIGHT_M - 0.1)))
    assert abs(path.run(80)[-1, 2]) < 0.25  # of 0.8 m


def test_ground_that_was_measured_far_away_is_forgotten():
    path = Path()
    assert path.positioner.ground_down_m == pytest.approx(0, abs=0.05)
    for t_s, remembered in ((1.8, True), (2.8, True), (3.8, False)):
        record = LocalPosition(t_s, t_s, (0.0, 0.0, -HEIGHT_M), (25.0, 0.0, 0.0))
        path.poses.add(record)
        path.positioner.step(t_s, path.poses, [record], None, height_m=50.0)
        assert (path.positioner.ground_down_m is not None) == remembered


def test_late_and_repeated_frames_are_dropped():
    path = Path()
    path.run(3)
    for delay_s in (0.3 + 1e-6, 0.45):
        path.step(delay_s)
        assert path.sight is None
    assert path.positioner.frames[FrameUse.LATE] == 2


def test_a_match_that_dead_reckoning_contradicts_is_not_used():
    path = Path()
    before_m = path.run(5)[-1]
    shifted = np.roll(path.picture(path.now_s - 0.1), 35, axis=1)
    assert np.abs(path.run(1, image=shifted) - before_m).max() < 0.03
    assert path.positioner.frames[FrameUse.IMPLAUSIBLE] == 1


def test_dead_reckoning_admits_its_error_and_then_falls_silent():
    path = Path()
    path.run(5)
    error_m = path.run(50, seeing=False)[-1]
    assert math.hypot(*error_m) < 2 * path.positioner.vision_position(path.poses).sigma_ned_m[0]
    for _ in range(12):
        path.step(seeing=False)
    assert path.positioner.vision_position(path.poses) is None


def test_starting_again_counts_as_a_reset():
    path = Path()
    first = path.positioner.vision_position(path.poses).reset_counter
    path.positioner.stop()
    path.step()
    assert path.positioner.vision_position(path.poses) is None
    path.positioner.start()
    assert path.positioner.vision_position(path.poses).reset_counter == first + 1
