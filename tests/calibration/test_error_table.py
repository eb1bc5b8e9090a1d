import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.adapters.settings_file import load_settings
from payload.calibration.error_table import MAX_SIGMA_UNCERTAINTY
from payload.calibration.vision_pose import runway_pose
from payload.calibration.wander import fit_wander
from payload.errors import InputError
from payload.geometry.rotations import body_from_camera, from_euler
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.experiments import calibration
from payload.studies.study import Trial

CORNERS_M = np.array([[0.0, -15.0, 0.0], [0.0, 15.0, 0.0]])
LINES_M = [[(-30, -15, 0), (60, -15, 0)], [(10, 15, 0), (45, 15, 0), (70, 15, 0)], [(0, -8, 0), (0, 5, 0)]]


@given(st.floats(-0.5, 0.5), st.floats(-90, -35), st.floats(-3.14, 3.14), st.floats(3, 90))
def test_runway_lines_give_the_pose_from_any_side_and_straight_down(roll, pitch_deg, yaw, north_m):
    position_m, turn = (
        np.array([north_m, 9.0, -80.0]),
        from_euler(roll, 0, yaw) @ body_from_camera((0, pitch_deg, 0)),
    )
    sights = [(np.array(line) - position_m) @ turn for line in LINES_M]
    pose = runway_pose([each / np.linalg.norm(each, axis=1, keepdims=True) for each in sights], CORNERS_M)
    assert pose.position_ned_m == pytest.approx(position_m, abs=1e-6)
    assert pose.ned_from_camera == pytest.approx(turn, abs=1e-8)


def test_one_edge_marked_twice_gives_no_pose():
    left, _, cross = (np.array(line) + np.array([0.0, 0.0, 80.0]) for line in LINES_M)
    assert runway_pose([left, left, cross], CORNERS_M) is None


def test_wander_is_told_from_noise_and_a_short_record_is_doubted():
    rng, kept, values = np.random.default_rng(0), np.exp(-1 / 4), [0.0]
    for _ in range(599):
        values.append(kept * values[-1] + rng.normal(0, 2 * np.sqrt(1 - kept**2)))
    samples, noises = rng.normal(np.array(values)[:, None] + 30, 2.0), np.full((600, 1), 4.0)
    wander = fit_wander(np.arange(600.0), samples, noises)
    assert wander.sigma == pytest.approx(2, rel=0.2) and wander.sigma_doubt < 0.12
    assert wander.correlation_s == pytest.approx(4, rel=0.5)
    assert fit_wander(np.arange(12.0), samples[:12], noises[:12]).sigma_doubt > MAX_SIGMA_UNCERTAINTY


@pytest.mark.parametrize("method", ["points", "runway"])
def test_a_simulated_flight_gives_back_errors_that_change_quickly(method):
    conditions = {"fit": method, "minutes": 3.0, "correlation_share": 0.02, "frame_rate_hz": 2.0}
    off = calibration.run(Trial(0, conditions))
    assert (
        max(off[key] for key in ("height_sigma_m", "roll_sigma_deg", "pitch_sigma_deg", "yaw_sigma_deg")) < 20
    )


def test_a_few_frames_are_refused():
    with pytest.raises(InputError, match="needs 12 frames"):
        calibration.run(Trial(0, {"fit": "points", "minutes": 0.1}))


def test_the_command_reads_a_log_and_writes_the_table_into_the_settings(cli, tmp_path):
    truth = {"roll_sigma_deg": 1.0, "pitch_sigma_deg": 0.7, "yaw_sigma_deg": 2.0}
    places_m = [(-14, -18), (-14, 18), (14, -18), (14, 18), (0, 0)]
    scenario = Scenario(
        duration_s=60,
        aircraft={"kind": "copter", "waypoints": [(4, 0, 80), (-4, 0, 80)], "repeat": True, "speed_m_s": 1},
        errors=truth | {"attitude_correlation_s": 0.3, "yaw_correlation_s": 0.3, "pixel_sigma_px": 0.2},
        camera={"frames": "blobs", "rate_hz": 3},
        markers=[{"north_m": north, "east_m": east} for north, east in places_m],
    )
    flight = Flight(scenario, Settings(loop={"rate_hz": 5}))
    log, markers, saved = (
        flight.run_recorded(tmp_path, "flight"),
        tmp_path / "points.csv",
        tmp_path / "p.toml",
    )
    rows = ["m{},{},{}".format(i, *flight.local.to_lat_lon(*place)) for i, place in enumerate(places_m)]
    markers.write_text("\n".join(["marker,lat_deg,lon_deg", *rows]))
    cli("calibrate", "errors", log, "--markers", markers, "--save", saved)
    assert load_settings(saved).locate.model_dump(include=set(truth)) == pytest.approx(truth, rel=0.2)
