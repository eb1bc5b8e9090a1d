"""Each check's verdict on given measurements. tests/cli/test_check.py takes real ones."""

from dataclasses import replace

import numpy as np
import pytest

from payload.adapters.cameras import CameraHealth, CameraState
from payload.adapters.mavlink.probe import LinkProbe
from payload.adapters.mavlink.session import LinkHealth
from payload.geometry.area import Area, Polygon
from payload.geometry.lens import Lens, StereoRig
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.pipeline import Assets
from payload.records.frame import Frame
from payload.records.telemetry import Attitude, Autopilot, Heartbeat, Home, Position, TimeSync
from payload.runtime.preflight import camera, computer, features, link
from payload.runtime.preflight.terrain import check_terrain
from payload.settings import Settings

LENS = Lens.ideal(64, 48, 1.0)
NOISE = np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8)
HEALTHY = LinkHealth(True, {}, (), {})
STEERING = Settings(guidance={"enabled": True, "fence_radius_m": 500})
HOME = Home(0.0, 10.0, 20.0, 100.0)


def verdicts(findings):
    findings = list(findings)
    assert all(bool(f.fix) == (f.verdict.value in ("warning", "fail")) for f in findings)
    return " ".join(finding.verdict.value for finding in findings)


@pytest.mark.parametrize(
    ("attitude_hz", "position_hz", "expected"),
    [(30, 10, "ok ok"), (15, 4, "warning warning"), (4, 2, "fail fail"), (30, 0, "ok fail")],
)
def test_rates(attitude_hz, position_hz, expected):
    records = [Attitude(0, 0, 0, 0, 0)] * attitude_hz + [Position(0, 0, 1, 1, 0, 0, (0, 0, 0))] * position_hz
    assert (
        verdicts(link.check_rates(LinkProbe(HEALTHY, None, tuple(records), 1.0), Settings(), False))
        == expected
    )


@pytest.mark.parametrize(
    ("navigation", "on_px4"), [("vision", ""), ("both", "warning"), ("landing_target", "fail")]
)
def test_only_ardupilot_lands_by_the_landing_target(navigation, on_px4):
    settings = Settings(approach={"navigation": navigation}, link={"px4_gps_ctrl": 7})
    for autopilot, expected in ((Autopilot.PX4, on_px4), (Autopilot.ARDUPILOT, "")):
        assert (
            verdicts(link.check_landing(Heartbeat(0.0, autopilot, False, "LOITER", False), settings))
            == expected
        )


@pytest.mark.parametrize(
    ("autopilot", "good", "bad", "expected"),
    [
        (Autopilot.PX4, 0, 0, "ok fail"),
        (Autopilot.PX4, 0, 5, "ok fail"),
        (Autopilot.PX4, 5, 5, "ok ok"),  # by a router, and again through PX4
        (Autopilot.ARDUPILOT, 0, 0, "ok"),
        (Autopilot.ARDUPILOT, 0, 5, "ok fail"),
    ],
)
def test_with_a_key_signed_orders_must_be_able_to_arrive(autopilot, good, bad, expected):
    hearing = LinkProbe(HEALTHY, good_signatures=good, bad_signatures=bad)
    beat, keyed = Heartbeat(0.0, autopilot, True, "LOITER", False), {"signing_key_file": "key"}
    assert (
        verdicts(link.check_link(hearing, beat, Settings(link=keyed, guidance={"enabled": True}))) == expected
    )
    assert verdicts(link.check_link(hearing, beat, Settings(link=keyed))) == expected.replace(
        "fail", "warning"
    )
    assert verdicts(link.check_link(hearing, beat, STEERING)) == "ok"


def test_px4_should_not_keep_gps_beside_vision():
    for autopilot, expected in ((Autopilot.PX4, "warning"), (Autopilot.ARDUPILOT, "")):
        beat = Heartbeat(0.0, autopilot, False, "LOITER", False)
        assert verdicts(link.check_landing(beat, Settings(approach={"navigation": "vision"}))) == expected


def test_a_missing_gimbal_fails_and_a_missing_rangefinder_or_switch_warns():
    settings = Settings(camera={"gimbal": True}, guidance={"enabled": True, "rc_channel": 7})
    assert verdicts(link.check_rates(LinkProbe(HEALTHY), settings, True)).endswith("fail warning warning")


