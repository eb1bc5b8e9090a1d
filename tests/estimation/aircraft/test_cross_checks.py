"""The checks of the heading and the position against the aircraft's own motion."""

import math

import pytest

from payload.adapters.formats.autopilot.log_file import read_autopilot_log
from payload.estimation.aircraft.latest_telemetry import LatestTelemetry
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.aircraft.position_monitor import PositionMonitor
from payload.records.telemetry import EstimatorStatus, GpsStatus
from payload.settings import Settings
from payload.settings.camera import CameraSettings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario


@pytest.mark.parametrize(("kind", "leg_m"), [("plane", 250), ("copter", 60)])
@pytest.mark.parametrize("error_deg", [0, -25, 170])
def test_the_aircrafts_motion_shows_a_compass_error_in_wind_and_with_late_positions(kind, leg_m, error_deg):
    if kind == "copter" and error_deg > 90:
        error_deg = 15  # a copter cannot fly with more
    scenario = Scenario(
        duration_s=45,
        aircraft={"kind": kind, "waypoints": [(leg_m, 0, 80), (0, leg_m, 80), (0, -leg_m, 80)]},
        wind={"velocity_ne_m_s": (2, -3), "gust_sigma_m_s": 0.8},
        errors={
            "heading_deg": error_deg,
            "position_delay_s": 0.4,
            "roll_sigma_deg": 0.5,
            "yaw_sigma_deg": 1.5,
        },
        camera={"frames": "none"},
    )
    settings = Settings(loop={"rate_hz": 5}, link={"attitude_hz": 10, "position_hz": 5})
    evidence = Flight(scenario, settings).run().pipeline.poses.compass.evidence
    assert math.degrees(evidence.sigma_rad) < 9
    assert abs(evidence.correction_rad + math.radians(error_deg)) < 2 * evidence.sigma_rad


@pytest.mark.parametrize(
    "name",
    ["flight/cmac2018/flight.tlog", "logs/tlog/copter_mavlink1_2015.tlog", "logs/ulg/esc_status_log.ulg"],
)
def test_real_flights_raise_no_alarm(data, name):
    poses = PoseHistory(CameraSettings())
    latest = LatestTelemetry(poses)
    for record in read_autopilot_log(data / name).telemetry:
        latest.hear(record)
        assert not poses.position_monitor.alerts
        assert abs(poses.compass.evidence.correction_rad) < 2 * poses.compass.evidence.sigma_rad
    assert math.isfinite(poses.compass.evidence.sigma_rad)


def quality_after(*records, now_s=0.0):
    monitor = PositionMonitor()
    for record in records:
        monitor.hear(record)
    monitor.follow(now_s, now_s, 0j, 0j)
    return monitor.quality, list(monitor.alerts)


@pytest.mark.parametrize(
    ("fix_type", "receiver_m", "estimator_m", "expected_m"),
    [
        (3, 1.5, 0.3, 1.5),
        (3, 1.5, 4.0, 4.0),
        (3, 0.1, None, 0.4),
        (6, 0.01, None, 0.03),
        (3, None, 0.3, None),
    ],
)
def test_the_worse_stated_accuracy_counts_and_none_is_believed_beyond_its_kind_of_fix(
    fix_type, receiver_m, estimator_m, expected_m
):
    records = (
        GpsStatus(0, fix_type, 12, receiver_m),
        EstimatorStatus(0, True, True, horizontal_sigma_m=estimator_m),
    )
    assert quality_after(*records)[0].horizontal_sigma_m == expected_m
    assert quality_after(*records, now_s=10.0)[0].horizontal_sigma_m is None


def test_a_poor_fix_and_a_rejected_one_are_named():
    assert quality_after(GpsStatus(0, 3, 5, 9.0))[1] == ["poor"]
    quality, alerts = quality_after(EstimatorStatus(0, True, True, gps_glitch=True))
    assert (quality.glitch_m > 0, alerts) == (True, ["rejected"])
