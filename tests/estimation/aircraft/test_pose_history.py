import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from payload.adapters.formats.autopilot.log_file import read_autopilot_log
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.records.targets import Skip
from payload.records.telemetry import Attitude, GimbalAttitude, Position
from payload.settings.camera import CameraSettings


def position(t_s, north_m=0.0, speed_m_s=0.0):
    return Position(t_s, t_s, 10 + north_m / 110_607.8, 20.0, 100.0, 100.0, (speed_m_s, 0.0, 0.0))


def history(records, **camera):
    poses = PoseHistory(CameraSettings(**camera))
    for record in sorted(records, key=lambda record: record.received_s):
        poses.add(record)
    return poses


def level(*times_s, yaw_rad=0.0):
    return [record for t_s in times_s for record in (Attitude(t_s, t_s, 0, 0, yaw_rad), position(t_s))]


def degrees_between(matrix, rotation):
    return np.degrees((Rotation.from_matrix(matrix) * rotation.inv()).magnitude())


def test_yaw_takes_the_short_way_through_south():
    poses = history([*level(0.0, yaw_rad=3.0), *level(0.2, yaw_rad=-3.0)])
    assert degrees_between(poses.at(0.1).ned_from_body, Rotation.from_euler("z", np.pi)) < 1e-6


def test_constant_accelerations_are_followed_exactly_between_samples():
    records = []
    for t_s in (0.0, 0.5):
        records += [Attitude(t_s, t_s, t_s**2, 0, 0, (2 * t_s, 0, 0)), position(t_s, 3 * t_s**2, 6 * t_s)]
    pose = history(records).at(0.2)
    assert degrees_between(pose.ned_from_body, Rotation.from_euler("x", 0.04)) < 1e-6
    assert pose.position_ned_m == pytest.approx((0.12, 0, -100), abs=1e-3)


def test_a_thinned_real_log_gives_back_the_attitudes_left_out(data):
    log = read_autopilot_log(data / "logs/sitl/plane-reposition.tlog")
    attitudes = [record for record in log.telemetry if isinstance(record, Attitude)]
    poses, errors_deg = PoseHistory(CameraSettings()), []
    for index in range(10, len(attitudes), 10):
        poses.add(attitudes[index])
        between = attitudes[index - 5]
        found = poses.attitude_at(between.boot_s + poses.clock.offset_s)
        if not isinstance(found, Skip):
            truth = Rotation.from_euler("xyz", (between.roll_rad, between.pitch_rad, between.yaw_rad))
            errors_deg.append(degrees_between(found, truth))
    assert len(errors_deg) > 400
    assert np.percentile(errors_deg, 95) < 0.1


def test_the_lever_arm_turns_with_the_body():
    pose = history(level(0.0, 0.1, yaw_rad=np.pi / 2), lever_arm_m=(2, 0, 0.5)).at(0.05)
    assert pose.camera.position_ned_m - pose.position_ned_m == pytest.approx((0, 2, 0.5))


@pytest.mark.parametrize(("from_north", "looks_to"), [(True, (1, 0)), (False, (0, 1))])
@pytest.mark.parametrize("gimbal_boot_s", [0.0, 777.0])
def test_a_gimbal_points_from_north_or_from_the_nose(from_north, looks_to, gimbal_boot_s):
    gimbal = [GimbalAttitude(t_s, t_s + gimbal_boot_s, 0, -np.pi / 4, 0, from_north) for t_s in (0.0, 0.1)]
    pose = history([*level(0.0, 0.1, yaw_rad=np.pi / 2), *gimbal], gimbal=True).at(0.05)
    assert pose.camera.ned_from_camera[:, 2] * np.sqrt(2) == pytest.approx((*looks_to, 1))


def test_a_pose_that_cannot_be_trusted_says_why():
    assert history([]).at(0.0) is Skip.NO_CLOCK
    assert history(level(0.0, 3.0)).at(1.5) is Skip.NO_ATTITUDE
    assert history([Attitude(0, 0, 0, 0, 0)]).at(0.0) is Skip.NO_POSITION
    assert history(level(0.0, 0.1), gimbal=True).at(0.05) is Skip.NO_GIMBAL
    assert history([*level(0.0), Attitude(9, 9, 0, 0, 0), position(9.0, 3e5)]).at(9.0) is Skip.BAD_ESTIMATE
    glitch = [*level(0.0, 0.2)[::2], position(0.0, 0, 15), position(0.2, 60, 15)]
    assert history(glitch).at(0.1) is Skip.BAD_ESTIMATE