@pytest.mark.parametrize(
    ("trips_s", "for_px4", "expected"),
    [
        ([], False, "fail"),
        ([0.005, 0.3], False, "ok"),
        ([0.2], False, "warning"),
        ([0.02], True, "ok warning"),
    ],
)
def test_clock(trips_s, for_px4, expected):
    hearing = LinkProbe(HEALTHY, None, tuple(TimeSync(trip_s, 0.0, 5.0) for trip_s in trips_s))
    assert verdicts(link.check_clock(hearing, for_px4)) == expected


def test_the_wrong_kind_of_aircraft_fails_only_if_it_would_be_steered():
    copter = Heartbeat(0.0, Autopilot.ARDUPILOT, False, "LOITER", False)
    assert verdicts(link.check_link(LinkProbe(HEALTHY), copter, Settings())) == "ok warning"
    assert verdicts(link.check_link(LinkProbe(HEALTHY), copter, STEERING)) == "ok fail"


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, "ok ok"),
        ({"rate_hz": 10}, "warning ok"),
        ({"age_s": 0.6}, "ok warning ok"),
        ({"skew_s": 0.016}, "ok fail"),
        ({"skew_s": None}, "ok fail"),
        ({"last": Frame(0, 0.0, NOISE, right=NOISE // 100)}, "ok warning ok"),
        ({"health": CameraHealth(CameraState.FAILED, "the picture is frozen")}, "fail"),
    ],
)
def test_camera(change, expected):
    good = camera.CameraProbe(CameraHealth(CameraState.OK), Frame(0, 0.0, NOISE, right=NOISE), 30, 0.03, 1e-4)
    assets = Assets(LENS, rig=StereoRig.rectified(LENS, 1.0))
    assert verdicts(camera.check_camera(replace(good, **change), Settings(), assets)) == expected


def terrain(void=None):
    """Level at 100 m, for 1.1 km each way from home."""
    heights = np.full((21, 21), 100.0, np.float32)
    if void:
        heights[void] = np.nan
    return Terrain(heights, LatLonGrid(10.01, 19.99, 0.001, 0.001))


def square(lat_deg, lon_deg):
    return np.array([lat_deg, lon_deg]) + 0.004 * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])


@pytest.mark.parametrize(
    ("assets", "home", "expected"),
    [
        ({"terrain": terrain()}, HOME, "ok ok"),
        ({"terrain": terrain(void=(8, 12))}, HOME, "ok fail"),
        ({"terrain": terrain(void=(1, 1))}, HOME, "ok ok"),
        ({"terrain": terrain()}, replace(HOME, alt_amsl_m=328.0), "fail ok"),
        ({"terrain": terrain()}, replace(HOME, lat_deg=-10.0), "fail fail"),
        ({"terrain": terrain()}, None, "skipped"),
        ({"terrain": terrain(), "search_area": Area((Polygon(square(10.01, 20)),))}, HOME, "ok fail ok"),
        ({"fence": square(10, 20)}, HOME, "warning"),
        ({"fence": square(10.005, 20)}, HOME, "warning fail"),
        ({"fence": square(-10, -160)}, HOME, "warning fail"),
    ],
)
def test_terrain_and_fence(assets, home, expected):
    assert verdicts(check_terrain(STEERING, Assets(LENS, **assets), home)) == expected


def test_disk(tmp_path):
    def verdict(folder, lens=LENS, **record):
        return verdicts(computer.check_disk(Settings(record=record).record, folder, lens))

    assert verdict(tmp_path / "not/made/yet", min_free_mb=0, frame_rate_hz=0) == "ok"
    assert list(tmp_path.iterdir()) == []
    assert verdict(tmp_path, min_free_mb=1e12) == "fail"
    assert verdict(tmp_path, Lens.ideal(16000, 16000, 1.0), min_free_mb=0, frame_rate_hz=200) == "warning"
    assert verdict(tmp_path, min_free_mb=0, quota_mb=1) == "warning"
    (tmp_path / "file").touch()
    assert verdict(tmp_path / "file/logs") == "fail"


@pytest.mark.parametrize(
    ("celsius", "low", "expected"),
    [(None, False, "skipped"), (50, True, "ok fail"), (75, False, "warning"), (82, False, "fail")],
)
def test_temperature(celsius, low, expected):
    assert verdicts(computer.check_temperature(celsius, low)) == expected


def test_paths_that_the_confined_service_cannot_reach():
    settings = Settings(record={"folder": "/mnt/disk"}, terrain={"file": "/home/someone/hills.tif"})
    assert [f.detail.split()[0] for f in features.check_confinement(settings)] == [
        "record.folder",
        "terrain.file",
    ]
